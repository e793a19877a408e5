"""What each column of a table holds, judged by its cells."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from opcap.core.arrays import Dates, Floats
from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.extracts import labels
from opcap.extracts.applying.fields import Level
from opcap.extracts.headers import says, split_header
from opcap.tables.currencies import currency_named
from opcap.tables.dates import SPANS, date_column
from opcap.tables.grid import Positions, TextColumn
from opcap.tables.numbers import Mark, number_column
from opcap.tables.table import TextTable
from opcap.tables.words import quoted

_SAMPLED_ROWS = 5_000
_MOST_LABELS = 80
#: Fewer values say little about what a column is.
ENOUGH = 8
#: Columns beyond these are known by their headers alone.
_MOST_PROFILED = 300


@dataclass(frozen=True, eq=False)
class ColumnProfile:
    """One column. All the columns of a table are sampled at the same rows, so that they can be compared."""

    position: int
    header: str
    column: TextColumn
    rows: Positions
    mark: Mark | None

    def says(self, *ideas: str) -> bool:
        return says(self.header, *ideas)

    @cached_property
    def sample(self) -> TextColumn:
        return self.column[self.rows]

    @cached_property
    def filled(self) -> TextColumn:
        """Some cells that are not missing, also where the sample has none."""
        cells = self.sample.filled_sample()
        return cells if len(cells) or len(self.rows) == len(self.column) else self.column.filled_sample()

    @cached_property
    def labels(self) -> dict[str, int]:
        """The rows of each label in the whole column; empty if it has too many different cells."""
        if len(self.sample.distinct[0]) > _MOST_LABELS or len(self.column.distinct[0]) > 3 * _MOST_LABELS:
            return {}
        texts, which = self.column.distinct
        counts, is_missing = np.bincount(which, minlength=len(texts)), TextColumn.of(texts).is_missing()
        return {
            text: int(count)
            for text, count, missing in zip(texts, counts, is_missing, strict=True)
            if not missing and text != self.header
        }

    def share(self, chosen: list[str]) -> float:
        """The share of the labelled rows that have one of these labels."""
        return sum(self.labels[label] for label in chosen) / max(sum(self.labels.values()), 1)

    @cached_property
    def is_numeric(self) -> bool:
        if not len(self.filled) or self.filled.matches(r"\d").mean() < 0.5:
            return False
        return bool(number_column(self.filled, stated=self.mark).read().is_unreadable.mean() < 0.5)

    @cached_property
    def values(self) -> Floats:
        """The sample's numbers, NaN where there is none."""
        numbers = number_column(self.sample, stated=self.mark)
        grouping: Mark = "," if numbers.doubtful_mark == "." else "."
        return numbers.read(
            self.mark or numbers.proven_mark or (grouping if numbers.looks_grouped else None)
        ).values

    @cached_property
    def sizes(self) -> Floats:
        """The sample's numbers without their signs, and 0 where there is none."""
        return np.nan_to_num(np.abs(self.values))

    @cached_property
    def is_flag(self) -> bool:
        """Whether it holds yes and no, or 1 and 0. A few amounts among many zeros are no flag."""
        if len(self.labels) > 6 or any(
            re.search(r"[1-9].*\d", one) and not labels.flag(one) for one in self.labels
        ):
            return False
        return self.share([one for one in self.labels if labels.flag(one) is not None]) > 0.95

    @cached_property
    def is_rating(self) -> bool:
        """Whether it holds small whole numbers that repeat, as a score or a count does."""
        sizes = self.sizes[self.sizes > 0] if self.is_numeric else np.zeros(0)
        is_small = len(sizes) >= ENOUGH and np.quantile(sizes, 0.95) <= 10 and not (sizes % 1).any()
        return bool(is_small and len(np.unique(sizes)) <= len(sizes) / 2)

    @cached_property
    def may_be_money(self) -> bool:
        """Whether it holds numbers that nothing marks as a count, a code, a date or another unit."""
        if (
            not self.is_numeric
            or self.is_flag
            or self.is_rating
            or self.says("no_money")
            or "%" in self.header
        ):
            return False
        if split_header(self.header).has_other_unit and not says(
            re.split(r"[(\[]", self.header)[-1],
            "original",
            "converted",
            "net",
            "gross",
            "currency",
            "insurance",
            "recovery",
        ):
            return False
        sizes = self.sizes[self.sizes > 0]
        is_run = len(sizes) >= 4 and np.mean(np.abs(np.diff(sizes)) == 1) > 0.6
        is_narrow = len(sizes) >= ENOUGH and not (sizes % 1).any() and sizes.max() < 1.5 * sizes.min()
        return not is_run and not is_narrow

    @cached_property
    def is_money(self) -> bool:
        """Whether it holds enough different numbers, spread as widely as losses are."""
        sizes = np.unique(self.sizes[self.sizes > 0]) if self.may_be_money else np.zeros(0)
        return len(sizes) >= ENOUGH and sizes[-1] >= 3 * sizes[0] and sizes[-1] > 1.7 * np.median(sizes)

    @cached_property
    def date_span(self) -> str | None:
        """ "day", "month", "year" and so on, if most cells can be read as dates."""
        spans = date_column(self.filled).spans() if len(self.filled) else np.array([-1])
        return SPANS[np.bincount(spans[spans >= 0]).argmax()] if np.mean(spans >= 0) > 0.5 else None

    @cached_property
    def is_dates(self) -> bool:
        """Whether it holds days or months that are written as such, and not as plain numbers."""
        if self.date_span not in ("day", "month"):
            return False
        return not self.is_numeric or bool(self.filled.matches(r"^(?:19|20)\d\d[01]\d[0-3]\d$").mean() > 0.9)

    def dates(self, rows: Positions) -> Dates:
        """The dates on these rows, in a guessed order of day and month. They serve only for comparisons."""
        column = date_column(self.column[rows])
        return column.read(column.proven_day_first is not False)

    @cached_property
    def currencies(self) -> dict[str, str]:
        """The currency of each label, if that is what the column holds."""
        common = sorted(self.labels, key=self.labels.__getitem__, reverse=True)
        is_called = self.says("currency")
        if not common or (self.is_numeric and not is_called) or not any(map(currency_named, common[:3])):
            return {}
        named = {label: code for label in common if (code := currency_named(label))}
        # "FR" is also a country, "ALL" and "Real" are also words, and "R" is anything.
        plain = [
            label
            for label in named
            if label.lower() not in ("all", "top", "try", "real", "won", "sol", "cop")
            and (len(label) > 2 or not label.isalpha())
        ]
        is_settled = bool(plain) or common == ["COP"]
        return (
            named
            if self.share(list(named)) >= (0.5 if is_called else 0.85) and (is_called or is_settled)
            else {}
        )


@dataclass
class ColumnMatching:
    """The field that each column of a table holds, as it is being worked out."""

    table: TextTable
    stated: Mapping[str, str]
    mark: Mark | None
    found: dict[str, int] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    #: Why a column was read, or left unread, as it was.
    remarks: dict[int, str] = field(default_factory=dict)
    #: The fields that no header named.
    inferred: set[str] = field(default_factory=set)
    #: Fields that stay unread although a header or the cells suggest one.
    declined: set[str] = field(default_factory=set)
    #: The currency of the amount, where it was converted from `original_amount`.
    converted_into: str | None = None

    @cached_property
    def profiles(self) -> list[ColumnProfile]:
        rows = sampled_rows(self.table)
        pairs = enumerate(zip(self.table.headers, self.table.columns, strict=True))
        return [
            ColumnProfile(position, header, column, rows, self.mark) for position, (header, column) in pairs
        ]

    def first(self, *fields: str) -> ColumnProfile | None:
        return next((self.profiles[self.found[name]] for name in fields if name in self.found), None)

    def unread(self) -> list[ColumnProfile]:
        """The columns that are neither read nor explained by a remark."""
        taken = {*self.found.values(), *self.remarks}
        return [one for one in self.profiles[:_MOST_PROFILED] if one.position not in taken]

    def is_open(self, name: str) -> bool:
        return name not in self.found and name not in self.stated

    def note(self, code: str, text: str, level: Level = "warning") -> None:
        self.notes.append(Note(code, f"{self.table.grid.name}: {text}", level))

    def read(self, name: str, column: ColumnProfile, because: str, level: Level) -> None:
        """Take a column for a field by its cells, and say so."""
        self.found[name], self.remarks[column.position] = column.position, because
        self.inferred.add(name)
        text = (
            f'"{column.header}" was taken as the {name.replace("_", " ")}: '
            f'{because}. To confirm that, give --column "{name}={self.table.name_of(column.position)}"; '
            f'to leave it unread, --column "{name}=".'
        )
        self.note("column_inferred", text, level)

    def warn_unread(
        self,
        name: str,
        column: ColumnProfile,
        because: str,
        code: str = "column_unread",
        kept: ColumnProfile | None = None,
    ) -> None:
        """Warn that a column which stays unread could change the figures. `kept` is read in its place."""
        kept = kept or self.first(name)
        self.remarks[column.position] = because
        if not kept:
            self.declined.add(name)
        text = (
            f'"{column.header}" is not read, but {because}. If it is the '
            f'{name.replace("_", " ")}, give --column "{name}={self.table.name_of(column.position)}"'
        )
        if kept:
            text += f'; if not, --column "{name}={self.table.name_of(kept.position)}".'
        else:
            text += f'; if not, --column "{name}=".'
        self.note(code, text, "major")

    def ambiguity_error(self, name: str, rivals: list[ColumnProfile]) -> InputError:
        lines = [
            f'  --column "{name}={self.table.name_of(one.position)}"    '
            f"(holds {quoted(one.column.filled_sample(3).cells()[:3])})"
            for one in rivals[:20]
        ]
        return InputError(
            f"{self.table.grid.name} has several columns that could be the {name.replace('_', ' ')}. "
            "Choose one:\n" + "\n".join(lines)
        )


def sampled_rows(table: TextTable) -> Positions:
    return np.arange(0, len(table), max(1, len(table) // _SAMPLED_ROWS))


def without_copies(columns: list[ColumnProfile]) -> list[ColumnProfile]:
    """The columns that are neither empty nor copies of an earlier one."""
    kept: list[ColumnProfile] = []
    for one in columns:
        is_empty = one.column[:100].is_missing().all() and one.column.is_missing().all()
        if not is_empty and not any(one.column.text.equals(other.column.text) for other in kept):
            kept.append(one)
    return kept
