"""A severity raised to meet the floors of scenarios. It serves one calculation, and is never archived."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from opcap.core.arrays import Floats
from opcap.severity.base import Severity
from opcap.severity.numerics import floats


@dataclass(frozen=True, eq=False)
class Floored(Severity):
    """The least change to a severity by which each of `amounts` is reached with at least its probability.

    The amounts rise and their probabilities fall. Below each amount, S is the larger of that probability and
    its own.
    """

    base: Severity
    amounts: Floats
    probabilities: Floats

    family = "floored"

    def _floor(self, x: ArrayLike) -> Floats:
        return np.append(self.probabilities, 0.0)[np.searchsorted(self.amounts, x, side="right")]

    def logpdf(self, x: ArrayLike) -> Floats:
        return np.where(self.base.sf(x) >= self._floor(x), self.base.logpdf(x), -np.inf)

    def cdf(self, x: ArrayLike) -> Floats:
        return np.minimum(self.base.cdf(x), 1 - self._floor(x))

    def sf(self, x: ArrayLike) -> Floats:
        return np.maximum(self.base.sf(x), self._floor(x))

    def _least(self, q: ArrayLike) -> Floats:
        return np.append(0.0, self.amounts)[np.searchsorted(-self.probabilities, -floats(q))]

    def ppf(self, p: ArrayLike) -> Floats:
        return np.maximum(self.base.ppf(p), self._least(1 - floats(p)))

    def isf(self, q: ArrayLike) -> Floats:
        return np.maximum(self.base.isf(q), self._least(q))

    def _raised(self) -> list[tuple[float, float, float]]:
        """The stretches on which S is a floor's probability, each with that probability."""
        ends = pairwise([0.0, *self.amounts.tolist()])
        stretches = [
            (max(start, float(self.base.isf(share))), end, share)
            for (start, end), share in zip(ends, self.probabilities.tolist(), strict=True)
        ]
        return [each for each in stretches if each[0] < each[1]]

    def partial_mean(self, above: float, up_to: float) -> float:
        """The base's, and what raising S adds to x·S at the two ends and to its integral between them."""
        total = self.base.partial_mean(above, up_to)
        for x, sign in ((above, 1), (up_to, -1)):
            total += sign * x * float(self.sf(x) - self.base.sf(x)) if 0 < x < math.inf else 0.0
        for start, end, share in self._raised():
            if (low := max(start, above)) < (high := min(end, up_to)):
                own = self.base.partial_mean(low, high) + high * self.base.sf(high) - low * self.base.sf(low)
                total += share * (high - low) - float(own)
        return total

    def support(self) -> tuple[float, float]:
        low, high = self.base.support()
        return low, max(high, float(self.amounts[-1]))

    def atoms(self) -> tuple[Floats, Floats]:
        amounts = np.union1d(self.base.atoms()[0], self.amounts)
        own = dict(zip(*(each.tolist() for each in self.base.atoms()), strict=True))
        just_below = self.base.sf(amounts) + [own.get(amount, 0.0) for amount in amounts.tolist()]
        shares = np.maximum(just_below, self._floor(np.nextafter(amounts, 0))) - self.sf(amounts)
        return amounts[shares > 0], shares[shares > 0]

    def knots(self) -> Floats:
        knots = np.union1d(self.base.knots(), [end for each in self._raised() for end in each[:2]])
        return knots[knots > 0]
