"""Accounting for what was not read: any column that could change the figures is named."""

import numpy as np
import pandas as pd

from opcap.core.formatting import exact
from opcap.core.wording import counted
from opcap.extracts.applying.fields import Fields
from opcap.extracts.extract import Reason
from opcap.extracts.headers import (
    DATE_FIELDS,
    LOSS_FIELDS,
    first_position,
    has_word,
    known_as,
    numbered,
    unread_positions,
)
from opcap.extracts.inferring.money_columns import may_be_loss
from opcap.extracts.inferring.profiles import ColumnMatching, ColumnProfile
from opcap.tables.grid import Positions

#: The ranks of the headers that call a date the accounting date.
_BOOKING_RANKS = (0, 1)
_MOST_EXAMINED = 300
#: Whole numbers up to this are taken for counts, unless their header speaks of money.
_LARGEST_COUNT = 20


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
    is_both = (column.sizes > 0) & (amount.sizes > 0) if column.is_money else np.zeros(1, bool)
    is_called = column.says("money", "cost") or has_word(column.header, "hints", "amount")
    if not is_both.any() or not may_be_loss(column) or not (is_called or (column.sizes % 1).any()):
        return False
    is_larger = (column.sizes > amount.sizes + 0.011)[is_both]
    # Figures of a very different size, such as a bank's assets or coordinates, are no rivals.
    ratio = np.median(column.sizes[is_both] / amount.sizes[is_both])
    return bool(is_larger.mean() > 0.05 and (is_called or 0.1 < ratio < 10))


def _could_be_booking_date(column: ColumnProfile, date: ColumnProfile) -> bool:
    is_year = column.date_span == "year" and has_word(column.header, "hints", "year")
    is_dated = column.is_dates or (column.date_span and has_word(column.header, "hints", "date"))
    if not (is_year or is_dated) or has_word(column.header, "dates", "clerical") or len(column.labels) == 1:
        return False
    if column.says("recovery", "insurance", "unbooked"):
        return False
    unit = f"datetime64[{'Y' if 'year' in (column.date_span, date.date_span) else 'M'}]"
    own, read = (one.dates(one.rows).astype(unit) for one in (column, date))
    is_both = ~np.isnat(own) & ~np.isnat(read)
    return bool(is_both.any() and (own != read)[is_both].mean() > 0.05)


def note_unread_rows(fields: Fields, set_aside: pd.DataFrame) -> None:
    """Name the unread columns that hold money, or dates, on the rows set aside for the lack of one."""
    table = fields.table

    def rows_with(*reasons: Reason) -> Positions:
        return set_aside["row"][set_aside["reason"].isin(reasons)].to_numpy() - table.first_row

    no_amount, no_date = rows_with(Reason.BLANK, Reason.ZERO), rows_with(Reason.NO_DATE, Reason.BAD_DATE)
    if not len(no_amount) and not len(no_date):
        return
    amount, date = (
        table.headers[first_position(fields.found, names)] for names in (LOSS_FIELDS, DATE_FIELDS)
    )
    further = f"amount_{len(numbered('amount', {*fields.found, 'amount'})) + 1}"
    sampled = np.arange(0, len(table), max(1, len(table) // 5_000))
    for position in unread_positions(table, fields.found)[:_MOST_EXAMINED]:
        header, name, cells = table.headers[position], table.name_of(position), table.columns[position]
        if any(note.level == "major" and f'"{header}" is not read' in note.text for note in fields.notes):
            continue
        whole = ColumnProfile(position, header, cells, sampled, fields.stated_mark)
        sizes = (
            ColumnProfile(position, header, cells, no_amount, fields.stated_mark).sizes
            if whole.may_be_money
            else np.zeros(0)
        )
        if (count := int((sizes > 0).sum())) and not whole.is_dates:
            # A column that is filled in on all rows is more often a count than the missing loss.
            is_in_its_place = count > 0.5 * (whole.sizes > 0).sum() * len(table) / len(sampled)
            is_in_its_place &= bool(sizes.max() > _LARGEST_COUNT)
            if is_in_its_place or whole.says("money", "cost") or (sizes % 1).any():
                place = (
                    f'"{header}", which has no header,'
                    if header == f"column {position + 1}"
                    else f'"{header}"'
                )
                text = (
                    f"{place} is not read, but holds {exact(sizes.sum())} on {counted(count, 'row')} "
                    f'set aside because "{amount}" is blank or zero. If those are losses too, give --column '
                    f'"{further}={name}", which adds it to the amount on every row.'
                )
                fields.note("column_unread", text, "major" if may_be_loss(whole) else "warning")
        elif len(no_date) and whole.is_dates and (count := int((~np.isnat(whole.dates(no_date))).sum())):
            fallback = next((one for one in DATE_FIELDS[1:] if one not in fields), "date")
            text = (
                f'"{header}" is not read, but holds a date on {counted(count, "row")} set aside because '
                f'"{date}" has none. To use it there, give --column "{fallback}={name}".'
            )
            fields.note("column_unread", text, "major")
