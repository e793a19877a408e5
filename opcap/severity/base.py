"""What every severity distribution offers."""

import dataclasses
from abc import ABC, abstractmethod
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike

from opcap.core.arrays import Floats
from opcap.core.jsonable import to_jsonable


class Severity(ABC):
    """The distribution of one loss: immutable, vectorised, and silent about floating-point limits."""

    family: ClassVar[str]

    @abstractmethod
    def logpdf(self, x: ArrayLike) -> Floats:
        """The log density of the continuous part."""

    @abstractmethod
    def cdf(self, x: ArrayLike) -> Floats:
        """P(X ≤ x)."""

    @abstractmethod
    def sf(self, x: ArrayLike) -> Floats:
        """P(X > x), accurate far into the tail."""

    @abstractmethod
    def ppf(self, p: ArrayLike) -> Floats:
        """The smallest x with P(X ≤ x) ≥ p."""

    @abstractmethod
    def isf(self, q: ArrayLike) -> Floats:
        """The smallest x with P(X > x) ≤ q, accurate far into the tail."""

    @abstractmethod
    def partial_mean(self, above: float, up_to: float) -> float:
        """E[X; above < X ≤ up_to]: the part of the mean that comes from that range."""

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `severity_from_dict` reads back: the family, and each field not at its default."""
        stated = {"family": self.family}
        for field in dataclasses.fields(cast(Any, self)):
            if field.init and (value := to_jsonable(getattr(self, field.name))) != _default_of(field):
                stated[field.name] = value
        return stated

    def mean(self) -> float:
        """E[X]: exact, or infinite; never NaN."""
        return self.partial_mean(0.0, np.inf)

    def stop_loss(self, x: float) -> float:
        """E[max(X − x, 0)], infinite when the mean is."""
        if x >= self.support()[1]:
            return 0.0
        return max(self.partial_mean(x, np.inf) - x * float(self.sf(x)), 0.0)

    def probability(self, above: ArrayLike, up_to: ArrayLike) -> Floats:
        """P(above < X ≤ up_to), from whichever end of the distribution keeps its digits."""
        beyond = self.sf(above)
        if (is_far := np.less(beyond, 0.5)).all():
            return np.maximum(beyond - self.sf(up_to), 0.0)
        inside = self.cdf(up_to) - self.cdf(above)
        if is_far.any():
            inside = np.where(is_far, beyond - self.sf(up_to), inside)
        return np.maximum(inside, 0.0)

    def support(self) -> tuple[float, float]:
        """The smallest and largest possible loss."""
        return 0.0, np.inf

    def atoms(self) -> tuple[Floats, Floats]:
        """The ascending amounts that carry probability of their own, and those probabilities."""
        return np.empty(0), np.empty(0)

    def knots(self) -> Floats:
        """The ascending amounts at which the density of the continuous part jumps, starts or ends."""
        return np.array([end for end in self.support() if 0 < end < np.inf])

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self.isf(1.0 - rng.random(size))


def _default_of(field: "dataclasses.Field[Any]") -> Any:
    return field.default if field.default is dataclasses.MISSING else to_jsonable(field.default)
