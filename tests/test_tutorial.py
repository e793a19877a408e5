"""The tutorial, followed as it is written."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

PAGE = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
#: These shorten the runs, and change none of the quoted figures.
QUICK = """\
workers = 1
simulations = 20000
uncertainty.backtest_years = 0
skip_studies = ["tail", "dispersion", "collection_threshold"]
"""
#: A fenced block, with the words just before it if they name a file to save it as or to add it to.
BLOCK = re.compile(
    r"(?:(Save \w+ as|Add this to)\s+`(\S+)`:\n\n)?^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE
)


def shows(quoted, output):
    """Whether the output is the quoted text, in which `...` stands for anything and spacing is free."""
    pieces = (re.escape(" ".join(piece.split())) for piece in quoted.split("..."))
    return re.fullmatch(".*".join(pieces), " ".join(output.split())) is not None


def test_quoted_output_must_match_in_full_and_in_order():
    output = "Run 7 completed\n  Capital   EUR 26 million\nDone.\n"
    assert shows("Run ... completed\nCapital EUR 26 million\n...", output)
    assert not shows("...\nCapital EUR 25 million\n...", output)
    assert not shows("...\nDone.\n...\nCapital\n...", output)
    assert not shows("Run 7 completed", output)


@pytest.mark.slow
def test_the_tutorial_gives_what_it_quotes(flow_command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def typed(program, *arguments):
        if program == "python":
            return subprocess.check_output([sys.executable, *arguments], text=True)
        assert program == "opcap"
        status, output, errors = flow_command(*arguments)
        assert status == 0, errors
        return output

    for action, name, language, text in BLOCK.findall(PAGE):
        if language != "console":
            assert name, f"The page does not say where this goes:\n{text}"
            before = Path(name).read_text(encoding="utf-8") if action == "Add this to" else ""
            text += QUICK if language == "toml" and not before else ""
            Path(name).write_text(before + text, encoding="utf-8")
            continue
        for step in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
            line, _, quoted = step.partition("\n")
            output = typed(*shlex.split(line))
            assert not quoted or shows(quoted, output), f"{line} printed:\n{output}"

    november = Path("november.html").read_text(encoding="utf-8")
    assert "Without the largest loss it would be" in november
    assert "Without the largest loss, the capital moves by -50%" in november
    assert "Risk committee" in max(Path("opcap-home/reports").glob("2*.html")).read_text(encoding="utf-8")
