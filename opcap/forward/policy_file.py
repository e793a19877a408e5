"""The insurance policies of a file."""

import datetime as dt
import math
from dataclasses import dataclass
from pathlib import Path

from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.scope import Scope
from opcap.extracts.extract import Extract
from opcap.extracts.settings import ExtractSettings
from opcap.extracts.sheets import Row
from opcap.forward.sheets import read_entries
from opcap.tables.record import Recorded
from opcap.tables.source import SourceFile

_AMOUNTS = ("deductible", "limit", "aggregate_deductible", "aggregate_limit")
_SHARES = ("share", "payment_probability")
#: A policy counts in full with this many days of cover left, and not at all with the second.
_FULL_TERM, _NO_TERM = 365, 90
#: Each policy is simulated loss by loss.
_MOST_POLICIES = 40


@dataclass(frozen=True)
class Policy:
    """The terms of one policy. A limit is the most that is paid, and None is no limit."""

    name: str
    #: The cells that it covers. Its yearly terms hold for them together.
    scopes: tuple[Scope, ...] = (Scope(),)
    deductible: float = 0.0
    limit: float | None = None
    aggregate_deductible: float = 0.0
    aggregate_limit: float | None = None
    share: float = 1.0
    payment_probability: float = 1.0
    expires: dt.date | None = None

    @property
    def has_yearly_terms(self) -> bool:
        return self.aggregate_deductible > 0 or self.aggregate_limit is not None

    @property
    def most_per_loss(self) -> float:
        return math.inf if self.limit is None else self.limit

    def most_per_year(self, as_of: dt.date) -> float:
        """The most that it is counted as paying in a year."""
        counted = self.share * self.term_factor(as_of)
        return counted * (self.aggregate_limit or math.inf) if counted else 0.0

    def covers(self, scope: Scope) -> bool:
        return any(own.covers(scope) for own in self.scopes)

    def term_factor(self, as_of: dt.date) -> float:
        """The share of its recoveries that count, which falls to nothing as the end of the cover nears."""
        days = _FULL_TERM if self.expires is None else (self.expires - as_of).days
        return min(max((days - _NO_TERM) / (_FULL_TERM - _NO_TERM), 0.0), 1.0)


@dataclass(frozen=True)
class Policies(Recorded):
    source: SourceFile
    policies: tuple[Policy, ...]
    currencies: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()


def read_policies(path: Path, settings: ExtractSettings, extract: Extract | None = None) -> Policies:
    """Rows of one name are one policy that covers several cells, so they must agree in their terms."""
    table = read_entries(path, ("name",), (*_AMOUNTS, *_SHARES, "expires"), settings, extract)
    named: dict[str, list[tuple[Row, Scope]]] = {}
    for row, scope in table.rows:
        _check(row)
        rows = named.setdefault(row.texts["name"], [])
        if rows and (row.numbers, row.dates) != (rows[0][0].numbers, rows[0][0].dates):
            raise InputError(
                f'{row.place}: "{row.texts["name"]}" has other terms than in {rows[0][0].place}. Rows of '
                "one name "
                "are one policy for several cells; give another policy another name."
            )
        rows.append((row, scope))
    if len(named) > _MOST_POLICIES:
        raise InputError(
            f"{table.source.name} has over {_MOST_POLICIES} policies, which is the limit. Merge some."
        )
    policies = (
        Policy(
            name,
            tuple(scope for _, scope in rows),
            **rows[0][0].numbers,
            expires=rows[0][0].dates.get("expires"),
        )
        for name, rows in named.items()
    )
    return Policies(table.source, tuple(policies), table.currencies, table.notes)


def _check(row: Row) -> None:
    if not row.texts["name"]:
        raise InputError(f"{row.place}: the name is blank. Give the policy one.")
    for name in _SHARES:
        if name in row.placeholders:
            raise InputError(
                f'{row.place}: {name} is "{row.placeholders[name]}". Give it, or leave it blank for 100%.'
            )
    if not row.numbers:
        raise InputError(
            f'{row.place}: "{row.texts["name"]}" has no terms, so it would pay every loss in full. Give its '
            "deductible, 0 if there is none, or delete the row."
        )
    for name, value in row.numbers.items():
        if name in _SHARES and not 0 <= value <= 1:
            raise InputError(
                f"{row.place}: {name} is {value:g}, and must be from 0 to 1. Write 80% as 0.8 or 80%."
            )
        if value < 0 or (value == 0 and name.endswith("limit")):
            remedy = "Leave it blank for no limit." if name.endswith("limit") else "Correct it."
            raise InputError(f"{row.place}: {name} is {value:,.10g}, and must be above zero. {remedy}")
