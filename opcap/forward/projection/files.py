"""The three files: the paths of a plan, the history and futures of drivers, and limits."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from pathlib import Path
from statistics import fmean

from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.scope import SCOPE_COLUMNS, Scope
from opcap.extracts.extract import Extract
from opcap.extracts.settings import ExtractSettings
from opcap.extracts.sheets import Layout, Row, read_sheet
from opcap.forward.sheets import figure, read_entries
from opcap.tables.record import Recorded
from opcap.tables.source import SourceFile
from opcap.tables.words import fold, quoted

BASELINE = "baseline"
_MOST_PATHS, _MOST_DRIVERS, _MOST_LIMITS, _LARGEST_MULTIPLIER = 12, 6, 200, 1000
_SHARED = Layout("opcap.forward", ())


@dataclass(frozen=True)
class _ProjectionLayout(Layout):
    """Knows the scope by the names that the other forward-looking tables use."""

    #: Headers that stand for themselves.
    drivers: tuple[str, ...] = ()

    def meaning(self, header: str) -> str | None:
        if header in self.drivers:
            return header
        shared = _SHARED.meaning(header)
        return super().meaning(header) or (shared if shared in (*SCOPE_COLUMNS, "name", "currency") else None)


_LAYOUT = _ProjectionLayout(
    "opcap.forward.projection", ("path", "name", *SCOPE_COLUMNS), ("date",), has_totals=False
)


@dataclass(frozen=True)
class Shock:
    """One row of a plan: multipliers on a scope's number and size of losses, for some quarters."""

    path: str
    first: int
    #: None runs to the end of the projection.
    last: int | None
    scope: Scope
    frequency: float
    severity: float
    #: The file and the row, for messages.
    place: str

    def holds_in(self, quarter: int) -> bool:
        return self.first <= quarter <= (self.last or quarter)


@dataclass(frozen=True)
class Plan(Recorded):
    source: SourceFile
    shocks: tuple[Shock, ...]
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class DriverValues:
    """Each driver's value in one calendar quarter, of the history or of a path."""

    path: str | None
    #: Four times the year, plus 0 to 3.
    quarter: int
    values: tuple[float, ...]
    place: str


@dataclass(frozen=True)
class Drivers(Recorded):
    source: SourceFile
    names: tuple[str, ...]
    rows: tuple[DriverValues, ...]
    notes: tuple[Note, ...] = ()

    def of(self, path: str | None) -> dict[int, DriverValues]:
        """By quarter; None gives the history."""
        return {row.quarter: row for row in self.rows if row.path == path}


@dataclass(frozen=True)
class Limit:
    """A limit on a scope's net losses in a calendar year."""

    name: str
    scope: Scope
    limit: float
    #: The amount from which the limit's use is warned of.
    warn_at: float | None
    #: The most that one event may cost in the year.
    single_loss: float | None


@dataclass(frozen=True)
class LossLimits(Recorded):
    source: SourceFile
    limits: tuple[Limit, ...]
    currencies: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()


def quarter_name(quarter: int) -> str:
    return f"{quarter // 4} Q{quarter % 4 + 1}"


def read_plan(path: Path, settings: ExtractSettings, extract: Extract | None = None) -> Plan:
    """A blank quarter is the first or the last of the projection, and a blank multiplier is 1."""
    columns = ("from_quarter", "to_quarter", "frequency", "severity")
    table = read_entries(path, ("path",), columns, settings, extract, _LAYOUT)
    names: dict[str, str] = {}
    shocks, notes = [_shock(row, scope, names) for row, scope in table.rows], list(table.notes)
    for name in names.values():
        own = [shock for shock in shocks if shock.path == name]
        _check_no_gap(own)
        notes += list(_overlap_notes(own))[:1]
    return Plan(table.source, tuple(shocks), tuple(notes))


def _path_name(row: Row, names: dict[str, str]) -> str:
    """A path keeps its first spelling, which `names` remembers."""
    text = row.texts["path"]
    name = names.setdefault(text.casefold(), BASELINE if fold(text) == BASELINE else text)
    if len(names) > _MOST_PATHS:
        raise InputError(f"{row.place}: there are over {_MOST_PATHS} paths, which is the limit. Drop some.")
    return name


def _shock(row: Row, scope: Scope, names: dict[str, str]) -> Shock:
    if not row.texts["path"]:
        raise InputError(f"{row.place}: the path is blank. Name the path in every row.")
    if not {"frequency", "severity"} & set(row.numbers):
        raise InputError(
            f"{row.place} has neither a frequency nor a severity. Give a multiplier, or 1 for no change."
        )
    for name, value in row.numbers.items():
        if name.endswith("quarter") and not (value >= 1 and value.is_integer() and value < 1000):
            raise InputError(
                f"{row.place}: {name} is {value:g}. Count the quarters from 1, which follows the as-of date."
            )
        if not name.endswith("quarter") and not 0 <= value <= _LARGEST_MULTIPLIER:
            raise InputError(
                f"{row.place}: {name} is {value:g}, and a multiplier must be from 0 to "
                f"{_LARGEST_MULTIPLIER:,}. Write a fall of 20% as 0.8, and a rise of 20% as 1.2."
            )
    first, last = int(row.numbers.get("from_quarter", 1)), int(row.numbers.get("to_quarter", 0)) or None
    if last and last < first:
        raise InputError(f"{row.place}: to_quarter is {last}, before from_quarter {first}. Swap them.")
    frequency, severity = (row.numbers.get(name, 1.0) for name in ("frequency", "severity"))
    return Shock(_path_name(row, names), first, last, scope, frequency, severity, row.place)


def _check_no_gap(shocks: Sequence[Shock]) -> None:
    """A gap is a quarter between two rows of one scope, about which no row of the path says anything."""
    earliest: dict[Scope, int] = {}
    for shock in sorted(shocks, key=lambda each: each.first):
        between = range(earliest.setdefault(shock.scope, shock.first), shock.first)
        if gap := [quarter for quarter in between if not any(each.holds_in(quarter) for each in shocks)]:
            which = f"quarter {gap[0]}" if len(gap) == 1 else f"quarters {gap[0]} to {gap[-1]}"
            raise InputError(
                f'{shock.place}: the path "{shock.path}" has a gap before this row, in {which}. Correct the '
                "quarters, or fill the gap with a row whose multipliers are 1."
            )


def _overlap_notes(shocks: Sequence[Shock]) -> Iterator[Note]:
    for one, other in combinations(shocks, 2):
        quarter = max(one.first, other.first)
        is_twice = 1 not in (one.frequency, other.frequency) or 1 not in (one.severity, other.severity)
        if one.scope == other.scope and one.holds_in(quarter) and other.holds_in(quarter) and is_twice:
            text = (
                f"{one.place} and {other.place} both shock {one.scope.title} in quarter {quarter} of the "
                f'path "{one.path}". Their multipliers are multiplied together.'
            )
            yield Note("plan_rows_overlap", text)


def read_drivers(path: Path, settings: ExtractSettings, extract: Extract | None = None) -> Drivers:
    """Every further column of figures is a driver. Several rows in one quarter are averaged."""
    names = tuple(read_sheet(path, _LAYOUT, ("date",), ("path",), settings).unread_figures)
    sheet = read_sheet(path, replace(_LAYOUT, drivers=names), ("date",), ("path", *names), settings)
    file, notes = sheet.source.name, list(sheet.notes)
    if scoped := [header for header in sheet.unread if _LAYOUT.meaning(header) in SCOPE_COLUMNS]:
        raise InputError(
            f"{file}: the column {quoted(scoped)} cannot be honoured, since drivers act on the whole bank. "
            "Remove it, and shock a part in the plan."
        )
    if not 0 < len(names) <= _MOST_DRIVERS:
        raise InputError(
            f"{file} has {len(names)} columns of figures beside the date. Give from 1 to {_MOST_DRIVERS} "
            "drivers; forty quarters support one or two."
        )
    if sheet.unread:
        text = f"{file}: taken for remarks, which change nothing: {quoted(sheet.unread)}."
        notes.append(Note("columns_as_remarks", text, "info"))
    grouped = _by_path_and_quarter(sheet.rows, names)
    rows = [
        DriverValues(name, quarter, tuple(fmean(row.numbers[x] for row in own) for x in names), own[0].place)
        for name, quarters in grouped.items()
        for quarter, own in sorted(quarters.items())
    ]
    if None not in grouped:
        raise InputError(f"{rows[0].place}: every row has a path. Add the history, in rows without one.")
    if len(grouped) == 1:
        raise InputError(
            f"{rows[-1].place}: the history ends here, and {quoted(names)} has no future. Add rows with a "
            "path, such as baseline, for the quarters to project."
        )
    for before, row in pairwise(rows):
        if before.path == row.path and row.quarter > before.quarter + 1:
            whose = f'the path "{row.path}"' if row.path else "the history"
            raise InputError(
                f"{row.place}: {whose} has a gap before this row, from {quarter_name(before.quarter + 1)}. "
                "Give a row for every quarter."
            )
    return Drivers(sheet.source, names, tuple(rows), tuple(notes))


def _by_path_and_quarter(rows: Sequence[Row], names: Sequence[str]) -> dict[str | None, dict[int, list[Row]]]:
    grouped: dict[str | None, dict[int, list[Row]]] = defaultdict(lambda: defaultdict(list))
    paths: dict[str, str] = {}
    for row in rows:
        if not (day := row.dates.get("date")):
            raise InputError(f"{row.place}: the date is blank. Give a day in the quarter, as 2026-03-31.")
        is_future = fold(row.texts.get("path", "")) not in ("", "history", "actual")
        name = _path_name(row, paths) if is_future else None
        if blank := [each for each in names if each not in row.numbers]:
            lack = f'no future on the path "{name}"' if name else "no value"
            raise InputError(f"{row.place}: the driver {quoted(blank)} has {lack} for {day}. Fill it in.")
        own = grouped[name][4 * day.year + (day.month - 1) // 3]
        if twin := next((other for other in own if other.dates == row.dates), None):
            raise InputError(f"{row.place}: {day} is also the date of {twin.place}. Keep one of them.")
        own.append(row)
    return dict(grouped)


def read_limits(path: Path, settings: ExtractSettings, extract: Extract | None = None) -> LossLimits:
    table = read_entries(path, ("name", "limit"), ("warn_at", "single_loss"), settings, extract, _LAYOUT)
    if len(table.rows) > _MOST_LIMITS:
        raise InputError(f"{table.source.name} has over {_MOST_LIMITS} limits, which is the most. Drop some.")
    limits: dict[str, Limit] = {}
    for row, scope in table.rows:
        if not (name := row.texts["name"]) or name in limits:
            problem = f'"{name}" is used twice' if name else "is blank"
            raise InputError(f"{row.place}: the name {problem}. Give each limit a name of its own.")
        limit = figure(row, "limit", "a limit")
        single = figure(row, "single_loss", "a limit") if "single_loss" in row.numbers else None
        limits[name] = Limit(name, scope, limit, _warning_amount(row, limit), single)
    return LossLimits(table.source, tuple(limits.values()), table.currencies, table.notes)


def _warning_amount(row: Row, limit: float) -> float | None:
    """Up to 1 it is a share of the limit, and otherwise an amount."""
    if "warn_at" not in row.numbers:
        return None
    value = figure(row, "warn_at", "a warning", below=math.inf)
    if value > max(limit, 1) or 1 < value <= min(100, limit / 100):
        raise InputError(
            f"{row.place}: warn_at is {value:,.10g}. Give a share of the limit, as 0.8 or 80%, or an amount "
            "below the limit."
        )
    return value * limit if value <= 1 else value
