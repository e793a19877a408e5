"""The money columns of one table as they stand, before any is added to or taken from another."""

import numpy as np

from opcap.core.arrays import Floats
from opcap.core.notes import Note
from opcap.extracts.columns import numbered
from opcap.extracts.profiles import Level, Matching
from opcap.extracts.settings import ExtractSettings
from opcap.tables.choices import read_amounts
from opcap.tables.grid import Mask
from opcap.tables.numbers import Numbers


class StatedMoney:
    """Each money field of a table, as numbers, and where to leave notes on how they were taken."""

    def __init__(self, matching: Matching, settings: ExtractSettings, notes: list[Note]) -> None:
        self.matching, self.settings, self.notes = matching, settings, notes
        table, self.found = matching.table, matching.found
        fields = ["amount", "gross_loss", "debit", "credit", "provision", "threshold"]
        fields += [*numbered("recovery", self.found), *numbered("insurance_recovery", self.found)]
        self.headers = {name: table.headers[self.found[name]] for name in fields if name in self.found}
        keys = {name: matching.name_of(self.found[name]) for name in self.headers}
        columns = {keys[name]: table.columns[self.found[name]] for name in self.headers}
        read = read_amounts(table.grid, columns, settings.decimal_mark, notes)
        self.numbers = {name: read[key] for name, key in keys.items()}
        self.absent = Numbers(np.broadcast_to(np.nan, len(table)), np.zeros(len(table), bool))

    def column(self, name: str) -> Numbers:
        return self.numbers.get(name, self.absent)

    def note(self, code: str, text: str, level: Level = "warning") -> None:
        self.notes.append(Note(code, f"{self.matching.table.grid.name}: {text}", level))


def usual_sign(values: Floats) -> float:
    return -1.0 if (values < 0).sum() > (values > 0).sum() else 1.0


def signed(values: Floats, sign: float) -> Floats:
    return values if usual_sign(values) == sign else -values


def sum_known(*columns: Floats) -> Floats:
    """Missing only where all are."""
    if len(columns) == 1:
        return columns[0]
    return np.where(np.isnan(columns).all(axis=0), np.nan, np.nansum(columns, axis=0))


def are_equal(one: Floats, other: Floats) -> Mask:
    return np.abs(one - other) <= 0.011 + 1e-9 * np.abs(one)
