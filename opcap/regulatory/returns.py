"""The supervisory returns of a book, and the postings behind any of their cells."""

import datetime as dt
import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.core.wording import counted
from opcap.extracts.taxonomy import label_key
from opcap.losses.book import Book
from opcap.losses.collection import event_thresholds
from opcap.losses.conversion import in_currency
from opcap.losses.window import years_back
from opcap.prices.rates import ExchangeRates
from opcap.regulatory import corep, pillar3
from opcap.regulatory.basel3 import Basel3, basel3, ledger_history, thresholds_rate
from opcap.regulatory.capital import check_currency
from opcap.regulatory.exclusion_effects import ExclusionEffect, exclusion_effects
from opcap.regulatory.inputs import RegulatoryInputs
from opcap.regulatory.loss_years import HISTORY_YEARS, LossYears, ledger_of
from opcap.regulatory.reconciliation import Reconciliation, reconcile
from opcap.regulatory.settings import RegulatorySettings
from opcap.tables.grid import Mask
from opcap.tables.words import quoted

TITLES = {"or1": "OR1", "or2": "OR2", "or3": "OR3", "c17_01": "C 17.01", "c17_02": "C 17.02"}
_TRACED = [
    "file",
    "row",
    "event_id",
    "date",
    "kind",
    "business_line",
    "event_type",
    "legal_entity",
    "currency",
]


@dataclass(frozen=True)
class Returns(ShortRepr):
    """A table is None if an input that it needs is missing, and `left_out` says which."""

    as_of: dt.date
    half_year: str
    legal_entity: str | None
    currency: str | None
    or1: pillar3.OR1 | None
    or2: pillar3.OR2 | None
    or3: pillar3.OR3 | None
    c17_01: corep.C1701 | None
    c17_02: corep.C1702 | None
    left_out: dict[str, str]
    loss_component: float | None
    exclusions: tuple[ExclusionEffect, ...]
    reconciliation: Reconciliation
    notes: tuple[Note, ...]


@dataclass(frozen=True, eq=False)
class Filing:
    """What the returns are made from: a book, its business indicator, and the period and entity chosen."""

    book: Book
    inputs: RegulatoryInputs
    settings: RegulatorySettings
    #: Such as "2024-H1". By default Pillar 3 is as of the book's date, and COREP for the last whole
    #: half-year.
    half_year: str | None = None
    legal_entity: str | None = None
    #: The currency of the returns, if it is not the book's, and the rates that convert the postings to it.
    currency: str | None = None
    rates: ExchangeRates | None = None

    def returns(self) -> Returns:
        (book, converting), left_out = self._converted, {}
        notes = [*self.inputs.notes, *converting]
        currency = check_currency(self.inputs, self.settings, book)
        years = one = two = three = first = second = basel = None
        if self._per_euro is None:
            need = f"It needs the {currency} per euro for its thresholds: --set regulatory.per_euro=RATE."
            left_out = dict.fromkeys(TITLES, need)
        else:
            years, per_euro = self._years, self._per_euro
            notes += years.notes(self._threshold) + self._assumptions(currency)
            if basel := self._basel():
                two, three = pillar3.or2(self.inputs.indicator, basel), pillar3.or3(basel)
            else:
                whose = f" of {self._entity}" if self._entity else ""
                left_out = dict.fromkeys(
                    ("or2", "or3"), f"It needs the business indicator{whose}: --indicator FILE."
                )
            one = pillar3.or1(years, self.settings, per_euro, basel)
            try:
                first = corep.c17_01(self._period_postings, *self._period, per_euro)
                second = corep.c17_02(years.ledger, self._period_postings, *self._period, per_euro)
                notes += corep.unlabelled_notes(years.ledger, self._period_postings)
            except corep.MissingLabels as error:
                left_out |= dict.fromkeys(("c17_01", "c17_02"), str(error))
        end = self._period[1]
        return Returns(
            self._end,
            f"{end.year}-H{end.month // 6}",
            self._entity,
            currency,
            one,
            two,
            three,
            first,
            second,
            left_out,
            ledger_history(years, self._threshold).loss_component if years else None,
            exclusion_effects(book, years, self._threshold),
            reconcile(self.book, years, one, self._among),
            tuple(notes),
        )

    def trace(self, cell: str) -> pd.DataFrame:
        """The postings behind a cell such as "OR1:5:2024" or "C17.01:0920:0080", with what each adds to it.

        Behind a count stand the postings of the events counted.
        """
        table, _, place = cell.partition(":")
        row, _, column = place.rpartition(":") if ":" in place else (place, "", "")
        key = next(
            (key for key in TITLES if re.sub(r"\W|_", "", table.lower()) == key.replace("_", "")), None
        )
        if key is None or not row:
            raise InputError(
                f'"{cell}" names no cell. Write TABLE:ROW:COLUMN, as in OR1:5:2024 or C17.01:0920:0080.'
            )
        if key == "or2" or (key == "or3" and row not in ("2", "3", "4")):
            raise InputError(f"{cell} comes from the business indicator file, and not from postings.")
        if self._per_euro is None:
            raise InputError("The thresholds need a rate: give --set regulatory.per_euro=RATE.")
        if key.startswith("or"):
            positions = np.flatnonzero(self._trace_years(key, row, column))
            amounts = self._years.ledger.net[positions]
        else:
            behind = (self._trace_c17_01 if key == "c17_01" else self._trace_c17_02)(row, column)
            positions, amounts = behind.index.to_numpy()[behind != 0], behind.to_numpy()[behind != 0]
        return (
            ledger_of(self.book)
            .postings.iloc[positions][_TRACED]
            .assign(amount=amounts)
            .reset_index(drop=True)
        )

    def _trace_years(self, key: str, row: str, column: str) -> Mask:
        years = self._years
        if key == "or3":
            return years.counted(self._threshold) & ~years.excluded()
        rows = pillar3.or1_postings(years, self._per_euro or 1.0)
        if row not in rows or column not in ("", "mean", *map(str, years.years)):
            raise InputError(
                f"OR1 has rows 1 to 10, and the columns {years.years[0]} to {years.years[-1]} and mean."
            )
        if not column.isdecimal():
            return rows[row]
        year = years.first_years(rows[row])[years.ledger.event] if row in pillar3.COUNT_ROWS else years.year
        return rows[row] & (year == years.years.index(int(column)))

    def _trace_c17_01(self, row: str, column: str) -> pd.Series:
        postings, row, column = self._period_postings, row.zfill(4), (column or "0080").zfill(4)
        line = int(row[1]) if row.isdecimal() else corep.TOTAL
        parts = corep.parts_of(postings, line)
        rules = corep.row_rules(parts, line, self._per_euro or 1.0)
        if row not in rules or column not in corep.TYPE_COLUMNS:
            raise InputError(
                f"C 17.01 has no postings behind row {row}, column {column}. Its columns are 0010 to 0080."
            )
        events = parts.index[corep.in_cell(parts, rules[row], column)]
        own = postings[postings["event"].isin(events) & ((postings["line"] == line) | (line == corep.TOTAL))]
        return pd.Series(corep.amounts_of(own, rules[row][0]), own.index)

    def _trace_c17_02(self, row: str, column: str) -> pd.Series:
        """The row is an event's id, or its place in the table."""
        postings, ledger = self._period_postings, ledger_of(self.book)
        events = corep.large_events(postings, self._per_euro or 1.0).index
        ids = ledger.postings["event_id"].iloc[ledger.grouping.first[events]].tolist()
        places = {str(place): event for place, event in enumerate(events, 1)} | dict(
            zip(ids, events, strict=True)
        )
        if row not in places:
            raise InputError(
                f'C 17.02 has {counted(len(events), "event")}, and none is "{row}". Give an id or a place.'
            )
        own, code = postings[postings["event"] == places[row]], int(column) if column.isdecimal() else 60
        if 80 <= code <= 160:
            return own["new"][own["line"] == (code - 80) // 10]
        return own["new"] - own["all_recovery"] * (code == 70)

    @cached_property
    def _converted(self) -> tuple[Book, list[Note]]:
        """The book with its ledger in the currency of the returns, and what that conversion has to say."""
        book, currency = self.book, self.currency
        if currency in (None, book.currency):
            return book, []
        notes: list[Note] = []
        ledger = in_currency(ledger_of(book), book.currency, currency, self.rates, self._end, notes)
        is_needed = (ledger.dates <= np.datetime64(self._end)) & (
            True if self._among is None else self._among
        )
        is_needed &= ledger.dates >= np.datetime64(years_back(self._end, HISTORY_YEARS))
        if (is_lacking := is_needed & ledger.lacks_rate).any():
            raise InputError(
                f"The rates convert no posting of {ledger.dates[is_lacking].min()} into {currency}. Give a "
                "file that covers all the postings with --fx."
            )
        text = (
            f"Each posting is converted into {currency} at the rate of its own date. The reconciliation to "
            f"the model, and what exclusions take off the model, stay in {book.currency}."
        )
        return replace(book, ledger=ledger, currency=currency), [
            *notes,
            Note("returns_converted", text, "info"),
        ]

    @property
    def _book(self) -> Book:
        return self._converted[0]

    @cached_property
    def _period(self) -> tuple[dt.date, dt.date]:
        """COREP's reporting period: from 1 January to the end of the half-year."""
        as_of = self.book.as_of
        if self.half_year is None:
            after = as_of + dt.timedelta(1)
            end = dt.date(after.year, 7 if after.month > 6 else 1, 1) - dt.timedelta(1)
        elif found := re.fullmatch(
            r"(?i)((?:19|20)\d\d)(?:[- ]?[HS]([12])|-(06|12)(?:-3[01])?)?", self.half_year
        ):
            is_first = found[2] == "1" or found[3] == "06"
            end = dt.date(int(found[1]), 6, 30) if is_first else dt.date(int(found[1]), 12, 31)
        else:
            raise InputError(f'"{self.half_year}" is no half-year. Write it as 2024-H1 or 2024-H2.')
        if end > as_of:
            raise InputError(
                f"That half-year ends on {end}, after the run's as-of date, {as_of}. Choose an earlier one, "
                f"or run again with --as-of {end}."
            )
        if self.half_year and np.datetime64(end) < ledger_of(self.book).dates.min():
            raise InputError(f"That half-year ends on {end}, before the first posting. Choose a later one.")
        return dt.date(end.year, 1, 1), end

    @property
    def _end(self) -> dt.date:
        return self._period[1] if self.half_year else self.book.as_of

    @cached_property
    def _per_euro(self) -> float | None:
        currency = self.inputs.currency or self._book.currency
        is_known = currency in (None, "EUR") or self.settings.per_euro is not None
        return thresholds_rate(currency, self.settings) if is_known else None

    @property
    def _threshold(self) -> float:
        return self.settings.loss_threshold * (self._per_euro or 1.0)

    @cached_property
    def _entity(self) -> str | None:
        if self.legal_entity is None:
            return None
        known = list(ledger_of(self.book).postings["legal_entity"].cat.categories)
        if not (found := [name for name in known if label_key(name) == label_key(self.legal_entity)]):
            others = f"It has {quoted(known)}." if known else 'Run again with --column "legal_entity=HEADER".'
            raise InputError(f'The run has no legal entity "{self.legal_entity}". {others}')
        return found[0]

    @cached_property
    def _among(self) -> Mask | None:
        return (
            np.asarray(ledger_of(self.book).labels("legal_entity") == self._entity) if self._entity else None
        )

    @cached_property
    def _years(self) -> LossYears:
        return LossYears.of(self._book, self.settings, self._end, self._among)

    @cached_property
    def _period_postings(self) -> pd.DataFrame:
        return corep.period_postings(
            ledger_of(self._book), *self._period, self._among, self.settings.holidays
        )

    def _basel(self) -> Basel3 | None:
        if not self.inputs.indicator:
            return None
        losses = ledger_history(self._years, self._threshold)
        return basel3(self.inputs.indicator, self.settings, losses, self._per_euro or 1.0)

    def _assumptions(self, currency: str | None) -> list[Note]:
        end, ledger, notes = self._end, ledger_of(self._book), []
        if currency is None and self.settings.per_euro is None:
            text = "No currency is stated, so the thresholds were applied as if the figures were in euros."
            notes.append(Note("euros_assumed", text))
        if (end.month, end.day) != (12, 31):
            text = (
                f"OR1's years are the twelve months to each {end:%m-%d}. For calendar years, give "
                f"--half-year {end.year - 1}-H2."
            )
            notes.append(Note("years_not_calendar", text))
        if self.inputs.indicator:
            last = max(year.year for year in self.inputs.indicator)
            if last != (end.year if end.month == 12 else end.year - 1):
                text = (
                    f"The business indicator ends in {last}, but the returns are as of {end}. "
                    "regulatory.year chooses its years."
                )
                notes.append(Note("years_differ", text))
        if self._entity and (blank := int(ledger.labels("legal_entity").isna().sum())):
            text = f"{counted(blank, 'posting')} without a legal entity are in the returns of none."
            notes.append(Note("entity_blank", text))
        if np.isnan(event_thresholds(ledger)).all():
            text = "No collection threshold is stated, so C 17.01 counts every event and has no thresholds."
            notes.append(Note("threshold_unstated", text, "info"))
        return notes
