"""The dates, the labels and the weight of each row of one table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from opcap.core.arrays import Dates, Floats
from opcap.core.notes import Note
from opcap.extracts.columns import (
    DATE_FIELDS,
    numbered,
)
from opcap.extracts.date_columns import without_month_number
from opcap.extracts.extract import no_labels
from opcap.extracts.profiles import Matching
from opcap.extracts.settings import ExtractSettings
from opcap.extracts.taxonomy import relabelled
from opcap.tables.choices import read_dates
from opcap.tables.dates import DateColumn
from opcap.tables.grid import Column, Mask
from opcap.tables.numbers import number_column
from opcap.tables.table import Table

#: The field that dates each kind of amount that may be booked apart from its loss.
LATER_DATES = {
    "recovery": "recovery_date",
    "insurance_recovery": "insurance_date",
    "provision": "provision_date",
}
#: Earlier dates are placeholders, or a year that a spreadsheet turned into a day of 1905.
EARLIEST_DATE = np.datetime64("1920-01-01")


@dataclass(frozen=True)
class RowDates:
    dates: Dates
    #: The position in `DATE_FIELDS` of the first field that is filled in on each row; else -1.
    origin: np.ndarray
    is_out_of_order: Mask
    #: Each column of dates, by its field.
    by_field: dict[str, Dates]


def row_dates(matching: Matching, settings: ExtractSettings, notes: list[Note]) -> RowDates:
    """The accounting date; where that is blank the detection date, then the occurrence date."""
    table, found = matching.table, matching.found
    dates = np.full(len(table), np.datetime64("NaT", "D"))
    origin, is_out_of_order = np.full(len(table), -1, np.int8), np.zeros(len(table), bool)
    main = [field for field in DATE_FIELDS if field in found]
    fields = [*main, *(field for name in LATER_DATES.values() for field in numbered(name, found))]
    columns = {matching.name_of(found[field]): table.columns[found[field]] for field in fields}
    if "month" in found:
        columns[matching.name_of(found[main[0]])] = _with_month_and_day(table, found, found[main[0]])
    read = read_dates(
        table.grid, {name: _without_ditto(one) for name, one in columns.items()}, settings.day_first, notes
    )
    later, later_span, by_field = dates.copy(), 0, {}
    for field in fields:
        values, column = read[matching.name_of(found[field])]
        by_field[field], span = _believable(values, column)
        if field in main:
            values, is_needed = by_field[field], (origin < 0) & ~column.is_missing
            np.copyto(dates, values, where=is_needed)
            origin[is_needed] = DATE_FIELDS.index(field)
            if not later_span:
                is_out_of_order |= values > later
            later, later_span = np.where(np.isnat(values), later, values), max(span, later_span)
    return RowDates(dates, origin, is_out_of_order, by_field)


def _without_ditto(column: Column) -> Column:
    """A ditto mark says the same as a blank under an id."""
    is_ditto = column.matches(
        r"""^(?:"|''|〃|”|„|ditto|idem|dito|do\.?)$""", needs=r"""["'〃”„]|dit|idem|do"""
    )
    return Column(pc.if_else(is_ditto, "", column.text)) if is_ditto.any() else column


def _with_month_and_day(table: Table, found: Mapping[str, int], year: int) -> Column:
    """A date that is spread over columns for its year, its month and perhaps its day."""
    texts, which = table.columns[found["month"]].distinct
    # A ledger's closing periods, 13 to 16, belong to December.
    months = [
        f"{min(int(text), 12):02}" if text.isdecimal() and int(text) <= 16 else without_month_number(text)
        for text in texts
    ]
    parts = [table.columns[year].text, Column.of(months)[which].text]
    if "day" in found:
        parts.append(pc.utf8_lpad(table.columns[found["day"]].text, 2, "0"))
    return Column(pc.if_else(table.columns[year].is_missing(), "", pc.binary_join_element_wise(*parts, "-")))


def _believable(dates: Dates, column: DateColumn) -> tuple[Dates, int]:
    """Without placeholders, and without a bare year or month among full dates; and the usual span."""
    spans = column.spans()
    usual = int(np.bincount(spans[spans >= 0], minlength=1).argmax())
    return np.where((dates < EARLIEST_DATE) | (spans > usual), np.datetime64("NaT", "D"), dates), usual


def row_labels(table: Table, found: Mapping[str, int], field: str) -> pd.Series:
    if field not in found:
        return no_labels(len(table))
    texts, which = table.columns[found[field]].distinct
    is_missing = Column.of(texts).is_missing()
    names = [None if missing else text for text, missing in zip(texts, is_missing, strict=True)]
    return relabelled(pd.Series(pd.Categorical.from_codes(which, range(len(texts)))), names)


def rows_labelled(matching: Matching, field: str, meaning: Callable[[str], object], wanted: object) -> Mask:
    """The rows whose label in a field has this meaning."""
    texts, which = matching.table.columns[matching.found[field]].distinct
    return np.array([meaning(text) == wanted for text in texts], bool)[which]


def row_weights(table: Table, found: Mapping[str, int]) -> tuple[Floats, Mask]:
    """The weights, and the rows whose weight is unusable. A weight of 1.250 is never in thousands."""
    if "weight" not in found:
        return np.broadcast_to(np.nan, len(table)), np.zeros(len(table), bool)
    weights = number_column(table.columns[found["weight"]]).read()
    return weights.values, weights.is_unreadable | (weights.values <= 0)
