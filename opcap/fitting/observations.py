"""The losses as a fit sees them: sorted, weighted, within a range, and perhaps rounded."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from opcap.core.arrays import Floats
from opcap.fitting.binning import Intervals, Points, bin_amounts
from opcap.fitting.rounding import COARSE_UNITS, Rounding
from opcap.severity.empirical import Empirical


@dataclass(frozen=True, eq=False)
class Observations:
    #: Ascending, with ties in an order that does not depend on the rows of the extract.
    amounts: Floats
    #: Positive, and adding up to the effective number of losses.
    weights: Floats
    #: The range on which a fitted distribution is conditioned.
    lower: float = 0.0
    upper: float = np.inf
    rounding: Rounding | None = None
    #: True when the smallest loss set `lower`, so that it says nothing more about the distribution.
    is_first_the_threshold: bool = False

    def __len__(self) -> int:
        return len(self.amounts)

    @cached_property
    def _running(self) -> Floats:
        return np.cumsum(self.weights)

    @property
    def total(self) -> float:
        return float(self._running[-1])

    @cached_property
    def effective_size(self) -> float:
        """Kish's: the number of equally weighted losses that would be as informative."""
        return self.total**2 / float(np.sum(self.weights**2))

    @cached_property
    def distinct(self) -> int:
        return 1 + int(np.count_nonzero(self.amounts[1:] > self.amounts[:-1] * (1 + 1e-12)))

    @cached_property
    def median(self) -> float:
        return float(self.quantile(0.5))

    @cached_property
    def empirical(self) -> Empirical:
        return Empirical(self.amounts, None if np.ptp(self.weights) == 0 else self.weights)

    def rank(self, p: float | Floats) -> np.ndarray:
        """The position of the smallest loss with a share of at least p at or below it."""
        return np.minimum(np.searchsorted(self._running, p * self.total * (1 - 1e-10)), len(self) - 1)

    def quantile(self, p: float | Floats) -> Floats:
        return self.amounts[self.rank(p)]

    def count_up_to(self, amount: float) -> int:
        return int(np.searchsorted(self.amounts, amount, side="right"))

    def share_up_to(self, amounts: Floats) -> Floats:
        counts = np.searchsorted(self.amounts, amounts, side="right")
        return np.where(counts > 0, self._running[counts - 1], 0.0) / self.total

    def threshold_for(self, tail_probability: float) -> float:
        """The threshold that leaves this share above it: a loss, or the edge of a rounded one."""
        last = self.count_up_to(float(self.quantile(1 - tail_probability))) - 1
        amount = float(self.amounts[last])
        if self.rounding is None or last + 1 == len(self):
            return amount
        return amount + float(min(self.rounding.steps[last], self.amounts[last + 1] - amount)) / 2

    def up_to(self, threshold: float) -> Self:
        body = self._take(slice(self.count_up_to(threshold)))
        rounding = body.rounding and replace(body.rounding, ceilings=body.rounding.edge_above(threshold))
        return replace(body, upper=threshold, rounding=rounding)

    def above(self, threshold: float) -> Self:
        tail = self._take(slice(self.count_up_to(threshold), None))
        rounding = tail.rounding and replace(tail.rounding, floors=tail.rounding.edge_above(threshold))
        return replace(tail, lower=threshold, rounding=rounding, is_first_the_threshold=False)

    def _take(self, rows: slice) -> Self:
        rounding = self.rounding and self.rounding.take(rows)
        return replace(self, amounts=self.amounts[rows], weights=self.weights[rows], rounding=rounding)

    @cached_property
    def informative(self) -> Self:
        """Without a smallest loss that set the threshold: given it, the others are a sample above it."""
        if not self.is_first_the_threshold:
            return self
        return replace(self._take(slice(1, None)), is_first_the_threshold=False)

    @cached_property
    def runs(self) -> tuple[np.ndarray, Intervals, Intervals]:
        """Equal rounded losses together: where each run starts, its true interval and its recorded range."""
        assert self.rounding is not None
        steps = self.rounding.steps
        first = np.flatnonzero((np.diff(self.amounts, prepend=-1) != 0) | (np.diff(steps, prepend=-1) != 0))
        amounts, half, weights = self.amounts[first], steps[first] / 2, np.add.reduceat(self.weights, first)
        floors, ceilings = self.rounding.floors[first], self.rounding.ceilings[first]
        intervals = Intervals(
            np.maximum(amounts - half, floors), np.minimum(amounts + half, ceilings), weights
        )
        return first, intervals, Intervals(floors, ceilings, weights)

    @cached_property
    def run_ends(self) -> tuple[Floats, np.ndarray]:
        """The distinct ends, and where the low, high, floor and ceiling of each run are among them."""
        _, intervals, ranges = self.runs
        ends = np.array([intervals.lows, intervals.highs, ranges.lows, ranges.highs])
        distinct, position = np.unique(ends, return_inverse=True)
        return distinct, position.reshape(ends.shape)

    @cached_property
    def points(self) -> Points:
        seen, unit = self.informative, self.median
        if seen.rounding is None:
            whole = Intervals(
                np.array([self.lower / unit]), np.array([self.upper / unit]), np.array([seen.total])
            )
            return Points(*bin_amounts(seen.amounts / unit, seen.weights, 200), Intervals(), whole)
        first, intervals, ranges = seen.runs
        amounts, weights = seen.amounts[first], intervals.weights
        is_coarse = amounts < (COARSE_UNITS - 0.5) * seen.rounding.steps[first]
        middles = np.sort((intervals.lows + intervals.highs)[~is_coarse] / 2)
        order = np.argsort((intervals.lows + intervals.highs)[~is_coarse], kind="stable")
        return Points(
            *bin_amounts(middles / unit, weights[~is_coarse][order], 200),
            Intervals(
                intervals.lows[is_coarse] / unit, intervals.highs[is_coarse] / unit, weights[is_coarse]
            ).merged(0.02),
            Intervals(ranges.lows / unit, ranges.highs / unit, weights).merged(0.02),
        )

    @cached_property
    def coarse_points(self) -> Points:
        return self.points.coarsened()
