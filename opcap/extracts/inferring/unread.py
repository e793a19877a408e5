"""Accounting for what was not read: any column that could change the figures is named."""

from dataclasses import replace

import numpy as np
import pandas as pd

from opcap.core.arrays import Dates, Floats
from opcap.core.formatting import exact
from opcap.core.wording import counted
from opcap.extracts.applying.fields import Fields
from opcap.extracts.extract import Reason
from opcap.extracts.headers import (
    DATE_FIELDS,
    LOSS_FIELDS,
    has_word,
    known_as,
    numbered,
    unread_positions,
)
from opcap.extracts.inferring.money_columns import may_be_loss
from opcap.extracts.inferring.profiles import ENOUGH, ColumnMatching, ColumnProfile, sampled_rows
from opcap.tables.grid import Positions

#: The ranks of the headers that call a date the accounting date.
_BOOKING_RANKS = (0, 1)
_MOST_EXAMINED = 300
_TEXT_FIELDS = (
    "event_id",
    "description",
    "business_line",
    "event_type",
    "legal_entity",
    "status",
    "currency",
)
#: Whole numbers up to this are taken for counts, unless their header speaks of money.
_LARGEST_COUNT = 20
#: A loss is seldom booked further than this from any other date of its own.
_LONGEST_LAG = np.timedelta64(8 * 365, "D")
#: The rows on which a column that is not plainly one of dates is searched for some.
_SEARCHED_ROWS = 200


def warn_of_rivals(matching: ColumnMatching) -> None:
    """Name the unread columns that could as well be the loss, or its booking date, as those that are read."""
    amount, date = matching.first(*LOSS_FIELDS), matching.first(*DATE_FIELDS)
    if (
        amount
        and not {"amount", "gross_loss", "debit"} & {*matching.stated}
        and not amount.says("net", "gross")
    ):
        for column in (one for one in matching.unread() if _could_be_loss(one, amount)):
            matching.warn_unread(
                "amount",
                column,
                f'it holds money, and could be the loss as well as "{amount.header}"',
                kept=amount,
            )
    is_booking_date = date and known_as(date.header) in [("date", rank) for rank in _BOOKING_RANKS]
    is_stated = "date" in matching.stated or any(
        matching.stated.get(field) and matching.first(field) is date for field in DATE_FIELDS
    )
    if date and not is_stated and not is_booking_date:
        for column in (one for one in matching.unread() if _could_be_booking_date(one, date)):
            because = f'it holds dates, and could date the booking of the loss as well as "{date.header}"'
            matching.warn_unread("date", column, because, kept=date)


def _could_be_loss(column: ColumnProfile, amount: ColumnProfile) -> bool:
    """Money that is no part of the amount. Where only it is filled in, `note_unread_rows` speaks."""
    if not column.may_be_money or not may_be_loss(column):
        return False
    is_both = (column.sizes > 0) & (amount.sizes > 0)
    is_called = column.says("money", "cost") or has_word(column.header, "hints", "amount")
    # A kind of payment that few losses have may be in round sums, and too rare to show its spread.
    is_occasional = is_both.mean() < 0.5 and np.median(column.sizes[is_both] if is_both.any() else 0) >= 1000
    if not is_occasional and not (
        is_both.any() and column.is_money and (is_called or (column.sizes % 1).any())
    ):
        return False
    is_larger = (column.sizes > amount.sizes + 0.011)[is_both]
    # Figures of a very different size, such as a bank's assets or coordinates, are no rivals.
    ratio = np.median(column.sizes[is_both] / amount.sizes[is_both])
    return bool(is_larger.mean() > 0.05 and (is_called or 0.1 < ratio < 10))


def _could_be_booking_date(column: ColumnProfile, date: ColumnProfile) -> bool:
    if has_word(column.header, "dates", "clerical") or column.says("recovery", "insurance", "unbooked"):
        return False
    is_called = has_word(column.header, "hints", "date") or has_word(column.header, "hints", "year")
    is_plain = column.is_dates or bool(column.date_span and is_called)
    if len(column.labels) == 1 or (column.is_numeric and not column.date_span):
        return False
    rows = column.rows if is_plain else column.rows[:: 1 + len(column.rows) // _SEARCHED_ROWS]
    own, read = column.dates(rows), date.dates(rows)
    is_both = ~np.isnat(own) & ~np.isnat(read)
    own, read = own[is_both], read[is_both]
    if not len(own) or not (is_plain or _accompanies(column, own, read)):
        return False
    unit = f"datetime64[{'Y' if 'year' in (column.date_span, date.date_span) else 'M'}]"
    return bool((own.astype(unit) != read.astype(unit)).mean() > 0.05)


def _accompanies(column: ColumnProfile, own: Dates, read: Dates) -> bool:
    """Whether bare years, counts of days or dates among words lie near the dates that are read.

    Other numbers can be read as dates too, but they do not rise and fall with the real ones.
    """
    if len(own) < ENOUGH or column.says("identifier") or np.median(np.abs(own - read)) > _LONGEST_LAG:
        return False
    both = pd.DataFrame({"own": own, "read": read}).astype("int64")
    return column.date_span == "year" or bool(both.corr("spearman").iloc[0, 1] > 0.5)


def note_unread_rows(fields: Fields, set_aside: pd.DataFrame) -> None:
    """Name the unread columns that hold money, or dates, on the rows set aside for the lack of one."""
    table = fields.table

    def rows_with(*reasons: Reason) -> Positions:
        return set_aside["row"][set_aside["reason"].isin(reasons)].to_numpy() - table.first_row

    no_amount, no_date = rows_with(Reason.BLANK, Reason.ZERO), rows_with(Reason.NO_DATE, Reason.BAD_DATE)
    if not len(no_amount) and not len(no_date):
        return
    amount, date = fields.header(*LOSS_FIELDS), fields.header(*DATE_FIELDS)
    further = f"amount_{len(numbered('amount', {*fields.found, 'amount'})) + 1}"
    # An amount may also have slipped into a column that is read as text.
    figures = {field: at for field, at in fields.found.items() if field not in _TEXT_FIELDS}
    for position in unread_positions(table, figures)[:_MOST_EXAMINED]:
        header, name = table.headers[position], table.name_of(position)
        if any(note.level == "major" and f'"{header}" is not read' in note.text for note in fields.notes):
            continue
        whole = ColumnProfile(
            position, header, table.columns[position], sampled_rows(table), fields.stated_mark
        )
        if len(sizes := _money_on(whole, no_amount)):
            place = (
                f'"{header}", which has no header,' if header == f"column {position + 1}" else f'"{header}"'
            )
            as_money = " as money" if position in fields.found.values() else ""
            text = (
                f"{place} is not read{as_money}, but holds {exact(sizes.sum())} on "
                f'{counted(len(sizes), "row")} set aside because "{amount}" is blank or zero. If those are '
                f'losses too, give --column "{further}={name}", which adds it to the amount on every row.'
            )
            fields.note("column_unread", text, "major" if may_be_loss(whole) else "warning")
        elif len(no_date) and whole.is_dates and (count := int((~np.isnat(whole.dates(no_date))).sum())):
            fallback = next((one for one in DATE_FIELDS[1:] if one not in fields), "date")
            text = (
                f'"{header}" is not read, but holds a date on {counted(count, "row")} set aside because '
                f'"{date}" has none. To use it there, give --column "{fallback}={name}".'
            )
            fields.note("column_unread", text, "major")


def _money_on(column: ColumnProfile, rows: Positions) -> Floats:
    """The column's amounts on these rows, which have no loss; none, if its numbers are something else.

    Whatever its header says, a column that has numbers just where the loss has none stands in for it.
    """
    sizes = replace(column, rows=rows).sizes if len(rows) else np.zeros(0)
    sizes = sizes[sizes > 0]
    if not len(sizes) or column.is_dates:
        return np.zeros(0)
    elsewhere = column.sizes[~np.isin(column.rows, rows)] > 0
    is_in_its_place = sizes.max() > _LARGEST_COUNT and elsewhere.sum() < 0.5 * len(elsewhere) * len(
        sizes
    ) / len(rows)
    # A column that is filled in on all rows is more often a count than the missing loss.
    is_money = column.may_be_money and (column.says("money", "cost") or (sizes % 1).any())
    is_money = is_money and not column.says("identifier")
    return sizes if is_in_its_place or is_money else np.zeros(0)
