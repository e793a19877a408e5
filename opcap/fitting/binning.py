"""A few hundred weighted points that stand in for any number of losses in a likelihood."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from opcap.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Intervals:
    lows: Floats = field(default_factory=lambda: np.empty(0))
    highs: Floats = field(default_factory=lambda: np.empty(0))
    weights: Floats = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.lows)

    @np.errstate(divide="ignore")
    def merged(self, step: float) -> "Intervals":
        """Intervals whose log ends agree to `step` become one with their mean log ends."""
        if len(self) < 2:
            return self
        logs = np.log([self.lows, self.highs])
        classes = np.round(np.clip(logs, -750, 750) / step).astype(np.int64)
        _, group = np.unique(classes[0] * 2**32 + classes[1], return_inverse=True)
        weights = np.bincount(group, self.weights).astype(np.float64)
        lows, highs = (np.exp(np.bincount(group, self.weights * ends) / weights) for ends in logs)
        return Intervals(lows, highs, weights)


@dataclass(frozen=True, eq=False)
class Points:
    """The terms of the likelihood, in units of the median loss.

    It is Σ weight·ln f(amount) + Σ weight·ln P(rounded interval) − Σ weight·ln P(recorded range).
    Weights may have one row for each of several resamples.
    """

    amounts: Floats
    weights: Floats
    rounded: Intervals
    ranges: Intervals

    @property
    def total(self) -> float:
        return float(np.atleast_2d(self.ranges.weights)[0].sum())

    @classmethod
    def joined(cls, parts: list["Points"]) -> Self:
        """The terms of all these, which are in one unit and have as many resamples."""

        def together(each: list[Intervals]) -> Intervals:
            return Intervals(
                *map(np.hstack, zip(*((one.lows, one.highs, one.weights) for one in each), strict=True))
            )

        return cls(
            np.hstack([part.amounts for part in parts]),
            np.hstack([part.weights for part in parts]),
            together([part.rounded for part in parts]),
            together([part.ranges for part in parts]),
        )

    def coarsened(self) -> "Points":
        """Fewer points, for the search that precedes the final steps."""
        amounts, weights = bin_amounts(self.amounts, self.weights, 20)
        return Points(amounts, weights, self.rounded.merged(0.15), self.ranges.merged(0.15))

    def resampled(self, size: int, count: int, rng: np.random.Generator) -> Self:
        """`count` bootstrap samples of `size` losses, as rows of weights."""
        shares = np.concatenate([self.weights, self.rounded.weights])
        drawn = rng.multinomial(size, shares / shares.sum(), count) * (self.total / size)
        exact, rounded = np.split(drawn, [len(self.weights)], axis=1)
        return replace(self, weights=exact, rounded=replace(self.rounded, weights=rounded))


def bin_amounts(amounts: Floats, weights: Floats, bins: int, origin: float = 0.0) -> tuple[Floats, Floats]:
    """Replace the ascending amounts in each narrow bin by two with the same first three log moments.

    This is Gauss's two-point rule, so a smooth log density keeps its sum almost exactly. There are
    `bins` bins of equal weight, cut again by as many of equal log width; the extremes stay as they are.
    The logarithms are of the distance from `origin`, which lies below every amount.
    """
    if not len(amounts):
        return amounts, weights
    if len(amounts) <= 4 * bins:
        distinct, first = np.unique(amounts, return_index=True)
        return distinct, np.add.reduceat(weights, first)
    logs, running = np.log(amounts - origin), np.cumsum(weights)
    steps = (np.arange(bins) + 0.318) / bins
    by_weight = np.searchsorted(running, steps * running[-1])
    by_width = np.searchsorted(logs, logs[0] + steps * (logs[-1] - logs[0]))
    ends = [0, 1, len(logs) - 2, len(logs) - 1]
    first = np.unique(np.concatenate([ends, by_weight, by_width]))

    total = np.add.reduceat(weights, first)
    mean = np.add.reduceat(weights * logs, first) / total
    deviation = np.subtract(logs, np.repeat(mean, np.diff(first, append=len(logs))), out=logs)
    squares = weights * deviation * deviation
    spread = np.sqrt(np.add.reduceat(squares, first) / total)
    cubes = np.multiply(squares, deviation, out=squares)
    is_wide = spread > 1e-7
    half_skew = np.add.reduceat(cubes, first) / total / np.where(is_wide, 2 * spread**3, np.inf)
    root = np.sqrt(1 + half_skew**2)
    upper_share = np.where(is_wide, (1 - half_skew / root) / 2, 0.0)
    nodes = mean + spread * is_wide * np.array([half_skew - root, half_skew + root])
    shares = (total * np.array([1 - upper_share, upper_share])).T.ravel()
    return np.clip(origin + np.exp(nodes.T.ravel()), amounts[0], amounts[-1])[shares > 0], shares[shares > 0]
