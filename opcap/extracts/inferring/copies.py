"""Settling whether rows of one event that show the same amount are copies or separate postings."""

from dataclasses import replace
from typing import Literal

from opcap.core.wording import counted
from opcap.extracts.applying.fields import Fields
from opcap.extracts.applying.repeats import RepeatedAmounts
from opcap.extracts.headers import DATE_FIELDS, LOSS_FIELDS, says
from opcap.extracts.record import Reading
from opcap.tables.dates import date_column
from opcap.tables.grid import Mask
from opcap.tables.table import TextTable
from opcap.tables.words import quoted

#: Of the events with several rows, the share that must have one amount for that to be the file's way.
_USUAL = 0.8
_FEWEST_EVENTS = 3
#: Rows that differ in one of these are parts of their event.
_PARTS = ("business_line", "legal_entity", "posting_kind")


def with_copies(fields: Fields, repeats: RepeatedAmounts, reading: Reading) -> Reading:
    """The reading with the kinds of copy that this file shows added to its own. Doubts are noted."""
    amount, differing = fields.header(*LOSS_FIELDS), repeats.differing
    is_usual = repeats.uniform_events >= _USUAL * repeats.events
    is_numbered = any(_is_posting_number(fields.table, at) for at in differing)
    if not reading.repeated_amounts:
        are_parts = is_numbered or any(fields.found.get(name) in differing for name in _PARTS)
        is_clear = says(amount, "whole") or (not are_parts and bool(repeats.is_same_day.all()))
        shown: dict[Literal["event", "status"], bool] = {
            "event": is_usual and is_clear and repeats.uniform_events >= 2,
            "status": not is_numbered and bool(repeats.differs_in_status.any()),
        }
        reading = replace(
            reading, copies=tuple(kind for kind in shown if shown[kind] or kind in reading.copies)
        )
        widely = replace(reading, copies_span_dates=True)
        if is_usual and any(shown.values()) and (repeats.copies(widely) & ~repeats.is_same_day).any():
            reading = widely

    dates = [fields.found.get(field) for field in DATE_FIELDS]
    names = quoted(fields.table.headers[at] for at in differing if at not in dates or len(differing) == 1)

    def finding(chosen: Mask) -> str:
        ids = repeats.ids[chosen]
        return (
            f'rows of {counted(ids.nunique(), "event")}, such as "{ids.iloc[0]}", show the same amount under '
            f'"{amount}" and differ in {names}.'
        )

    if (is_copy := repeats.copies(reading)).any():
        text = (
            f'{finding(is_copy)} It counts once. If they are separate postings, set repeated_amounts = "sum".'
        )
        fields.note("amount_counted_once", text, "info" if reading.repeated_amounts else "major")
    is_left = ~is_copy & (repeats.is_same_day | repeats.is_uniform)
    is_doubtful = is_usual and repeats.uniform_events >= _FEWEST_EVENTS
    is_doubtful |= bool((is_left & repeats.is_same_day).any()) and not is_numbered
    if is_left.any() and is_doubtful and not reading.repeated_amounts:
        text = (
            f"{finding(is_left)} They were summed. If each shows the whole loss, set "
            'repeated_amounts = "once"; if not, repeated_amounts = "sum".'
        )
        fields.note("same_amount_summed", text, "major")
    return reading


def _is_posting_number(table: TextTable, position: int) -> bool:
    """An entry or document number, which shows that each row was booked by itself."""
    if not says(table.headers[position], "posting"):
        return False
    cells = table.columns[position].filled_sample()
    is_date = (date_column(cells).spans() >= 0) & cells.matches(r"\D|^(?:19|20)\d\d[01]\d[0-3]\d$")
    return bool(cells.matches(r"\d").mean() > 0.9 and is_date.mean() <= 0.5)
