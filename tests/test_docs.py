"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys

import duckdb
import pytest

from opcap.config.loading import load_settings
from opcap.config.settings import Settings
from opcap.home.folders import Home
from opcap.losses.demo import write_book
from opcap_cli.parser import build_parser
from tests import settings_page, surface
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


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
    if page.name == "README.md":
        write_book(tmp_path / "opcap-home" / "demo", events=60)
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


@pytest.mark.slow
def test_the_site_does_not_build_with_a_broken_link_or_anchor(tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs" / "page.md").write_text("# Page\n\n## Here\n")
    links = "[a](docs/page.md#here) [b](docs/page.md#nowhere) [c](docs/absent.md) [d](#missing)"
    (tmp_path / "README.md").write_text(f"# Top\n\n{links}\n")
    [recipe] = re.findall(r"/sphinx-build (.*)", (ROOT / "Makefile").read_text(encoding="utf-8"))
    for name in ("conf.py", "index.html", "search_scorer.js"):
        (tmp_path / "docs" / name).write_bytes((ROOT / "docs" / name).read_bytes())
    done = subprocess.run(
        [sys.executable, "-m", "sphinx", *recipe.split()], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 1
    assert done.stderr.count("WARNING") == 3
    assert all(target in done.stderr for target in ("nowhere", "absent", "missing"))


def test_the_site_typesets_formulas_by_itself_and_finds_pages_before_api_entries(browser, tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs" / "api.md").write_text("# API\n\n| `opcap.tail` | The tail |\n|---|---|\n")
    (tmp_path / "README.md").write_text("# Top\n\nThe tail has the mean $\\frac{\\beta}{1 - \\xi}$.\n")
    command = [
        sys.executable,
        "-m",
        "sphinx",
        "--quiet",
        "--conf-dir",
        ROOT / "docs",
        "-D",
        "html_extra_path=",
    ]
    subprocess.run([*command, ".", "site"], cwd=tmp_path, check=True, capture_output=True)
    page, requests = browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "site" / "README.html").as_uri())
    above, below = (part.bounding_box() for part in page.locator("mfrac > *").all())
    assert above["y"] + above["height"] <= below["y"]
    page.goto((tmp_path / "site" / "search.html").as_uri() + "?q=tail")
    page.get_by_text("Search finished").wait_for()
    first, *others = (link.get_attribute("href") for link in page.locator("ul.search > li > a").all())
    assert first.startswith("README") and any("opcap.tail" in link for link in others)
    assert all(url.startswith(("file:", "data:")) for url in requests)


def test_the_reference_lists_every_public_package():
    table = re.findall(r"^\|.*", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.MULTILINE)
    public = {path.rpartition(".")[0] for path, _ in surface.public_values()}
    assert set(re.findall(r"`(opcap[.\w]*)`", "".join(table))) == public


def test_the_settings_page_is_current():
    assert settings_page.PAGE.read_text(encoding="utf-8") == settings_page.page(), (
        "run python -m tests.settings_page"
    )
