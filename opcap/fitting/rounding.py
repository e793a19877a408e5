"""Whether amounts were rounded when they were booked, and to what."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from opcap.core.arrays import Floats

#: Below this many units an amount is an interval to the likelihood; above, its midpoint serves.
COARSE_UNITS = 30
_SHARE_ROUNDED = 0.98
_FEWEST_DISTINCT = 5


@dataclass(frozen=True, eq=False)
class Rounding:
    """What each rounded loss could have been. All arrays are per loss, in adjusted money."""

    #: The rounding unit as booked.
    unit: float
    #: The same after currency and price adjustment; zero for a loss that was not rounded.
    steps: Floats
    #: The range of true amounts that, once rounded, would have been among these losses.
    floors: Floats
    ceilings: Floats

    def take(self, rows: slice | np.ndarray) -> Self:
        return replace(self, steps=self.steps[rows], floors=self.floors[rows], ceilings=self.ceilings[rows])

    @np.errstate(all="ignore")
    def edge_above(self, amount: float) -> Floats:
        """The true amount from which on each loss would have been recorded as more than `amount`."""
        return np.where(self.steps > 0, (np.floor(amount / self.steps + 1e-9) + 0.5) * self.steps, amount)


def find_rounding(
    amounts: Floats, booked: Floats, threshold: float | Floats, maximum: float
) -> Rounding | None:
    """The rounding of the booked amounts, or None when there is none that a fit or a test could notice."""
    if (unit := _unit(np.sort(booked))) is None:
        return None
    is_rounded = _is_multiple(booked, unit)
    steps = amounts / np.maximum(np.round(booked / unit), 1)
    floors = (np.maximum(np.ceil(threshold / steps - 1e-9), 1) - 0.5) * steps
    ceilings = np.full(len(amounts), maximum)
    return Rounding(unit, np.where(is_rounded, steps, 0.0), np.where(is_rounded, floors, threshold), ceilings)


def _unit(booked: Floats) -> float | None:
    """The largest unit of which nearly all these ascending amounts are multiples, if it matters."""
    distinct = booked[np.diff(booked, prepend=-np.inf) > 0]
    if len(distinct) < _FEWEST_DISTINCT or distinct[0] <= 0:
        return None
    median = float(booked[len(booked) // 2])
    gaps = np.diff(distinct)
    smallest_gap = np.min(gaps, where=gaps > 1e-5 * median, initial=median)
    decimal = np.outer(10.0 ** (np.floor(np.log10(median)) - np.arange(6)), [1, 2.5, 5]).ravel()
    units = np.sort(np.concatenate([decimal, smallest_gap / np.arange(1, 13)]))[::-1]
    probe = booked[:: 1 + len(booked) // 1000]
    for unit in units[units > 1e-5 * median]:
        is_likely = _is_multiple(probe, unit).mean() > 0.9
        if is_likely and not _is_noticeable(booked, float(f"{unit:.12g}")):
            return None
        if is_likely and _is_multiple(booked, unit).mean() >= _SHARE_ROUNDED:
            if len(np.unique(np.round(distinct[_is_multiple(distinct, unit)] / unit))) < _FEWEST_DISTINCT:
                continue
            return float(f"{unit:.12g}")
    return None


def _is_noticeable(booked: Floats, unit: float) -> bool:
    """Whether a fit or a test could tell these ascending amounts from unrounded ones."""
    spread = booked[len(booked) // 2] - booked[len(booked) // 10]
    coarse = np.searchsorted(booked, COARSE_UNITS * unit) / len(booked)
    return bool(coarse >= 1e-3 or np.sqrt(len(booked)) * unit >= 0.05 * spread)


def _is_multiple(booked: Floats, unit: float) -> np.ndarray:
    units = booked / unit
    return (np.abs(units - np.round(units)) < 1e-4) & (units > 0.5)
