"""A table whose columns are known by their fields."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from opcap.core.notes import Note
from opcap.extracts.extract import no_labels
from opcap.extracts.headers import numbered
from opcap.extracts.taxonomy import relabelled
from opcap.tables.grid import Mask, TextColumn
from opcap.tables.numbers import Mark, NumberColumn, Numbers, number_column
from opcap.tables.table import TextTable

Level = Literal["info", "warning", "major"]


@dataclass(eq=False)
class Fields:
    """The position of each field that a table has, its parsed numbers, and the notes made on it."""

    table: TextTable
    found: dict[str, int]
    stated_mark: Mark | None = None
    notes: list[Note] = field(default_factory=list)
    _numbers: dict[tuple[str, Mark | None], Numbers] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.found

    def header(self, *names: str) -> str:
        """The header of the first of these fields that the table has; empty if it has none."""
        return next((self.table.headers[self.found[name]] for name in names if name in self), "")

    def column(self, name: str) -> TextColumn:
        return self.table.columns[self.found[name]]

    def note(self, code: str, text: str, level: Level = "warning") -> None:
        self.notes.append(Note(code, f"{self.table.grid.name}: {text}", level))

    @cached_property
    def money_columns(self) -> dict[str, NumberColumn]:
        """The fields that hold money, taken apart but not yet read with a decimal mark."""
        names = [*numbered("amount", self.found), "gross_loss", "debit", "credit", "provision", "threshold"]
        names += [*numbered("recovery", self.found), *numbered("insurance_recovery", self.found)]
        return {
            name: number_column(self.column(name), stated=self.stated_mark) for name in names if name in self
        }

    def numbers(self, name: str, mark: Mark | None) -> Numbers:
        """A field of money; all missing if the table lacks it."""
        if name not in self:
            return Numbers(np.broadcast_to(np.nan, len(self.table)), np.zeros(len(self.table), bool))
        if (name, mark) not in self._numbers:
            self._numbers[name, mark] = self.money_columns[name].read(mark)
        return self._numbers[name, mark]

    def labels(self, name: str) -> pd.Series:
        if name not in self:
            return no_labels(len(self.table))
        texts, which = self.column(name).distinct
        is_missing = TextColumn.of(texts).is_missing()
        names = [None if missing else text for text, missing in zip(texts, is_missing, strict=True)]
        return relabelled(pd.Series(pd.Categorical.from_codes(which, range(len(texts)))), names)

    def labelled(self, name: str, meaning: Callable[[str], object], wanted: object) -> Mask:
        """The rows whose label in a field has this meaning."""
        texts, which = self.column(name).distinct
        return np.array([meaning(text) == wanted for text in texts], bool)[which]

    def shares_its_id(self) -> Mask:
        if "event_id" not in self:
            return np.zeros(len(self.table), bool)
        which = self.column("event_id").distinct[1]
        return np.bincount(which)[which] > 1
