"""Expectations as plain data, in Great Expectations' own terms.

A run hands them to Great Expectations. `assess` does without that library, so the kinds that opcap's own
checks use are also decided here with pandas, and a test holds the two to the same verdicts.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

#: Stands for an open end of a range, so that an infinite value is out of every range.
LARGEST = 1e300
#: The number of failing rows that a verdict points to.
SAMPLE_ROWS = 3


@dataclass(frozen=True)
class Rule:
    """One expectation: its type, such as "expect_column_values_to_not_be_null", and its arguments."""

    kind: str
    arguments: Mapping[str, Any]


@dataclass(frozen=True)
class Verdict:
    """Whether a table meets a rule."""

    passed: bool
    #: For a rule on each row: how many rows fail, and the positions of the first few.
    failing: int = 0
    positions: tuple[int, ...] = ()
    #: For a rule on a whole column or table: what was found.
    observed: Any = None
    #: Why the rule could not be decided.
    error: str | None = None


def expect(kind: str, **arguments: Any) -> Rule:
    """A rule by its type less "expect_", as in `expect("column_values_to_be_null", column="x")`."""
    return Rule(f"expect_{kind}", arguments)


def between(column: str, lowest: float = -LARGEST, highest: float = LARGEST) -> list[Rule]:
    """Every value is a number within the bounds, inclusive. A range check alone would skip missing values."""
    return [
        expect("column_values_to_not_be_null", column=column),
        expect("column_values_to_be_between", column=column, min_value=lowest, max_value=highest),
    ]


def decide(rule: Rule, table: pd.DataFrame) -> Verdict:
    """The verdict that Great Expectations would give."""
    kind, arguments = rule.kind.removeprefix("expect_"), dict(rule.arguments)
    if kind in _OF_THE_WHOLE:
        return Verdict(bool(_OF_THE_WHOLE[kind](table, **arguments)))
    mostly = arguments.pop("mostly", 1)
    columns = [table[arguments.pop(name)] for name in ("column", "column_A", "column_B") if name in arguments]
    is_judged = (
        np.ones(len(table), bool)
        if kind.endswith("null")
        else np.any([column.notna().to_numpy() for column in columns], axis=0)
    )
    failing = np.flatnonzero(is_judged & ~_OF_EACH_ROW[kind](*columns, **arguments).to_numpy(bool))
    passed = not len(failing) or (is_judged.sum() - len(failing)) / is_judged.sum() >= mostly
    return Verdict(bool(passed), len(failing), tuple(failing[:SAMPLE_ROWS].tolist()))


def _within(value: float, min_value: float = -np.inf, max_value: float = np.inf) -> bool:
    return min_value <= value <= max_value


def _quantiles_within(table: pd.DataFrame, column: str, quantile_ranges: Mapping[str, Any]) -> bool:
    found = table[column].quantile(quantile_ranges["quantiles"], interpolation="nearest")
    return all(_within(at, *ends) for at, ends in zip(found, quantile_ranges["value_ranges"], strict=True))


_OF_EACH_ROW: dict[str, Callable[..., pd.Series]] = {
    "column_values_to_be_null": pd.Series.isna,
    "column_values_to_not_be_null": pd.Series.notna,
    "column_values_to_be_between": lambda values, min_value, max_value: values.between(min_value, max_value),
    "column_values_to_be_in_set": lambda values, value_set: values.isin(value_set),
    "column_values_to_not_be_in_set": lambda values, value_set: ~values.isin(value_set),
    "column_values_to_be_unique": lambda values: ~values.duplicated(keep=False),
    "column_pair_values_a_to_be_greater_than_b": lambda a, b, or_equal: a >= b if or_equal else a > b,
}
_OF_THE_WHOLE: dict[str, Callable[..., bool]] = {
    "column_to_exist": lambda table, column: column in table,
    "table_row_count_to_be_between": lambda table, **ends: _within(len(table), **ends),
    "column_sum_to_be_between": lambda table, column, **ends: _within(table[column].sum(), **ends),
    "column_max_to_be_between": lambda table, column, **ends: _within(table[column].max(), **ends),
    "column_quantile_values_to_be_between": _quantiles_within,
    "column_distinct_values_to_contain_set": lambda table, column, value_set: (
        set(value_set) <= set(table[column].unique())
    ),
}
