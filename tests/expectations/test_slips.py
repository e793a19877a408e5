"""Slips against the history are stopped or named, and ordinary months are not."""

import numpy as np
import pandas as pd
import pytest

from expectations.suites import run_gate
from opcap import Settings
from opcap.assessment.gates import succession
from opcap.assessment.gates.checks import Gate, judge_with_pandas
from opcap.losses import read_extract
from tests.support import losses, saved

HISTORY = losses(1500)
MONTH = losses(20, "2024-01-01", "2024-01-31", seed=2, first_id=2001)
DECEMBER = HISTORY[HISTORY["date"] >= "2023-12"]


def scaled(frame, factor):
    return frame.assign(amount=(frame["amount"] * factor).round(2))


def renumbered(frame):
    return frame.assign(event_id="X" + frame["event_id"])


def findings(frames, mode, history=HISTORY, judge=judge_with_pandas, has_ids=True, **limits):
    arrived = pd.concat([history, *frames] if mode == "appended" else frames)
    settings = Settings(extracts="increments" if mode == "increments" else "snapshots", gates=limits)
    old, new = (
        read_extract(each if has_ids else each.drop(columns="event_id")) for each in (history, arrived)
    )
    results = judge(Gate("extract", succession.checks(old, new, settings)))
    return {each.code: (each.outcome, each.message) for each in results if each.outcome != "passed"}


SLIPS = {
    "a month in cents": (
        [scaled(MONTH, 100)],
        "increments",
        "same_unit",
        "factor of 100, as if they were in cents",
    ),
    "cents in a snapshot": ([scaled(MONTH, 100)], "appended", "same_unit", "rows 1502 to 1521"),
    "a month in thousands": (
        [scaled(MONTH, 1e-3)],
        "increments",
        "same_unit",
        "too small by a factor of 1,000",
    ),
    "all in thousands": (
        [scaled(pd.concat([HISTORY, MONTH]), 1e-3)],
        "snapshots",
        "same_unit",
        "0.001 times",
    ),
    "new ids, in thousands": (
        [renumbered(scaled(HISTORY, 1e-3))],
        "snapshots",
        "same_unit",
        "factor of 1,000",
    ),
    "an old month in cents": ([scaled(DECEMBER, 100), MONTH], "increments", "same_unit", "at 100 times"),
    "one line in cents": (
        [
            MONTH.query("business_line == 'Retail banking'"),
            scaled(renumbered(MONTH[:5]), 100).assign(business_line="Agency services"),
        ],
        "increments",
        "same_unit",
        "Agency services",
    ),
    "an early end": ([HISTORY.query("date < '2023-01'")], "snapshots", "snapshot_newer", "12 months before"),
    "a month left out": (
        [HISTORY.query("date < '2021-03' or date > '2021-04'")],
        "snapshots",
        "snapshot_months",
        "2021-03",
    ),
    "a month again": (
        [renumbered(DECEMBER)],
        "increments",
        "no_month_twice",
        f"{len(DECEMBER)} events of 2023-12",
    ),
    "again with the next": ([renumbered(DECEMBER), MONTH], "increments", "no_month_twice", "the same as"),
    "again in a snapshot": ([renumbered(DECEMBER), MONTH], "appended", "no_month_twice", "row 1502"),
    "the new month twice": (
        [MONTH, renumbered(MONTH)],
        "increments",
        "no_month_twice",
        "20 events of 2024-01",
    ),
}


@pytest.mark.parametrize("name", SLIPS)
def test_a_slip_is_stopped_with_its_cause(name):
    frames, mode, code, said = SLIPS[name]
    found = findings(frames, mode, judge=run_gate)
    assert found == findings(frames, mode)
    assert list(found) == [code]
    assert found[code][0] == "stopped"
    assert said in found[code][1]


@pytest.mark.parametrize(
    "name", ["cents in a snapshot", "all in thousands", "an early end", "again in a snapshot"]
)
def test_a_slip_is_stopped_without_ids_too(name):
    frames, mode, code, _ = SLIPS[name]
    assert findings(frames, mode, has_ids=False)[code][0] == "stopped"


@pytest.mark.parametrize(
    ("name", "limits"),
    [("a month in cents", {"max_unit_factor": 500}), ("a month again", {"max_repeated": 1.5})],
)
def test_the_limits_are_settings(name, limits):
    assert findings(*SLIPS[name][:2], **limits) == {}


def test_a_restatement_sent_as_an_increment_says_what_is_kept_and_how_to_replace_it():
    [(outcome, message)] = findings(
        [HISTORY.sample(1350, random_state=1), MONTH], "increments", judge=run_gate
    ).values()
    assert outcome == "warned"
    assert "the 150 events that it leaves out are kept" in message
    assert "--set extracts=snapshots" in message


def test_a_large_event_revised_a_thousandfold_is_named():
    [(outcome, message)] = findings([scaled(HISTORY[7:8], 1000), MONTH], "increments").values()
    assert (outcome, "E8, from" in message) == ("warned", True)


@pytest.mark.parametrize(
    ("frames", "mode"),
    [
        ([MONTH], "increments"),
        ([MONTH, scaled(HISTORY.nlargest(8, "amount"), 3), scaled(HISTORY[:30], 0)], "increments"),
        ([MONTH, HISTORY], "increments"),
        ([MONTH[:2], scaled(MONTH[2:3], 1000)], "increments"),
        ([MONTH, renumbered(DECEMBER[:1])], "increments"),
        ([renumbered(HISTORY), MONTH], "snapshots"),
        ([HISTORY.query("date > '2019'"), MONTH], "snapshots"),
    ],
)
def test_ordinary_changes_pass_without_a_word(frames, mode):
    assert findings(frames, mode) == {}


def test_round_amounts_that_repeat_by_chance_and_a_month_of_small_frauds_pass():
    rng, rounded = np.random.default_rng(3), losses(8000, "2023-01-01", "2024-01-31")
    rounded["amount"] = rng.choice([20, 50, 100], len(rounded))
    is_late = (rounded["date"] >= "2024") | (rng.random(len(rounded)) < 0.03)
    assert findings([rounded[is_late]], "increments", rounded[~is_late]) == {}
    again = renumbered(rounded.query("'2023-11' < date < '2023-12'"))
    assert list(findings([again], "increments", rounded)) == ["no_month_twice"]

    cards = scaled(losses(100, seed=5, first_id=5001), 0.005).assign(business_line="Payment and settlement")
    wave = scaled(losses(200, "2024-01-01", "2024-01-31", 6, 6001), 0.005).assign(
        business_line="Payment and settlement"
    )
    assert findings([MONTH, wave], "increments", pd.concat([HISTORY, cards])) == {}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "date", "amount"),
    [("danish_fire.csv", "Date", "Loss"), ("pipeline_accidents.csv", "Accident Date/Time", "All Costs")],
)
def test_no_month_of_a_real_book_is_stopped_and_each_in_cents_is(shared, name, date, amount):
    columns = Settings(columns={"date": date, "amount": amount})
    book = read_extract(shared / "data" / "losses" / name, columns).postings[["date", "amount"]]
    book = book.assign(event_id="E" + book.index.astype(str))
    months = book["date"].dt.to_period("M")
    for month in sorted(months.unique())[-14:-2]:
        new, history = book[months == month], book[months < month]
        assert findings([new], "increments", history) == {}
        assert list(findings([scaled(new, 100)], "increments", history)) == ["same_unit"]


def test_check_against_the_history_accepts_nothing_and_names_a_loss_with_three_zeros_too_many(
    used_home, command, tmp_path
):
    def check(frame):
        flags = ("--against-history", "--set", "extracts=increments", "--home", used_home.root, "--json")
        return command("check", saved(frame, tmp_path / "january.csv"), *flags)[:2]

    stored = used_home.warehouse.read_bytes()
    status, answer = check(scaled(MONTH, 100))
    assert (status, answer["passed"]) == (3, False)
    status, answer = check(pd.concat([MONTH[1:], scaled(MONTH[:1], 1000)]))
    assert (status, answer["events"]) == (0, 620)
    assert "january.csv row 21 (event E2001 of 2024-01" in answer["warnings"][0]
    assert used_home.warehouse.read_bytes() == stored


def test_check_against_no_history_says_so(command, home, tmp_path):
    status, _, err = command(
        "check", saved(MONTH, tmp_path / "l.csv"), "--against-history", "--home", home.root
    )
    assert (status, "no history" in err) == (2, True)
