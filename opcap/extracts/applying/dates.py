"""The date of each row, and of the recoveries and provisions that have dates of their own."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from opcap.core.arrays import Dates
from opcap.core.wording import counted
from opcap.extracts.applying.fields import Fields
from opcap.extracts.headers import DATE_FIELDS, numbered
from opcap.extracts.record import Reading
from opcap.tables.dates import DateColumn, date_column, part_of_year
from opcap.tables.grid import Mask, TextColumn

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


def date_columns(fields: Fields) -> dict[str, DateColumn]:
    """The fields that hold dates, taken apart but not yet read in an order of day and month."""
    main = [field for field in DATE_FIELDS if field in fields]
    names = [*main, *(field for name in LATER_DATES.values() for field in numbered(name, fields.found))]
    columns = {name: fields.column(name) for name in names}
    if "month" in fields:
        columns[main[0]] = _with_month_and_day(fields, columns[main[0]])
    is_1904 = fields.table.grid.counts_from_1904
    return {name: date_column(_without_ditto(column), is_1904) for name, column in columns.items()}


def row_dates(columns: Mapping[str, DateColumn], reading: Reading) -> RowDates:
    """The accounting date; where that is blank the detection date, then the occurrence date."""
    rows = len(next(iter(columns.values())).which)
    dates = np.full(rows, np.datetime64("NaT", "D"))
    origin, is_out_of_order = np.full(rows, -1, np.int8), np.zeros(rows, bool)
    later, later_span, by_field = dates.copy(), 0, {}
    for field, column in columns.items():
        by_field[field], span = _plausible_dates(column.read(reading.day_first.get(field, True)), column)
        if field in DATE_FIELDS:
            values, is_needed = by_field[field], (origin < 0) & ~column.is_missing
            np.copyto(dates, values, where=is_needed)
            origin[is_needed] = DATE_FIELDS.index(field)
            if not later_span:
                is_out_of_order |= values > later
            later, later_span = np.where(np.isnat(values), later, values), max(span, later_span)
    return RowDates(dates, origin, is_out_of_order, by_field)


def _without_ditto(column: TextColumn) -> TextColumn:
    """The column with its ditto marks blanked, since both mean "as above" under one id."""
    is_ditto = column.matches(
        r"""^(?:"|''|〃|”|„|ditto|idem|dito|do\.?)$""", needs=r"""["'〃”„]|dit|idem|do"""
    )
    return TextColumn(pc.if_else(is_ditto, "", column.text)) if is_ditto.any() else column


def without_month_number(label: str) -> str:
    """ "03-Mar" is March, numbered so that it sorts, and not March of 2003."""
    found = re.fullmatch(r"(\d\d?)\W+(\D+)", label)
    return found[2] if found and part_of_year(found[2]) == ("month", int(found[1])) else label


def whole_number(cell: str) -> int:
    """A month's or day's number, which a column with blanks often writes as 5.0. It is 0 if there is none."""
    found = re.fullmatch(r"(\d{1,3})(?:[.,]0+)?", cell)
    return int(found[1]) if found else 0


def _with_month_and_day(fields: Fields, years: TextColumn) -> TextColumn:
    """A date that is spread over columns for its year, its month and perhaps its day."""
    texts, which = fields.column("month").distinct
    # A ledger's closing periods, 13 to 16, belong to December.
    months = [
        f"{min(whole_number(text), 12):02}" if 0 < whole_number(text) <= 16 else without_month_number(text)
        for text in texts
    ]
    parts = [years.text, TextColumn.of(months)[which].text]
    if "day" in fields:
        days = fields.column("day")
        is_unknown = ~days.matches("[1-9]") | days.matches("^-?9{2,}$")
        numbers = pc.replace_substring_regex(days.text, r"[.,]0+$", "")
        parts.append(pc.if_else(is_unknown, "01", pc.utf8_lpad(numbers, 2, "0")))
        if count := int((is_unknown & years.matches(r"\d") & ~fields.column("month").is_missing()).sum()):
            text = (
                f'"{fields.header("day")}" is blank on {counted(count, "row")}. With no day, a loss is '
                "dated at the first of its month."
            )
            fields.note("day_blank", text)
    return TextColumn(pc.if_else(years.is_missing(), "", pc.binary_join_element_wise(*parts, "-")))


def _plausible_dates(dates: Dates, column: DateColumn) -> tuple[Dates, int]:
    """The dates without placeholders or bare years among full dates, and the column's usual span."""
    spans = column.spans()
    usual = int(np.bincount(spans[spans >= 0], minlength=1).argmax())
    return np.where((dates < EARLIEST_DATE) | (spans > usual), np.datetime64("NaT", "D"), dates), usual
