"""A severity with every loss changed by one rule, such as a multiplier or the terms of a policy."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from opcap.core.arrays import Floats
from opcap.core.errors import ModelError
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

    def __post_init__(self) -> None:
        if (
            len(self.starts) != len(self.slopes)
            or self.starts[0] != 0
            or not np.all(np.diff(self.starts) > 0)
        ):
            raise ModelError('A mapped severity needs "starts" that rise from 0, and as many "slopes".')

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
        if len(self.starts) == 1 and self.slopes[0] > 0:  # A plain multiplier is common, and needs no search.
            return self.base.sf(floats(x) / self.slopes[0])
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
