"""Sharing the bank's measures among cells, so that the parts add up exactly and none is negative."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from opcap.capital.measures import Measures
from opcap.core.arrays import Floats
from opcap.core.notes import Note
from opcap.core.sample import Cell

_NAMED_CELLS = 3


@dataclass(frozen=True)
class AllocationKeys:
    """What each measure is shared in proportion to, by cell."""

    capital: Floats
    appetite: Floats
    expected: Floats
    #: A cell can cost more in a fairly bad year than in the worst, which one loss elsewhere makes. Its
    #: contribution to the capital then stands, and its appetite is lowered to that.
    are_contributions: bool = False

    @classmethod
    def of(cls, rows: Floats, *, are_contributions: bool = False) -> Self:
        """From a row of the three for each cell."""
        return cls(rows[:, 0], rows[:, 1], rows[:, 2], are_contributions)


@dataclass(frozen=True)
class CellShares:
    capital: Floats
    appetite: Floats
    expected: Floats
    unexpected: Floats


def share(total: float, keys: Floats) -> Floats:
    """Parts in proportion to the keys. They are multiples of the total's last digit, so any sum is exact."""
    if not math.isfinite(total):
        return np.full(len(keys), total)
    digit = math.ulp(total)
    parts = np.floor(total * (keys / keys.sum()) / digit) * digit
    largest = int(np.argmax(keys))
    parts[largest] = 0.0
    parts[largest] = total - parts.sum()
    return parts


def share_measures(
    total: Measures,
    keys: AllocationKeys,
    fallback: Floats,
    cells: Sequence[Cell],
    *,
    unexpected_directly: bool,
) -> tuple[CellShares, list[Note]]:
    """`fallback` has a positive key for every cell, and stands in for keys that are all zero or infinite."""
    notes: list[Note] = []

    def usable(key: Floats, amount: float, name: str) -> Floats:
        if np.isfinite(key).all() and key.any():
            return key
        if 0 < amount < math.inf:
            state = "infinite for some cell" if key.any() else "zero for every cell"
            text = f"The {name} on its own is {state}, so it is shared by the cells' observed mean losses."
            notes.append(Note("allocation_fallback", text))
        return fallback

    capital_keys = usable(keys.capital, total.capital_at_risk, "capital")
    appetite = share(total.risk_appetite, usable(keys.appetite, total.risk_appetite, "risk appetite"))
    expected = share(total.expected_loss, usable(keys.expected, total.expected_loss, "expected loss"))
    if math.isinf(total.expected_loss) and np.isinf(keys.expected).any():
        expected = keys.expected  # Bottom-up, only the cells without a mean lose their expected loss.

    has_unexpected = total.unexpected_loss > 0
    if unexpected_directly and has_unexpected:
        own = np.maximum(capital_keys - usable(keys.expected, 0.0, "expected loss"), 0.0)
        parts = expected + share(total.unexpected_loss, own if own.any() else capital_keys)
        capital = share(total.capital_at_risk, parts)
    else:
        floors = _floors(total, appetite * (not keys.are_contributions), expected)
        parts, is_raised = _at_least(floors, capital_keys, total.capital_at_risk)
        capital = share(total.capital_at_risk, parts if is_raised.any() else capital_keys)
        notes += _raised_notes([cells[at] for at in np.argsort(-capital, kind="stable") if is_raised[at]])
        if unexpected_directly:
            text = "There is no positive unexpected loss to share directly, so the capital is shared instead."
            notes.append(Note("allocation_fallback", text))

    if keys.are_contributions and (appetite > capital).any() and total.risk_appetite <= total.capital_at_risk:
        appetite = share(total.risk_appetite, _at_most(capital, appetite))
    if has_unexpected:
        unexpected = share(total.unexpected_loss, np.maximum(capital - expected, 0.0))
    else:
        unexpected = np.where(np.isfinite(expected), capital - expected, np.nan)
    return CellShares(capital, appetite, expected, unexpected), notes


def _floors(total: Measures, appetite: Floats, expected: Floats) -> Floats:
    """The highest of the natural lower limits on a cell's capital that the total can pay for."""
    finite = np.where(np.isfinite(expected), expected, 0.0)
    for floors in (np.maximum(appetite, finite), finite, appetite):
        if floors.sum() < total.capital_at_risk:
            return floors
    return np.zeros(len(appetite))


def _at_least(floors: Floats, keys: Floats, total: float) -> tuple[Floats, np.ndarray]:
    """Parts in proportion to the keys, except that none lies below its floor; and which were raised."""
    is_raised = np.zeros(len(keys), dtype=bool)
    while True:
        rate = (total - floors[is_raised].sum()) / keys[~is_raised].sum()
        is_short = ~is_raised & (rate * keys < floors * (1 - 1e-12))
        if not is_short.any():
            return np.where(is_raised, floors, rate * keys), is_raised
        is_raised |= is_short


def _at_most(ceilings: Floats, parts: Floats) -> Floats:
    """The same total, with what exceeds a ceiling moved to the others in proportion to the room they have."""
    kept = np.minimum(parts, ceilings * (1 - 1e-12))
    room = ceilings - kept
    return kept + (parts.sum() - kept.sum()) * room / room.sum()


def _raised_notes(raised: Sequence[Cell]) -> list[Note]:
    if not raised:
        return []
    names = "; ".join(" / ".join(cell) for cell in raised[:_NAMED_CELLS])
    more = f" and {len(raised) - _NAMED_CELLS} more" if len(raised) > _NAMED_CELLS else ""
    text = (
        f"A plain share of the capital would be below the expected loss or risk appetite of {names}{more}. "
        "The capital there is raised to that, at the cost of the other cells. "
        "Setting capital.share_unexpected_loss shares only what lies above the expected loss."
    )
    return [Note("allocation_floor", text, "info")]
