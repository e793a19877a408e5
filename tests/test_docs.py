"""The manual's examples run, and its links lead somewhere."""

import re
import shlex

import duckdb
import pytest

from opcap.config.loading import load_settings
from opcap.config.settings import Settings
from opcap.home.folders import Home
from opcap_cli.parser import build_parser
from tests import settings_page
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pages_with("python")
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)
    assert names.keys() > {"__builtins__"}


@pages_with("toml")
def test_settings_examples_are_valid(page, tmp_path):
    for block in blocks(page, "toml"):
        (tmp_path / "opcap.toml").write_text(block, encoding="utf-8")
        assert load_settings(Home(tmp_path)) != Settings()


@pages_with("sql")
def test_queries_give_rows(page, used_home):
    with duckdb.connect(used_home.warehouse, read_only=True) as connection:
        assert all(connection.sql(block).fetchall() for block in blocks(page, "sql"))


def test_every_command_shown_is_one_that_opcap_takes():
    shown = [
        line
        for page in PAGES
        for block in blocks(page, "sh")
        for line in block.replace("\\\n", "").splitlines()
    ]
    commands = [words[1:] for line in shown if (words := shlex.split(line, comments=True))[:1] == ["opcap"]]
    assert len(commands) > 3
    assert all(build_parser().parse_args(words).command for words in commands)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_settings_page_is_current():
    assert settings_page.PAGE.read_text(encoding="utf-8") == settings_page.page(), (
        "run python -m tests.settings_page"
    )
