"""A new input and a new study, each by one declaration."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import duckdb
import pytest
from pydantic.fields import FieldInfo

from flows.replay import replay_run
from opcap import Note, Settings
from opcap.assessment.circumstances import circumstances
from opcap.assessment.studies import STUDIES
from opcap.assessment.study import Study
from opcap.config.inputs import Input, declared_inputs
from opcap.config.loading import load_settings, setting_fields
from opcap.tables.record import Recorded
from opcap.tables.source import SourceFile, identify
from tests.support import losses, make_home, saved


@dataclass(frozen=True)
class Budget(Recorded):
    source: SourceFile
    amount: float


@dataclass(frozen=True)
class Headroom:
    left_over: float
    notes: tuple[Note, ...] = (Note("budget_seen", "The budget was taken as stated."),)


def read_budget(path, settings, extract):
    return Budget(identify(path.name, path.read_bytes()), float(path.read_text()))


BUDGET = Annotated[Path | None, Input("budget", Budget, read_budget, {"budget.txt": "1000000\n"})]
HEADROOM = Study(
    "headroom",
    "Work out the headroom",
    "Room in the budget",
    lambda basis: Headroom(basis.inputs.get(Budget).amount - basis.measures.capital_at_risk),
    needs=("budget",),
)


@pytest.fixture
def declared():
    """As if `budget: BUDGET = None` stood in `InputFiles`, and `HEADROOM` in `STUDIES`."""
    Settings.model_fields["budget"] = FieldInfo.from_annotated_attribute(BUDGET, None)
    Settings.model_rebuild(force=True)
    STUDIES.append(HEADROOM)
    yield
    STUDIES.remove(HEADROOM)
    del Settings.model_fields["budget"]
    Settings.model_rebuild(force=True)


def test_they_are_in_the_run_the_archive_the_replay_and_the_report(declared, run, command, tmp_path):
    home = make_home(tmp_path, 'budget = "budget.txt"')
    (home.root / "budget.txt").write_text("9000000")
    state, document = run(home, saved(losses(100), tmp_path / "losses.csv"))
    assert state.is_completed(), state.message
    left_over = 9e6 - document["entity"]["capital_at_risk"]

    shown = command("show", "latest", "--home", home.root, "--json")[1]
    assert shown["headroom"]["left_over"] == left_over
    assert "The budget was taken as stated." in shown["warnings"]
    with duckdb.connect(home.warehouse, read_only=True) as connection:
        assert connection.sql("SELECT name, value FROM figures WHERE section = 'headroom'").fetchall() == [
            ("left_over", left_over)
        ]
        assert connection.sql("SELECT name FROM run_files WHERE role = 'budget'").fetchall() == [
            ("budget.txt",)
        ]
    page = home.report(document["run_id"]).read_text(encoding="utf-8")
    assert all(text in page for text in ("Room in the budget", "Left over", "budget.txt"))

    (home.root / "budget.txt").unlink()
    assert replay_run("latest", str(home.root), workers=1).identical
    STUDIES.remove(HEADROOM)
    lost = replay_run("latest", str(home.root), workers=1)
    STUDIES.append(HEADROOM)
    assert [each.figure for each in lost.differences if "warehouse" not in each.figure] == [
        "headroom.left_over"
    ]


def test_the_input_is_in_the_inbox_hash_and_among_the_templates(declared, command, tmp_path):
    home = make_home(tmp_path, 'budget = "templates/budget.txt"')
    command("init", "--home", home.root)
    before = circumstances(home, load_settings(home))
    assert (home.root / "templates" / "budget.txt").read_text() == "1000000\n"
    (home.root / "templates" / "budget.txt").write_text("5")
    assert circumstances(home, load_settings(home)) != before


def test_every_setting_that_names_a_file_belongs_to_a_declared_input():
    naming = {key.partition(".")[0] for key, field in setting_fields() if "Path" in str(field.annotation)}
    assert naming == set(declared_inputs(Settings))
