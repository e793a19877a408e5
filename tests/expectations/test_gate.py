import math

import pytest

from expectations.gate import Check, none_noted, run_gate
from opcap.assessment.gates import raise_if_stopped
from opcap.core.errors import GateStopped
from opcap.core.notes import Note


def outcome(values, level="stop", **bounds):
    [result] = run_gate("test", [Check("x", "x is in range", level, values, "{count} are not.", **bounds)])
    return result.outcome, result.message


@pytest.mark.parametrize("values", [math.nan, [math.nan], math.inf, [1, -math.inf]])
def test_missing_and_infinite_values_fail_even_an_open_range(values):
    assert outcome(values) == ("stopped", "1 are not.")


def test_bounds_are_inclusive_and_the_failures_are_counted():
    assert outcome([0, 2], at_least=0, at_most=2) == ("passed", None)
    assert outcome([-1, 1, 3], "warning", at_least=0, at_most=2) == ("warned", "2 are not.")


def test_only_a_stop_raises_and_it_gives_every_reason():
    checks = [
        Check(code, code, level, 1, f"Fix {code}.", at_most=0)
        for code, level in zip("abc", ["stop", "major", "stop"], strict=True)
    ]
    results = run_gate("test", checks)
    raise_if_stopped(results[1:2])
    with pytest.raises(GateStopped, match=r"^Stopped at the test gate. Fix a.\nFix c.$"):
        raise_if_stopped(results)


def test_a_note_of_the_library_becomes_the_message():
    notes = [Note("other", "Not this."), Note("infinite_mean", "No mean.", "major")]
    [result] = run_gate("test", [none_noted("mean", "The mean is finite", notes, "infinite_mean")])
    assert (result.outcome, result.message, result.is_major) == ("warned", "No mean.", True)
