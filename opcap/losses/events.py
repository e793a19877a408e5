"""Postings summed into events, and events split into their parts by cell."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from opcap.core.arrays import Dates, Floats
from opcap.core.scope import UNASSIGNED
from opcap.extracts.extract import continues_row
from opcap.extracts.taxonomy import UNDIVIDED, Kind
from opcap.tables.bulk import may_repeat
from opcap.tables.grid import Positions

#: A net loss this small beside its postings is what floating point leaves of zero.
_RESIDUE = 1e-12


@dataclass(frozen=True)
class Grouping:
    """Which event each posting belongs to. Events are numbered in date order."""

    event: Positions
    #: Each event's first posting: the earliest, and of those the first in the files.
    first: Positions
    dates: Dates
    #: All postings, earliest first.
    order: Positions

    def total(self, values: np.ndarray) -> Floats:
        return np.bincount(self.event, values, len(self.first)).astype(float)

    def net(self, values: Floats) -> Floats:
        total = self.total(values)
        return np.where(np.abs(total) <= _RESIDUE * self.total(np.abs(values)), 0.0, total)

    def first_known(self, values: np.ndarray, is_known: np.ndarray) -> np.ndarray:
        """Each event's value on its earliest posting that has one."""
        result = values[self.first]
        if not is_known[self.first].all() and is_known.any():
            rows = self.order[is_known[self.order]][::-1]
            result[self.event[rows]] = values[rows]
        return result


def group_postings(postings: pd.DataFrame) -> Grouping:
    dates = postings["date"].to_numpy().astype("datetime64[D]")
    order = np.argsort(dates, kind="stable")
    ids = postings["event_id"]
    may_be_shared = ids.notna().to_numpy(copy=True)
    may_be_shared[may_be_shared] = may_repeat(pa.table({"id": ids.dropna()})["id"])
    # Each posting points to the first of its event, and most point to themselves.
    leader, shared = np.arange(len(ids)), order[may_be_shared[order]]
    codes = pd.factorize(ids.iloc[shared])[0]
    leader[shared] = shared[np.unique(codes, return_index=True)[1]][codes]
    if (continues := continues_row(postings)).any():  # A row's postings are one event even without an id.
        starts = np.maximum.accumulate(np.where(continues, 0, np.arange(len(ids))))
        leader = np.where(continues & ids.isna().to_numpy(), starts, leader)
    first = order[leader[order] == order]
    number = np.empty(len(ids), np.intp)
    number[first] = np.arange(len(first))
    return Grouping(number[leader], first, dates[first], order)


def event_labels(labels: pd.Series, grouping: Grouping) -> pd.Categorical:
    codes = labels.cat.codes.to_numpy()
    return pd.Categorical.from_codes(grouping.first_known(codes, codes >= 0), dtype=labels.dtype)


def event_descriptions(postings: pd.DataFrame, grouping: Grouping) -> "pd.api.extensions.ExtensionArray":
    """Each event's first description."""
    texts = postings["description"]
    return texts.array.take(grouping.first_known(np.arange(len(texts)), texts.notna().to_numpy()))


def split_by_cell(postings: pd.DataFrame, grouping: Grouping, amounts: Floats) -> pd.DataFrame:
    """Each event's cells and their shares of it. A cell left with nothing, or less, has no share."""
    lines, kinds = (_filled_labels(postings[kind], kind, grouping) for kind in UNDIVIDED)
    cells = len(lines.categories) * len(kinds.categories)
    cell = lines.codes.astype(np.int64) * len(kinds.categories) + kinds.codes
    if len(grouping.first) == len(postings):
        event, cell, totals = np.arange(len(postings)), cell[grouping.first], amounts[grouping.first]
    else:
        keys, part = np.unique(grouping.event * cells + cell, return_inverse=True)
        (event, cell), totals = np.divmod(keys, cells), np.bincount(part, amounts).astype(float)
    is_kept = totals > _RESIDUE * grouping.total(np.abs(amounts))[event] / 100
    event, cell, totals = event[is_kept], cell[is_kept], totals[is_kept]
    line, kind = np.divmod(cell, len(kinds.categories))
    return pd.DataFrame(
        {
            "event": event,
            "business_line": pd.Categorical.from_codes(line, dtype=lines.dtype),
            "event_type": pd.Categorical.from_codes(kind, dtype=kinds.dtype),
            "share": totals / np.bincount(event, totals)[event],
        },
        copy=False,
    )


def _filled_labels(labels: pd.Series, kind: Kind, grouping: Grouping) -> pd.Categorical:
    """Each posting's label: its own, else its event's, else one that says that there is none."""
    codes, names = labels.cat.codes.to_numpy().astype(np.int32), list(labels.cat.categories)
    if (codes < 0).any() or not names:
        codes = np.where(codes < 0, grouping.first_known(codes, codes >= 0)[grouping.event], codes)
        blank = UNASSIGNED if names else UNDIVIDED[kind]
        names += [] if blank in names else [blank]
        codes[codes < 0] = names.index(blank)
    return pd.Categorical.from_codes(codes, pd.Index(names, dtype="str")).reorder_categories(sorted(names))
