"""Each limit's use in the calendar year and its chance of a breach, and limits that the model suggests."""

import calendar
import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from opcap.capital.year import cell_of
from opcap.core.formatting import money, percent
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.core.scope import SCOPE_COLUMNS, UNASSIGNED, Scope
from opcap.core.wording import counted, listed
from opcap.forward.projection.files import Limit, LossLimits
from opcap.forward.projection.paths import unreached_notes
from opcap.forward.projection.spans import SpanCalculator
from opcap.losses.book import Book
from opcap.losses.ledger import Ledger
from opcap.tables.grid import Mask

LimitState = Literal["within", "warning", "breached"]


@dataclass(frozen=True)
class LimitUse:
    name: str
    scope: Scope
    covers: str
    limit: float
    warn_at: float | None
    single_loss: float | None
    #: The net loss booked from 1 January to the as-of date, and the most that one event has of it.
    used: float
    largest_loss: float
    #: The events that are over `single_loss`, by their id or else their date and amount.
    events_over: tuple[str, ...]
    state: LimitState
    is_breached: bool
    #: Whether the run that this one is compared with had not yet reached this state, or had not these events.
    is_new: bool
    #: Of a breach by 31 December, with the policies' recoveries and without them; 1 once it is breached.
    breach_probability: float
    breach_probability_before_insurance: float


@dataclass(frozen=True)
class SuggestedLimit:
    """A percentile of the yearly loss of a line or a cell on its own."""

    business_line: str
    #: None for a whole line.
    event_type: str | None
    #: None if the part has no loss at all in that share of years.
    limit: float | None
    expected_loss: float


@dataclass(frozen=True)
class LimitsInUse(ShortRepr):
    """The limits as they stand on the as-of date, in its calendar year."""

    year: int
    #: The share of that year that is still to come.
    year_left: float
    limits: tuple[LimitUse, ...]
    suggested_level: float
    suggested: tuple[SuggestedLimit, ...]
    notes: tuple[Note, ...]


def limits_in_use(
    stated: LossLimits | None,
    calculator: SpanCalculator,
    book: Book,
    level: float,
    earlier: Mapping[str, Any] | None,
) -> LimitsInUse:
    """`earlier` is this result in the document of the run that this one is compared with."""
    as_of, ledger = book.as_of, book.ledger
    left = (dt.date(as_of.year, 12, 31) - as_of).days / (365 + calendar.isleap(as_of.year))
    uses, notes = [], list(stated.notes if stated else ())
    if stated and ledger:
        first, last = np.datetime64(as_of.replace(month=1, day=1)), np.datetime64(as_of)
        is_booked, scopes = (ledger.dates >= first) & (ledger.dates <= last), calculator.year.parts
        if lacking := int((is_booked & ledger.lacks_rate).sum()):
            text = f"The use of the limits leaves out {counted(lacking, 'posting')} without an exchange rate."
            notes.append(Note("limit_use_incomplete", text))
        for limit in stated.limits:
            use = _use(limit, ledger, is_booked & _lies_in(ledger, limit.scope), calculator, left)
            uses.append(replace(use, is_new=_is_new(vars(use), as_of.year, earlier)))
            notes += _state_notes(uses[-1], book)
            subject = f'The chance of a breach of the limit "{limit.name}"'
            notes += unreached_notes([part.scope for part in scopes], limit.scope, subject)
            if not calculator.year.parts_in(limit.scope):
                text = f"{subject} means little: the model has no losses in {limit.scope.title}."
                notes.append(Note("limit_without_model", text))
    suggested = tuple(_suggested(calculator, level))
    return LimitsInUse(as_of.year, left, tuple(uses), level, suggested, (*notes, *calculator.notes))


def news_since(study: Mapping[str, Any], earlier: Mapping[str, Any] | None) -> list[dict[str, str]]:
    """The code and the text of each breach or warning that is new since any earlier run. Both are in JSON."""
    return [
        {"code": f"limit_{use['state']}", "text": note["text"]}
        for use in study["limits"]
        if _is_new(use, study["year"], earlier)
        for note in study["notes"]
        if note["text"].startswith(f'The limit "{use["name"]}" is ')
    ]


def _is_new(use: Mapping[str, Any], year: int, earlier: Mapping[str, Any] | None) -> bool:
    """A limit that has changed, or is in a new year, starts afresh."""
    before = earlier["limits"] if earlier and earlier["year"] == year else ()
    same = (each for each in before if all(each[key] == use[key] for key in ("name", "limit", "covers")))
    if (past := next(same, None)) is None:
        return use["state"] != "within"
    if use["is_breached"]:
        has_new_event = not set(use["events_over"]) <= set(past["events_over"])
        return has_new_event or use["used"] > use["limit"] >= past["used"]
    return use["state"] == "warning" and past["state"] == "within"


def _lies_in(ledger: Ledger, scope: Scope) -> Mask:
    is_inside = np.ones(len(ledger.dates), bool)
    for name, label in zip(SCOPE_COLUMNS, scope.labels, strict=True):
        if label:
            labels = ledger.labels(name)
            is_inside &= np.asarray(labels == label) | (labels.isna() & (label == UNASSIGNED))
    return is_inside


def _use(
    limit: Limit,
    ledger: Ledger,
    is_counted: Mask,
    calculator: SpanCalculator,
    year_left: float,
) -> LimitUse:
    """Whether its state is new is left for the caller to say."""
    # Cents are rounded, so that postings which add up to just the limit do not breach it.
    by_event = np.bincount(ledger.event[is_counted], ledger.net[is_counted], minlength=1)
    used, by_event = round(float(by_event.sum()), 2), by_event.round(2)
    over = np.flatnonzero(by_event > (limit.single_loss or np.inf))
    events = tuple(_event_name(ledger, int(ledger.grouping.first[each])) for each in over)
    is_breached = used > limit.limit or bool(events)
    is_warned = limit.warn_at is not None and used >= round(limit.warn_at, 2)
    state: LimitState = "breached" if is_breached else "warning" if is_warned else "within"
    if is_breached or not year_left:
        chances = float(is_breached), float(is_breached)
    else:
        rest = calculator.unchanged(year_left)
        chances = calculator.chances_above(rest, limit.scope.covers, limit.limit - used, limit.single_loss)
    return LimitUse(
        limit.name,
        limit.scope,
        limit.scope.title,
        limit.limit,
        limit.warn_at,
        limit.single_loss,
        used,
        max(float(by_event.max()), 0.0),
        events,
        state,
        is_breached,
        False,
        *chances,
    )


def _event_name(ledger: Ledger, posting: int) -> str:
    """A name that stays the same from one extract to the next, which a row's number would not."""
    name = ledger.postings["event_id"].iloc[posting]
    return (
        name if isinstance(name, str) and name else f"{ledger.dates[posting]}, {ledger.gross[posting]:,.0f}"
    )


def _state_notes(use: LimitUse, book: Book) -> Iterator[Note]:
    """A breach or a warning has one code when it is new, and another afterwards."""
    if use.state == "within":
        return
    facts = (
        f"{money(use.used, book.currency)} of {money(use.limit, book.currency)} is used in {book.as_of.year}"
    )
    if use.events_over:
        facts += (
            f", and one loss may cost {money(use.single_loss, book.currency)}, which these exceed: "
            f"{listed(use.events_over)}"
        )
    still = "" if use.is_new else "still "
    if use.is_breached:
        code = "limit_breached" if use.is_new else "limit_still_breached"
        yield Note(code, f'The limit "{use.name}" is {still}breached: {facts}.')
    else:
        text = (
            f'The limit "{use.name}" is {still}past its warning level: {facts}. The chance of a breach by '
            f"the end of the year is {percent(use.breach_probability, 0)}."
        )
        yield Note("limit_warning" if use.is_new else "limit_still_warned", text)


def _suggested(calculator: SpanCalculator, level: float) -> Iterator[SuggestedLimit]:
    """Each line, and then its cells. A scenario for all lines or all types belongs to no one cell."""
    scopes: Sequence[Scope] = [part.scope for part in calculator.year.parts]
    cells = sorted({cell_of(each) for each in scopes if each.business_line and each.event_type})
    for line in sorted({each.business_line for each in scopes if each.business_line}):
        for kind in (None, *(cell.event_type for cell in cells if cell.business_line == line)):
            found = calculator.figures([calculator.unchanged()], Scope(line, kind).covers, [level])
            yield SuggestedLimit(line, kind, found.percentiles[level] or None, found.mean)
