"""The parts of a bank, and which of them each loss belongs to."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from opcap.core.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import csr_array

SCOPE_COLUMNS = ("business_line", "event_type", "legal_entity")
#: The label of the losses that have none, in a column where others do.
UNASSIGNED = "Unassigned"


@dataclass(frozen=True)
class Scope:
    """A business line, an event type and a legal entity, any of which may be None for all.

    A *part* of the bank is the narrowest scope that its losses have: a cell within a legal entity.
    """

    business_line: str | None = None
    event_type: str | None = None
    legal_entity: str | None = None

    @property
    def labels(self) -> tuple[str | None, str | None, str | None]:
        return self.business_line, self.event_type, self.legal_entity

    @property
    def title(self) -> str:
        cell = " / ".join(filter(None, self.labels[:2]))
        return " in ".join(filter(None, (cell, self.legal_entity))) or "the bank"

    @property
    def width(self) -> int:
        """How many of the three labels are left open: 3 for the whole bank."""
        return self.labels.count(None)

    def covers(self, other: "Scope") -> bool:
        """Whether all of the other lies within this."""
        return all(own in (None, its) for own, its in zip(self.labels, other.labels, strict=True))

    def overlaps(self, other: "Scope") -> bool:
        """Whether a loss could lie in both."""
        return all(None in pair or pair[0] == pair[1] for pair in zip(self.labels, other.labels, strict=True))


@dataclass(frozen=True, eq=False)
class Membership:
    """The share of each loss that falls in each part. An event that is spread over cells has several."""

    parts: tuple[Scope, ...]
    #: A row for each loss, which adds up to 1, and a column for each part.
    shares: "csr_array"

    @classmethod
    def of(cls, labels: "pd.DataFrame", losses: np.ndarray, amounts: Floats) -> Self:
        """From pieces of losses: each piece's labels, the position of its loss, and its amount."""
        from scipy.sparse import csr_array  # Slow to import, and most commands never need it.

        names = [name for name in SCOPE_COLUMNS if labels[name].notna().any()]
        columns = [labels[name].astype("category").cat for name in names]
        shape = [len(each.categories) + 1 for each in columns]
        keys = np.ravel_multi_index([each.codes.to_numpy().astype(np.intp) + 1 for each in columns], shape)
        used = np.flatnonzero(np.bincount(keys))
        parts = [
            Scope(
                **{
                    name: str(each.categories[code - 1]) if code else UNASSIGNED
                    for name, each, code in zip(names, columns, codes, strict=True)
                }
            )
            for codes in zip(*np.unravel_index(used, shape), strict=True)
        ]
        ordered = sorted(set(parts), key=_sort_key)
        places = np.array([ordered.index(part) for part in parts])[np.searchsorted(used, keys)]
        shares = amounts / np.bincount(losses, amounts)[losses]
        positions = losses.astype(np.int32), places.astype(np.int32)
        return cls(tuple(ordered), csr_array((shares, positions), (losses.max() + 1, len(ordered))))

    @classmethod
    def single(cls, shares: dict[Scope, float]) -> Self:
        """Of one loss."""
        from scipy.sparse import csr_array

        return cls(tuple(shares), csr_array(np.array([list(shares.values())]) / sum(shares.values())))

    @classmethod
    def joined(cls, groups: Sequence[Self]) -> Self:
        """Of the losses of each group in turn."""
        from scipy.sparse import vstack

        parts = tuple(sorted({part for each in groups for part in each.parts}, key=_sort_key))
        return cls(parts, vstack([each._spread_over(parts) for each in groups], format="csr"))

    def take(self, rows: np.ndarray | slice) -> Self:
        return type(self)(self.parts, self.shares[rows])

    @cached_property
    def counts(self) -> Floats:
        """The number of losses in each part, with those that are spread counted in proportion."""
        return np.bincount(self.shares.indices, self.shares.data, len(self.parts)).astype(float)

    def within(self, scope: Scope) -> Floats:
        """The share of each loss that lies in the scope."""
        return self.shares @ np.array([scope.covers(part) for part in self.parts], float)

    def totals(self, classes: np.ndarray, count: int, values: Floats) -> Floats:
        """The sum of the losses' values for each part (rows) and each of `count` classes (columns)."""
        loss = np.repeat(np.arange(len(classes)), np.diff(self.shares.indptr))
        keys = self.shares.indices.astype(np.intp) * count + classes[loss]
        return (
            np.bincount(keys, self.shares.data * values[loss], len(self.parts) * count)
            .reshape(-1, count)
            .astype(float)
        )

    def _spread_over(self, columns: Sequence[Scope]) -> "csr_array":
        places = np.array([columns.index(each) for each in self.parts], np.int32)[self.shares.indices]
        return type(self.shares)(
            (self.shares.data, places, self.shares.indptr), (self.shares.shape[0], len(columns))
        )


def _sort_key(scope: Scope) -> tuple[str, ...]:
    return tuple(label or "" for label in scope.labels)
