"""Severities made from another: multiplied, net of insurance, or raised to meet floors.

They serve the engines within one calculation. They are never archived, and `severity_from_dict` does not read
them.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opcap.core.arrays import Floats
from opcap.severity.base import Severity
from opcap.severity.numerics import floats
from opcap.severity.truncated import Truncated, truncate


def scaled(severity: Severity, factor: float, maximum_loss: float | None = None) -> Severity:
    """Every loss times the factor. The maximum loss stays what it is."""
    if factor == 1:
        return severity
    if maximum_loss and isinstance(severity, Truncated) and severity.upper == maximum_loss:
        severity = truncate(severity.base, severity.lower)
    return truncate(Mapped(severity, np.zeros(1), np.array([factor])), upper=maximum_loss or math.inf)


@dataclass(frozen=True, eq=False)
class Mapped(Severity):
    """g(X), where g is continuous from g(0) = 0 and has a slope of zero or more from each of `starts`."""

    base: Severity
    starts: Floats
    slopes: Floats

    family = "mapped"

    @cached_property
    def _heights(self) -> Floats:
        return np.append(0.0, np.cumsum(np.diff(self.starts) * self.slopes[:-1]))

    @np.errstate(invalid="ignore")
    def _forward(self, x: ArrayLike) -> Floats:
        piece = np.maximum(np.searchsorted(self.starts, x, side="right") - 1, 0)
        rise = np.where(self.slopes[piece] > 0, (floats(x) - self.starts[piece]) * self.slopes[piece], 0.0)
        return self._heights[piece] + rise

    @np.errstate(all="ignore")
    def _back(self, y: ArrayLike) -> tuple[Floats, Floats]:
        """The largest x with g(x) ≤ y, and the slope there."""
        piece = np.maximum(np.searchsorted(self._heights, y, side="right") - 1, 0)
        slopes = self.slopes[piece]
        x = np.where(slopes > 0, self.starts[piece] + (floats(y) - self._heights[piece]) / slopes, np.inf)
        return np.where(floats(y) < 0, -1.0, x), slopes

    @np.errstate(all="ignore")
    def logpdf(self, x: ArrayLike) -> Floats:
        before, slopes = self._back(x)
        return np.where(slopes > 0, self.base.logpdf(before) - np.log(slopes), -np.inf)

    def cdf(self, x: ArrayLike) -> Floats:
        return self.base.cdf(self._back(x)[0])

    def sf(self, x: ArrayLike) -> Floats:
        return self.base.sf(self._back(x)[0])

    def ppf(self, p: ArrayLike) -> Floats:
        return self._forward(self.base.ppf(p))

    def isf(self, q: ArrayLike) -> Floats:
        return self._forward(self.base.isf(q))

    def partial_mean(self, above: float, up_to: float) -> float:
        low, high = float(self._back(above)[0]), float(self._back(up_to)[0])
        total = 0.0
        ends = [*self.starts[1:], math.inf]
        for start, end, height, slope in zip(self.starts, ends, self._heights, self.slopes, strict=True):
            if (first := max(start, low)) < (last := min(end, high)):
                total += (height - slope * start) * float(self.base.probability(first, last))
                total += slope * self.base.partial_mean(first, last) if slope else 0.0
        return float(total)

    def support(self) -> tuple[float, float]:
        low, high = self._forward(self.base.support())
        return float(low), float(high)

    def atoms(self) -> tuple[Floats, Floats]:
        """The base's own, and one for each stretch on which g is flat."""
        amounts, shares = self.base.atoms()
        flat = np.flatnonzero(self.slopes == 0)
        lumps = self.base.probability(self.starts[flat], np.append(self.starts[1:], np.inf)[flat])
        is_apart = self.slopes[np.maximum(np.searchsorted(self.starts, amounts) - 1, 0)] > 0
        is_apart |= amounts == 0
        places = np.append(self._forward(amounts[is_apart]), self._heights[flat][lumps > 0])
        amounts, position = np.unique(places, return_inverse=True)
        return amounts, floats(
            np.bincount(position, np.append(shares[is_apart], lumps[lumps > 0]), len(amounts))
        )

    def knots(self) -> Floats:
        knots = np.union1d(self._forward(self.base.knots()), self._heights)
        return knots[knots > 0]

    def to_dict(self) -> dict[str, Any]:
        stated = {"starts": self.starts.tolist(), "slopes": self.slopes.tolist()}
        return {"family": self.family, "base": self.base.to_dict(), **stated}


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

    def to_dict(self) -> dict[str, Any]:
        stated = {"amounts": self.amounts.tolist(), "probabilities": self.probabilities.tolist()}
        return {"family": self.family, "base": self.base.to_dict(), **stated}
