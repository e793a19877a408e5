"""What a replay takes for the same figure."""

import copy

import pytest

from opcap.assessment import replay
from opcap.assessment.corrections import Correction

ARCHIVED = {
    "run_id": "R1",
    "entity": {"capital_at_risk": 100.0},
    "cells": [],
    "data": {},
    "details": {
        "tail": {"shape": 0.5, "band": [1e-9, 2.0]},
        "regulatory": {"lc": 5.0},
        "gates": [],
        "versions": {},
        "settings": {"severity": {"tail_estimator": "mle"}},
    },
}


def compared(change, format=1):
    archived = copy.deepcopy(ARCHIVED)
    archived["details"]["format"] = format
    again = copy.deepcopy(archived)
    change(again, again["details"])
    return replay.compare_replay(archived, again, {}, {})


def test_only_a_run_of_format_1_may_differ_in_its_last_digits():
    def last_digits(_, details):
        details["tail"].update(shape=0.5 + 1e-9, band=[-1e-9, 2.0])

    assert compared(last_digits).identical
    assert "five digits" in compared(last_digits).notes[0]
    assert not compared(last_digits, format=2).identical
    assert not compared(lambda _, details: details["tail"].update(shape=0.5001)).identical
    assert (
        "eight digits" in compared(lambda run, _: run["entity"].update(capital_at_risk=100 + 1e-9)).notes[0]
    )
    assert not compared(lambda run, _: run["entity"].update(capital_at_risk=100 + 1e-5)).identical
    assert not compared(lambda run, _: run["entity"].update(capital_at_risk=100 + 1e-12), format=2).identical


@pytest.mark.parametrize(("format", "named"), [(1, ("It was wrong.",)), (2, ())])
def test_a_correction_is_named_and_hides_no_other_difference(monkeypatch, format, named):
    monkeypatch.setattr(replay, "CORRECTIONS", [Correction(1, ("regulatory.lc",), "It was wrong.")])
    found = compared(lambda run, details: (details["regulatory"].update(lc=6), run["entity"].clear()), format)
    assert (found.identical, found.differing, found.corrections) == (False, 2, named)
    assert (found.unexplained, found.differences[0].figure) == (2 - len(named), "entity.capital_at_risk")


@pytest.mark.parametrize(
    ("code", "named"),
    [("postings_at_own_rates", "its own date"), ("earlier_events_counted", "before the window")],
)
def test_a_correction_of_postings_is_named_only_where_its_rule_acted(code, named):
    def corrected(run, details):
        run["entity"].update(capital_at_risk=150.0)
        details["notes"] = [{"code": code}]

    (correction,) = compared(corrected, format=2).corrections
    assert named in correction
    assert compared(corrected, format=3).unexplained == 1
    assert compared(lambda run, _: run["entity"].update(capital_at_risk=150.0), format=2).unexplained == 1


def test_every_correction_that_acted_is_named():
    def corrected(run, details):
        run["entity"].update(capital_at_risk=150.0)
        details["notes"] = [{"code": "postings_at_own_rates"}, {"code": "earlier_events_counted"}]

    assert len(compared(corrected, format=2).corrections) == 2


def test_rounding_a_correction_and_a_real_difference_are_told_apart(monkeypatch):
    monkeypatch.setattr(replay, "CORRECTIONS", [Correction(2, ("regulatory.lc",), "It was wrong.")])

    def verdict(capital=100.0, lc=5.0):
        found = compared(
            lambda run, details: (
                run["entity"].update(capital_at_risk=capital),
                details["regulatory"].update(lc=lc),
            ),
            2,
        )
        return found.verdict, found.unexplained

    assert verdict() == ("identical", 0)
    assert verdict(100.0001) == ("rounding", 0)
    assert verdict(100.0001, lc=6) == ("corrected", 0)
    assert verdict(100.01, lc=6) == ("different", 1)


def test_nothing_is_put_down_to_rounding_on_the_same_processor_or_in_a_changed_table():
    archived = copy.deepcopy(ARCHIVED)
    tables = [{"measures": [{"capital_at_risk": capital}]} for capital in (100.0001, 100.0)]
    assert replay.compare_replay(archived, archived, *tables).verdict == "different"
    archived["details"] |= {"format": 3, "processor": "x86_64 AVX2"}
    again = copy.deepcopy(archived) | {"entity": {"capital_at_risk": 100.0001}}
    assert replay.compare_replay(archived, again, {}, {}).verdict == "different"
    again["details"]["processor"] = "aarch64"
    assert replay.compare_replay(archived, again, {}, {}).verdict == "rounding"
