"""A team's own suites, written with Great Expectations itself and dropped in the home."""

import json

import great_expectations as gx
import great_expectations.expectations as gxe
import pytest
from great_expectations.expectations.row_conditions import Column

from flows.replay import replay_run
from opcap import assess
from tests.support import losses, saved

FRAME = losses(100).assign(Owner=lambda frame: frame["event_id"].mask(frame.index == 4))


def write_suite(home, gate, *expectations):
    (home.root / "expectations").mkdir(exist_ok=True)
    suite = gx.ExpectationSuite(gate, list(expectations))
    (home.root / "expectations" / f"{gate}.json").write_text(json.dumps(suite.to_json_dict()))


@pytest.fixture
def check(command, home, tmp_path):
    return lambda: command("check", saved(FRAME, tmp_path / "l.csv"), "--home", home.root, "--json")


@pytest.mark.parametrize("gate", ["extract", "adjusted"])
@pytest.mark.parametrize(
    ("severity", "status", "listed"),
    [("critical", 3, "warnings"), ("warning", 0, "warnings"), ("info", 0, "notes")],
)
def test_the_severity_decides_and_the_files_other_columns_are_seen(
    home, check, gate, severity, status, listed
):
    write_suite(home, gate, gxe.ExpectColumnValuesToNotBeNull(column="Owner", severity=severity))
    found, answer, _ = check()
    assert found == status
    assert any(f"{gate}.json" in text and "l.csv row 6 (Owner blank)" in text for text in answer[listed])


def test_dates_labels_conditions_and_whole_columns(home, check):
    frame, largest = FRAME.set_index(FRAME.index + 2), FRAME["amount"].max()
    internal = frame.query("event_type == 'Internal fraud' and amount > 20000")
    write_suite(
        home,
        "extract",
        gxe.ExpectColumnValuesToBeBetween(column="date", min_value="2018-01-01", max_value="2023-12-31"),
        gxe.ExpectColumnValuesToMatchRegex(column="event_id", regex=r"^E\d+$"),
        gxe.ExpectColumnValuesToBeUnique(column="event_id"),
        gxe.ExpectColumnDistinctValuesToBeInSet(
            column="business_line", value_set=list(frame["business_line"].unique())
        ),
        gxe.ExpectColumnValueLengthsToBeBetween(column="business_line", min_value=3),
        gxe.ExpectColumnValuesToNotBeInSet(column="event_type", value_set=["Other"]),
        gxe.ExpectColumnMaxToBeBetween(column="amount", max_value=1000, description="Nothing large"),
        gxe.ExpectColumnValuesToBeBetween(
            column="amount",
            max_value=20000,
            row_condition=Column("event_type") == "Internal fraud",
        ),
        gxe.ExpectColumnValuesToNotBeNull(column="Approver", severity="warning"),
    )
    own = [each for each in check()[1]["gates"] if each["code"].startswith("team_")]
    assert [each["outcome"] for each in own] == [*["passed"] * 6, "stopped", "stopped", "warned"]
    assert (
        f'"Nothing large" (expectations/extract.json, expectation 7) failed: it found {largest}'
        in own[6]["message"]
    )
    assert own[7]["rows"][0].startswith(f"l.csv row {internal.index[0]} (")
    assert 'needs a column "Approver"' in own[8]["message"]


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("extract.json", '{"expectations": [', "not valid JSON"),
        ("extract.json", "[]", "not a suite"),
        ("extract.yaml", "expectations: []", "must be in JSON"),
        ("extracts.json", "{}", "named after no gate"),
        ("extract.json", '{"expectations": [{"type": "expect_miracles", "kwargs": {}}]}', "expect_miracles"),
        ("capital.json", '{"expectations": [{"type": "expect_column_values_to_be_null"}]}', "column"),
        (
            "extract.json",
            '{"expectations": [{"type": "expect_column_to_exist", "kwargs": {"column": "a"}, "severity": '
            '"dire"}]}',
            "dire",
        ),
    ],
)
def test_a_broken_suite_is_a_clear_error(home, check, name, text, said):
    (home.root / "expectations").mkdir()
    (home.root / "expectations" / name).write_text(text)
    status, answer, _ = check()
    assert (status, name in answer["error"], said in answer["error"]) == (2, True, True)


def test_a_row_condition_that_picks_no_rows_is_a_warning_that_gives_the_labels(home, check):
    def none_large(label):
        condition = Column("event_type") == label
        return gxe.ExpectColumnValuesToBeBetween(column="amount", max_value=1e9, row_condition=condition)

    write_suite(home, "extract", none_large("IF"), none_large("Internal fraud"))
    status, answer, _ = check()
    [warning] = [text for text in answer["warnings"] if "tested nothing" in text]
    assert (status, "expectation 1" in warning, "Internal fraud" in warning) == (0, True, True)


def test_an_expectation_that_cannot_be_decided_stops(home, check):
    write_suite(
        home, "extract", gxe.ExpectColumnMeanToBeBetween(column="event_id", max_value=1, severity="warning")
    )
    status, answer, _ = check()
    assert (status, "could not be made" in answer["warnings"][0]) == (3, True)


def test_the_example_passes_and_assess_says_that_it_runs_no_suite(home, check, command):
    command("init", "--home", home.root)
    assert {each["outcome"] for each in check()[1]["gates"] if each["code"].startswith("team_")} == {"passed"}
    result = assess(FRAME, studies=[], simulations=2000, expectations=home.root / "expectations")
    assert any("extract.json was not run" in text for text in result.warnings)


def test_suites_of_all_gates_are_archived_and_replayed(home, run, tmp_path):
    write_suite(home, "extract", gxe.ExpectColumnValuesToNotBeNull(column="Owner", severity="warning"))
    write_suite(home, "models", gxe.ExpectColumnValuesToBeBetween(column="losses_a_year", max_value=100))
    write_suite(
        home, "capital", gxe.ExpectColumnValuesToBeBetween(column="share", max_value=0.4, severity="warning")
    )
    state, document = run(home, saved(FRAME, tmp_path / "l.csv"))
    assert state.is_completed(), state.message
    own = {each["code"]: each for each in document["details"]["gates"] if each["code"].startswith("team_")}
    assert [each["outcome"] for each in own.values()] == ["warned", "passed", "warned"]
    assert own["team_capital_1"]["rows"][0].startswith("Retail banking / ")
    for path in (home.root / "expectations").iterdir():
        path.unlink()
    assert replay_run("latest", str(home.root), workers=1).identical
