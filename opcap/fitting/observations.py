"""The losses as a fit sees them: sorted, weighted, within a range, and perhaps rounded."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from opcap.core.arrays import Floats
from opcap.core.product_limit import ProductLimit
from opcap.fitting.binning import Intervals, Points, bin_amounts
from opcap.fitting.coverage import Coverage
from opcap.fitting.rounding import COARSE_UNITS, Rounding
from opcap.severity.empirical import Empirical


@dataclass(frozen=True, eq=False)
class Observations:
    #: Ascending, with ties in an order that does not depend on the rows of the extract.
    amounts: Floats
    #: Positive, and adding up to the effective number of losses. Where thresholds differ they also stand for
    #: the losses that were not recorded, so that the weighted amounts describe all losses above `lower`.
    weights: Floats
    #: The range on which a fitted distribution is conditioned.
    lower: float = 0.0
    upper: float = np.inf
    rounding: Rounding | None = None
    #: True when the smallest loss set `lower`, so that it says nothing more about the distribution.
    is_first_the_threshold: bool = False
    #: Where they differ: each loss's own threshold, on which the likelihood conditions it.
    thresholds: Floats | None = None
    #: The chance that a loss of each size was recorded, by which its weight has been divided.
    recording_probability: Floats | None = None
    #: The thresholds of the whole sample, by which its count is scaled.
    coverage: Coverage | None = None
    #: The points of the likelihood are spaced by the logarithm of their distance from this amount.
    bin_origin: float = 0.0

    def with_thresholds(self, thresholds: Floats | None) -> Self:
        """These losses, each collected above its own threshold."""
        if thresholds is None:
            return self
        recording_probability = ProductLimit(self.amounts, thresholds, self.weights).recording_probability
        return replace(
            self,
            weights=self.weights / recording_probability,
            thresholds=thresholds,
            recording_probability=recording_probability,
        )

    @cached_property
    def recorded(self) -> Self:
        """With weights that stand for the recorded losses alone."""
        return (
            self
            if self.recording_probability is None
            else replace(self, weights=self.weights * self.recording_probability, recording_probability=None)
        )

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
        body = self.take(slice(self.count_up_to(threshold)))
        rounding = body.rounding and replace(body.rounding, ceilings=body.rounding.edge_above(threshold))
        return replace(body, upper=threshold, rounding=rounding)

    def above(self, threshold: float) -> Self:
        tail = self.take(slice(self.count_up_to(threshold), None))
        rounding, own = tail.rounding, tail.thresholds
        if rounding:
            floors = rounding.edge_above(threshold)
            rounding = replace(
                rounding, floors=floors if own is None else np.maximum(floors, rounding.floors)
            )
        own = np.maximum(own, threshold) if own is not None and np.any(own > threshold) else None
        return replace(tail, lower=threshold, rounding=rounding, is_first_the_threshold=False, thresholds=own)

    def take(self, rows: slice | np.ndarray) -> Self:
        return replace(
            self,
            amounts=self.amounts[rows],
            weights=self.weights[rows],
            rounding=self.rounding and self.rounding.take(rows),
            thresholds=None if self.thresholds is None else self.thresholds[rows],
            recording_probability=None
            if self.recording_probability is None
            else self.recording_probability[rows],
        )

    @cached_property
    def informative(self) -> Self:
        """As recorded, less a smallest loss that set the threshold: the others are a sample above it."""
        if not self.is_first_the_threshold:
            return self.recorded
        return replace(self.take(slice(1, None)), is_first_the_threshold=False)

    @cached_property
    def runs(self) -> tuple[np.ndarray, Intervals, Intervals]:
        """Equal rounded losses together: where each run starts, its true interval and its recorded range."""
        assert self.rounding is not None
        steps = self.rounding.steps
        keys = [self.amounts, steps] + ([] if self.thresholds is None else [self.thresholds])
        first = np.flatnonzero(np.diff(keys, prepend=-1).any(axis=0))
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
    def levels(self) -> tuple[Floats, Floats]:
        """The distinct thresholds, and the weight of the recorded losses that have each."""
        if self.thresholds is None:
            return np.array([self.lower]), np.array([self.recorded.total])
        levels, level = np.unique(self.thresholds, return_inverse=True)
        return levels, np.bincount(level, self.recorded.weights).astype(np.float64)

    @cached_property
    def points(self) -> Points:
        return self.points_in(self.median)

    def points_in(self, unit: float) -> Points:
        observations, origin = self.informative, self.bin_origin / unit
        if observations.rounding is None:
            lows, counts = observations.levels
            whole = Intervals(lows / unit, np.full(len(lows), self.upper / unit), counts).merged(0.02)
            return Points(
                *bin_amounts(observations.amounts / unit, observations.weights, 200, origin),
                Intervals(),
                whole,
            )
        first, intervals, ranges = observations.runs
        amounts, weights = observations.amounts[first], intervals.weights
        is_coarse = amounts < (COARSE_UNITS - 0.5) * observations.rounding.steps[first]
        middles = np.sort((intervals.lows + intervals.highs)[~is_coarse] / 2)
        order = np.argsort((intervals.lows + intervals.highs)[~is_coarse], kind="stable")
        return Points(
            *bin_amounts(middles / unit, weights[~is_coarse][order], 200, origin),
            Intervals(
                intervals.lows[is_coarse] / unit, intervals.highs[is_coarse] / unit, weights[is_coarse]
            ).merged(0.02),
            Intervals(ranges.lows / unit, ranges.highs / unit, weights).merged(0.02),
        )

    @cached_property
    def coarse_points(self) -> Points:
        return self.points.coarsened()
