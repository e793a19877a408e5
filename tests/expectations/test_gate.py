import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from expectations.suites import run_gate
from opcap.assessment.gates.checks import (
    Check,
    Gate,
    figure_check,
    judge_with_pandas,
    none_noted,
    overriding,
    raise_if_stopped,
)
from opcap.assessment.gates.rules import between, expect
from opcap.core.errors import GateStopped
from opcap.core.notes import Note


def results(*checks):
    return run_gate(Gate("extract", checks))


def outcome(values, level="stop", **bounds):
    table = pd.DataFrame({"x": values}, dtype=float)
    [result] = results(Check("x", "x is in range", level, table, between("x", **bounds), "{count} are not."))
    return result.outcome, result.message


@pytest.mark.parametrize("values", [[math.nan], [math.inf], [1, -math.inf]])
def test_missing_and_infinite_values_fail_even_an_open_range(values):
    assert outcome(values) == ("stopped", "1 are not.")


def test_bounds_are_inclusive_and_the_failures_are_counted():
    assert outcome([0, 2], lowest=0, highest=2) == ("passed", None)
    assert outcome([-1, 1, 3], "warning", lowest=0, highest=2) == ("warned", "2 are not.")


def test_a_failure_shows_rows_with_their_file_and_number():
    table = pd.DataFrame({"file": "a.csv", "row": [2, 5, 9], "amount": [1, -1234.5, np.nan]}, index=[7, 3, 4])
    [result] = results(Check("x", "Positive", "stop", table, between("amount", 0), "Fix them."))
    assert result.rows == ("a.csv row 9 (amount blank)", "a.csv row 5 (amount -1,234.5)")
    assert result.message == f"Fix them. See: {'; '.join(result.rows)}."


def test_only_a_stop_raises_and_it_gives_every_reason():
    levels = zip("abc", ["stop", "major", "fatal"], strict=True)
    found = results(
        *(figure_check(code, code, level, 1, f"Fix {code}.", at_most=0) for code, level in levels)
    )
    raise_if_stopped(found[1:2])
    with pytest.raises(GateStopped, match=r"^Stopped at the extract gate. Fix a.\nFix c.$"):
        raise_if_stopped(found)
    assert [each.outcome for each in overriding(found, {"a", "b", "c"})] == [
        "overridden",
        "warned",
        "stopped",
    ]


def test_a_note_of_the_library_becomes_the_message():
    notes = [Note("other", "Not this."), Note("infinite_mean", "No mean.", "major")]
    [result] = results(none_noted("mean", "The mean is finite", notes, "infinite_mean"))
    assert (result.outcome, result.message, result.is_major) == ("warned", "No mean.", True)


@settings(max_examples=12)
@given(st.lists(st.sampled_from([1.0, 2.0, 3.0, 7.0, math.nan]), max_size=8), st.sampled_from([1, 0.75, 0.5]))
def test_pandas_decides_every_kind_of_rule_as_great_expectations_does(values, mostly):
    table = pd.DataFrame({"x": [2.0, *values], "y": 2.0}).assign(file="a.csv", row=lambda frame: frame.index)
    rules = [
        expect("column_values_to_be_null", column="x", mostly=mostly),
        expect("column_values_to_not_be_null", column="x", mostly=mostly),
        expect("column_values_to_be_between", column="x", min_value=2, max_value=3, mostly=mostly),
        expect("column_values_to_be_in_set", column="x", value_set=[1, 2], mostly=mostly),
        expect("column_values_to_not_be_in_set", column="x", value_set=[7], mostly=mostly),
        expect("column_values_to_be_unique", column="x", mostly=mostly),
        expect("column_pair_values_a_to_be_greater_than_b", column_A="x", column_B="y", or_equal=True),
        expect("column_to_exist", column="x" if len(values) % 2 else "z"),
        expect("table_row_count_to_be_between", min_value=3, max_value=6),
        expect("column_sum_to_be_between", column="x", min_value=4, max_value=12),
        expect("column_max_to_be_between", column="x", min_value=3),
        expect("column_distinct_values_to_contain_set", column="x", value_set=[2, 3]),
        expect(
            "column_quantile_values_to_be_between",
            column="x",
            quantile_ranges={"quantiles": [0.5], "value_ranges": [[2, 2.5]]},
        ),
    ]
    gate = Gate("extract", [Check(rule.kind, "", "stop", table, [rule], "{count}") for rule in rules])
    assert judge_with_pandas(gate) == run_gate(gate)
