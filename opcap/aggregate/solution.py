"""Reading quantiles, their errors and the expected shortfall off solutions on a grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opcap.aggregate.grid import Grid
from opcap.core.arrays import Floats


@dataclass(frozen=True)
class GridQuantiles:
    """One entry per level. A level that the grid does not reach has an infinite error."""

    values: Floats
    errors: Floats
    shortfalls: Floats


@dataclass(frozen=True)
class Solution:
    """The probabilities on a grid, of which the first `usable` share can be trusted."""

    grid: Grid
    masses: Floats
    usable: float
    #: The mean of the yearly loss with each loss capped at the length of the grid.
    mean: float
    #: The share of the probability beyond the grid that may have wrapped around onto it.
    wrapped: float

    def read(self, levels: Floats, *, is_exact: bool) -> GridQuantiles:
        """Unless the losses lie exactly on the grid, each point's probability is spread over its cell."""
        step, count = self.grid.step, int(self.usable * self.grid.points)
        masses = self.masses[: count + 1]
        below = np.cumsum(masses)
        # A level that a step of the distribution meets exactly must not be missed through rounding.
        slack = 1e-7 * np.minimum(levels, 1 - levels)
        found = np.searchsorted(np.maximum.accumulate(below), levels - slack)
        at = np.minimum(found, count - 1)
        mass = np.maximum(masses[at], 1e-200)
        if is_exact:
            offset, errors = np.zeros(len(levels)), np.zeros(len(levels))
        else:
            offset = np.clip(0.5 - (below[at] - levels) / mass, -0.5, 0.5)
            bend = np.maximum(np.abs(masses[at + 1] - mass), np.abs(masses[np.maximum(at - 1, 0)] - mass))
            errors = step * (np.minimum(bend / (4 * mass), 1) + self.wrapped * (1 - levels) / mass)
            errors[at < 2] += step
        errors[found >= count] = np.inf
        values = np.maximum(self.grid.first + at + offset, 0) * step
        # E[(S − x)+] = E[S] − x + ∫ P(S ≤ t) dt up to x, which needs nothing beyond the grid but the mean.
        area = step * (np.cumsum(below[: at.max() + 1])[at] - below[at])
        point = (self.grid.first + at) * step
        return GridQuantiles(values, errors, point + (self.mean - point + area) / (1 - levels))


def combine(readings: Sequence[GridQuantiles]) -> GridQuantiles:
    """Judge the first reading by those at twice and four times its step, and extrapolate where they agree."""
    fine, middle, coarse = readings
    last, previous = fine.values - middle.values, middle.values - coarse.values
    ratio = previous / np.where(last == 0, np.inf, last)
    # The error falls with the square of the step once the losses are resolved, and more slowly before.
    is_steady = (ratio > 1.7) & (ratio < 4.6) & (np.abs(last) > fine.errors)
    remaining = 1 / (np.clip(ratio, 1.4, 4.0) - 1)
    change = np.where(
        is_steady,
        np.abs(last) * np.minimum(2 * remaining, 1.5),
        np.maximum(np.abs(last) * remaining.clip(1), np.abs(previous) / 2),
    )
    # A blurred distribution can keep its median, but not its shortfall.
    blur = np.abs(fine.shortfalls - middle.shortfalls) * fine.values / np.maximum(fine.shortfalls, 1e-300)
    change = np.maximum(change, blur * np.where(is_steady, remaining, 1.0))
    errors = np.where(np.isfinite(middle.errors + coarse.errors), fine.errors + change, np.inf)
    share = is_steady * remaining
    shortfalls = fine.shortfalls + share * (fine.shortfalls - middle.shortfalls)
    return GridQuantiles(fine.values + share * last, errors, shortfalls)
