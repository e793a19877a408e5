"""COREP's C 17.01, of losses and recoveries by line and type, and C 17.02, of the large events."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from opcap.core.errors import InputError
from opcap.core.formatting import exact
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.core.wording import counted
from opcap.extracts.taxonomy import Kind, basel_names
from opcap.losses.collection import event_thresholds
from opcap.losses.ledger import Ledger
from opcap.regulatory.loss_years import SLACK
from opcap.tables.grid import Mask
from opcap.tables.words import quoted

#: In the templates' order, which is not Basel's.
LINES = (
    "Corporate finance",
    "Trading and sales",
    "Retail brokerage",
    "Commercial banking",
    "Retail banking",
    "Payment and settlement",
    "Agency services",
    "Asset management",
    "Corporate items",
)
TOTAL = len(LINES)
TYPE_COLUMNS = tuple(f"00{number}0" for number in range(1, 9))
#: The lower bounds, in euros, of the size classes in rows 0911 to 0914 and 0921 to 0924.
SIZES = (10_000, 20_000, 100_000, 1_000_000)
LARGE_EVENT = 100_000
#: Money that comes back within this many working days is taken off the gross loss.
_RAPID_DAYS = 5
_AMOUNTS = ["new", "adjustment", "recovery", "insurance"]


class MissingLabels(InputError):
    """The templates cannot be filled in without Basel's lines and types."""


@dataclass(frozen=True)
class C1701(ShortRepr):
    start: dt.date
    end: dt.date
    #: By row code and column code. The thresholds, columns 0090 and 0100, are on the rows of gross losses.
    rows: dict[str, dict[str, float | None]]


@dataclass(frozen=True)
class C1702(ShortRepr):
    start: dt.date
    end: dt.date
    #: One for each event, by column code, largest first.
    rows: tuple[dict[str, Any], ...]


def period_postings(
    ledger: Ledger, start: dt.date, end: dt.date, among: Mask | None, holidays: Sequence[dt.date] = ()
) -> pd.DataFrame:
    """What each posting adds to the period's new losses, adjustments and recoveries.

    It is indexed by position in the ledger. An earlier posting is there if its event first reaches the bank's
    threshold in the period, and so counts whole; or drops under it, and so is taken back. `line` and
    `type` are positions in the template, or -1 for a posting that has none of Basel's labels.
    """
    grouping, dates = ledger.grouping, ledger.dates
    is_known = (dates <= np.datetime64(end)) & ~ledger.is_credit_related("regulatory")[ledger.event]
    is_known &= True if among is None else among
    is_current = is_known & (dates >= np.datetime64(start))
    at = np.flatnonzero(is_known & (grouping.total(is_current) > 0)[ledger.event])
    event, is_current = ledger.event[at], is_current[at]

    def by_event(values: np.ndarray) -> np.ndarray:
        return np.bincount(event, values, len(grouping.first))[event]

    # A recovery that shares its posting with the loss has no date of its own, so nothing shows it to be
    # rapid.
    last_day = np.busday_offset(grouping.dates[event], _RAPID_DAYS, roll="backward", holidays=list(holidays))
    is_rapid = (ledger.gross[at] == 0) & (dates[at] <= last_day)
    gross = ledger.gross[at] - ledger.recovery[at] * is_rapid
    threshold = event_thresholds(ledger)[event]
    lowest = np.maximum(np.nan_to_num(threshold) - SLACK, SLACK)
    was_reported, is_reported = by_event(gross * ~is_current) >= lowest, by_event(gross) >= lowest
    is_recovery_shown = is_current & (was_reported | is_reported)
    rows = pd.DataFrame(
        {
            "event": event,
            "new": gross * (is_reported & ~was_reported),
            "adjustment": np.where(is_reported, gross * is_current, -gross * ~is_current) * was_reported,
            "recovery": ledger.recovery[at] * ~is_rapid * is_recovery_shown,
            "insurance": ledger.insurance[at] * is_recovery_shown,
            "all_recovery": ledger.recovery[at] * ~is_rapid,
            "threshold": threshold,
        },
        index=at,
    )[was_reported | is_reported]
    types = ledger.postings["event_type"]
    codes = types.array.codes
    of_event = grouping.first_known(codes, codes >= 0)[rows["event"]]
    return rows.assign(
        line=_numbers(ledger.labels("business_line")[rows.index], "business_line", LINES),
        type=_numbers(
            pd.Categorical.from_codes(of_event, dtype=types.dtype), "event_type", basel_names("event_type")
        ),
    )


def _numbers(labels: pd.Categorical, kind: Kind, names: tuple[str, ...]) -> np.ndarray:
    numbers = np.append(pd.Index(names).get_indexer(labels.categories), -1)[labels.codes]
    if not len(labels.categories):
        raise MissingLabels(f'It needs the {kind.replace("_", " ")} of each event: --column "{kind}=HEADER".')
    if not set(labels.categories) & set(names):
        raise MissingLabels(
            f"It needs Basel's {kind.replace('_', ' ')}s, and the events have {quoted(labels.categories)}. "
            f"Map them under [{kind}s] in the settings, and run again."
        )
    return numbers


def unlabelled_notes(ledger: Ledger, postings: pd.DataFrame) -> list[Note]:
    """Warn of events without a Basel line or type, which count in the totals alone."""
    notes = []
    for column, kind in (("line", "business_line"), ("type", "event_type")):
        if len(rows := postings[postings[column] < 0]):
            labels = pd.Series(ledger.labels(kind)[rows.index]).astype("str").fillna("(blank)").unique()
            text = (
                f"C 17 counts {counted(rows['event'].nunique(), 'event')} without a Basel "
                f"{kind.replace('_', ' ')} ({quoted(labels, 5)}) only in its totals, with gross losses of "
                f"{exact(amounts_of(rows, 'either').sum())}. Fill the labels in, or map them under "
                f"[{kind}s], and run again."
            )
            notes.append(Note("c17_unlabelled", text))
    return notes


def parts_of(postings: pd.DataFrame, line: int) -> pd.DataFrame:
    """Each event's amounts in one line, or whole."""
    own = postings if line == TOTAL else postings[postings["line"] == line]
    events, first, which = np.unique(own["event"].to_numpy(), return_index=True, return_inverse=True)
    sums = {name: np.bincount(which, own[name], len(events)).astype(float) for name in _AMOUNTS}
    sums = {name: np.where(np.abs(values) < SLACK, 0.0, values) for name, values in sums.items()}
    return pd.DataFrame({"type": own["type"].to_numpy()[first], **sums}, index=events)


def row_rules(parts: pd.DataFrame, line: int, per_euro: float) -> dict[str, tuple[str, np.ndarray, str]]:
    """For each row of a line: the amounts that it rests on, the events in it, and how they are summed up."""
    new, adjustment = parts["new"].to_numpy(), parts["adjustment"].to_numpy()
    largest = np.maximum(new, adjustment) > 0
    rules = {
        f"0{line}10": ("new", new > 0, "count"),
        f"0{line}20": ("new", new != 0, "sum"),
        f"0{line}30": ("adjustment", adjustment != 0, "count"),
        f"0{line}40": ("adjustment", adjustment != 0, "sum"),
        f"0{line}50": ("either", largest, "largest"),
        f"0{line}60": ("either", largest, "five largest"),
        f"0{line}70": ("recovery", parts["recovery"].to_numpy() != 0, "sum"),
        f"0{line}80": ("insurance", parts["insurance"].to_numpy() != 0, "sum"),
    }
    if line == TOTAL:
        size = np.searchsorted(np.array(SIZES) * per_euro - SLACK, new, "right")
        for number in range(1, len(SIZES) + 1):
            rules |= {
                f"091{number}": ("new", size == number, "count"),
                f"092{number}": ("new", size == number, "sum"),
            }
        for digit, chosen in (("5", adjustment > 0), ("6", adjustment < 0)):
            rules |= {
                f"093{digit}": ("adjustment", chosen, "count"),
                f"094{digit}": ("adjustment", chosen, "sum"),
            }
    return dict(sorted(rules.items()))


def amounts_of(rows: pd.DataFrame, name: str) -> np.ndarray:
    """One kind of amount. "either" is the new loss or the adjustment, as no event has both."""
    return (
        rows["new"].to_numpy() + rows["adjustment"].to_numpy() if name == "either" else rows[name].to_numpy()
    )


def in_cell(parts: pd.DataFrame, rule: tuple[str, np.ndarray, str], column: str) -> np.ndarray:
    """The positions in `parts` of the events behind one cell."""
    name, chosen, summary = rule
    kind = TYPE_COLUMNS.index(column)
    rows = np.flatnonzero(
        chosen if column == TYPE_COLUMNS[-1] else chosen & (parts["type"].to_numpy() == kind)
    )
    if most := {"largest": 1, "five largest": 5}.get(summary):
        rows = rows[np.argsort(-amounts_of(parts, name)[rows], kind="stable")[:most]]
    return rows


def c17_01(postings: pd.DataFrame, start: dt.date, end: dt.date, per_euro: float) -> C1701:
    rows: dict[str, dict[str, float | None]] = {}
    for line in range(TOTAL + 1):
        parts = parts_of(postings, line)
        for code, rule in row_rules(parts, line, per_euro).items():
            cells = {column: in_cell(parts, rule, column) for column in TYPE_COLUMNS}
            amounts = amounts_of(parts, rule[0])
            rows[code] = {
                column: len(events) if rule[2] == "count" else round(float(amounts[events].sum()), 2) + 0.0
                for column, events in cells.items()
            }
        thresholds = postings["threshold"][(postings["line"] == line) | (line == TOTAL)].dropna()
        rows[f"0{line}20"] |= {
            "0090": float(thresholds.min()) if len(thresholds) else None,
            "0100": float(thresholds.max()) if thresholds.nunique() > 1 else None,
        }
    return C1701(start, end, rows)


def large_events(postings: pd.DataFrame, per_euro: float) -> pd.DataFrame:
    """The largest new event of each type and the ten largest of the rest, from €100,000 up."""
    parts = parts_of(postings, TOTAL)
    large = parts[parts["new"] >= LARGE_EVENT * per_euro - SLACK].sort_values(
        "new", ascending=False, kind="stable"
    )
    is_first = ~large["type"].duplicated() & (large["type"] >= 0)
    return large[is_first | ((~is_first).cumsum() <= 10)]


def c17_02(ledger: Ledger, postings: pd.DataFrame, start: dt.date, end: dt.date, per_euro: float) -> C1702:
    rows, large = [], large_events(postings, per_euro)
    postings = postings[postings["event"].isin(large.index)]
    entities = ledger.labels("legal_entity")
    for event in large.itertuples():
        own = postings[postings["event"] == event.Index]
        cells = ledger.postings.iloc[own.index].sort_values("date", kind="stable")
        by_line = np.bincount(own["line"] + 1, own["new"], len(LINES) + 1)[1:]
        by_entity = own["new"].groupby(entities[own.index], observed=True).sum()
        rows.append(
            {
                "0010": _first(cells, "event_id") or f"{cells['file'].iloc[0]} row {cells['row'].iloc[0]}",
                "0020": _first(cells, "date"),
                "0030": _first(cells, "occurrence_date"),
                "0040": _first(cells, "detection_date"),
                "0050": int(event.type) + 1 if event.type >= 0 else None,
                "0060": round(event.new, 2),
                "0070": round(event.new - own["all_recovery"].sum(), 2),
                **{f"{80 + 10 * line:04}": round(float(amount), 2) for line, amount in enumerate(by_line)},
                "0170": by_entity.idxmax() if len(by_entity) else None,
                "0181": None,
                "0185": None,
                "0190": None,
                "0200": _first(cells, "description"),
            }
        )
    return C1702(start, end, tuple(rows))


def _first(postings: pd.DataFrame, name: str) -> Any:
    known = postings[name].dropna()
    value = known.iloc[0] if len(known) else None
    return value.date() if isinstance(value, pd.Timestamp) else value
