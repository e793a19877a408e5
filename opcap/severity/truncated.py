"""Any severity, conditioned on a range."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opcap.core.arrays import Floats
from opcap.core.errors import ModelError
from opcap.severity.base import Severity
from opcap.severity.empirical import Empirical
from opcap.severity.numerics import floats


def truncate(severity: Severity, lower: float = 0.0, upper: float = np.inf) -> Severity:
    """Condition a severity on lower ≤ X ≤ upper.

    Args:
        severity: The distribution of one loss.
        lower: The smallest loss to keep.
        upper: The largest loss to keep.

    Returns:
        The conditioned distribution, or the severity itself where the range excludes nothing.

    Raises:
        ModelError: The range is empty or has no probability.
    """
    start, end = severity.support()
    if lower <= start and upper >= end:
        return severity
    if isinstance(severity, Truncated):
        return Truncated(severity.base, max(lower, severity.lower), min(upper, severity.upper))
    if isinstance(severity, Empirical):
        is_kept = (severity.values >= lower) & (severity.values <= upper)
        if is_kept.any():
            return Empirical(severity.values[is_kept], severity.weights[is_kept])
    return Truncated(severity, float(lower), float(upper))


def untruncated(severity: Severity) -> Severity:
    return severity.base if isinstance(severity, Truncated) else severity


@dataclass(frozen=True)
class Truncated(Severity):
    """`base` given lower ≤ X ≤ upper. Its family and JSON are the base's, with `lower` and `upper` added."""

    base: Severity
    lower: float = 0.0
    upper: float = np.inf

    def __post_init__(self) -> None:
        object.__setattr__(self, "family", self.base.family)
        if not self.lower <= self.upper:
            raise ModelError(f'"lower" ({self.lower:g}) must be below "upper" ({self.upper:g}).')
        if not self.mass > 1e-290:
            raise ModelError(
                f'The {self.family} severity has no probability between "lower" ({self.lower:g}) and '
                f'"upper" ({self.upper:g}). Widen the range or check the parameters.'
            )

    @cached_property
    def _floor(self) -> float:
        """The largest excluded amount: an atom exactly at `lower` belongs to the range."""
        return float(np.nextafter(self.lower, -np.inf)) if self.base.atoms()[0].size else self.lower

    @cached_property
    def mass(self) -> float:
        """The base's probability of the range."""
        return float(self.base.probability(self._floor, self.upper))

    @cached_property
    def _outside(self) -> tuple[float, float]:
        return float(self.base.cdf(self._floor)), float(self.base.sf(self.upper))

    def logpdf(self, x: ArrayLike) -> Floats:
        x = floats(x)
        return np.where((x < self.lower) | (x > self.upper), -np.inf, self.base.logpdf(x) - np.log(self.mass))

    def cdf(self, x: ArrayLike) -> Floats:
        inside = self.base.probability(self._floor, np.clip(floats(x), self._floor, self.upper))
        return np.minimum(inside / self.mass, 1.0)

    def sf(self, x: ArrayLike) -> Floats:
        x = np.clip(floats(x), self._floor, self.upper)
        beyond = self._outside[1]
        inside = self.base.sf(x) - beyond if beyond < 0.5 else self.base.cdf(self.upper) - self.base.cdf(x)
        return np.where(x <= self._floor, 1.0, np.clip(inside / self.mass, 0.0, 1.0))

    def ppf(self, p: ArrayLike) -> Floats:
        return self._quantile(floats(p), 1 - floats(p))

    def isf(self, q: ArrayLike) -> Floats:
        return self._quantile(1 - floats(q), floats(q))

    def _quantile(self, p: Floats, q: Floats) -> Floats:
        below, above = self._outside[0] + p * self.mass, self._outside[1] + q * self.mass
        is_low = below < above
        amounts = np.empty(p.shape)
        if is_low.any():
            amounts[is_low] = self.base.ppf(np.asarray(below)[is_low])
        if not is_low.all():
            amounts[~is_low] = self.base.isf(np.asarray(above)[~is_low])
        return np.clip(amounts, *self.support())

    def partial_mean(self, above: float, up_to: float) -> float:
        above, up_to = max(above, self._floor), min(up_to, self.upper)
        return self.base.partial_mean(above, up_to) / self.mass if above < up_to else 0.0

    def support(self) -> tuple[float, float]:
        start, end = self.base.support()
        return max(start, self.lower), min(end, self.upper)

    def atoms(self) -> tuple[Floats, Floats]:
        amounts, probabilities = self.base.atoms()
        is_kept = (amounts >= self.lower) & (amounts <= self.upper)
        return amounts[is_kept], probabilities[is_kept] / self.mass

    def knots(self) -> Floats:
        inner = self.base.knots()
        return np.union1d(super().knots(), inner[(inner > self.lower) & (inner < self.upper)])

    def to_dict(self) -> dict[str, Any]:
        stated = self.base.to_dict()
        if self.lower > 0:
            stated["lower"] = max(self.lower, stated.get("lower", 0.0))
        if self.upper < np.inf:
            stated["upper"] = min(self.upper, stated.get("upper", np.inf))
        return stated
