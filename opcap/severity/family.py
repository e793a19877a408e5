"""The base of the parametric families: a family states its formulas, and this class does the rest."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, Literal, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from opcap.core.arrays import Floats
from opcap.core.errors import ModelError
from opcap.severity.base import Severity
from opcap.severity.inversion import invert
from opcap.severity.numerics import floats

#: Parameter values in the family's order. Each is a number, or a column of them to try many at once.
Values = Sequence[Any]

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(16)
_PANEL_PROBABILITIES = np.concatenate([10.0 ** -np.arange(30, 1, -2), [0.05, 0.15, 0.3, 0.5]])


@dataclass(frozen=True)
class Parameter:
    """A parameter, and the range in which a fit looks for it when the median loss is 1.

    A `scale` is a positive amount of money, a `log_scale` its logarithm, and a `location` the
    amount at which the fitted range starts. `positive` and `real` parameters have no unit.
    """

    name: str
    kind: Literal["positive", "real", "scale", "log_scale", "location"]
    low: float = 1e-8
    high: float = 1e8
    #: The dataclass field, where it cannot have the name that the model JSON uses.
    field: str = ""

    @property
    def attribute(self) -> str:
        return self.field or self.name

    @property
    def is_positive(self) -> bool:
        return self.kind in ("positive", "scale")


def checked_number(value: Any, name: str, owner: str, *, is_positive: bool = False) -> float:
    """The value as a float, or an error that names it."""
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(cast(float, value)) < 1.7e308:
        raise ModelError(f'"{name}" of the {owner} severity must be a finite number, not {value!r}.')
    if is_positive and value <= 0:
        raise ModelError(f'"{name}" of the {owner} severity must be above zero, not {value!r}.')
    return float(value)


class Family(Severity):
    """A continuous family. Subclasses are frozen dataclasses whose fields match `parameters`.

    The static formulas take amounts that are not negative, and broadcast over columns of parameter
    values, which lets a fit evaluate all its derivatives in one call.
    """

    #: The name in a sentence.
    title: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]]
    #: Its prior weight in the blend, unless `opcap.fitting.blend.kinds` gives it a weight and priors.
    blend_weight: ClassVar[float] = 0.5

    def __post_init__(self) -> None:
        for parameter in self.parameters:
            value = getattr(self, parameter.attribute)
            number = checked_number(value, parameter.name, self.family, is_positive=parameter.is_positive)
            object.__setattr__(self, parameter.attribute, number)

    @classmethod
    def of(cls, values: Values) -> Self:
        return cls(*values)

    @staticmethod
    @abstractmethod
    def log_density(x: Floats, values: Values) -> Floats: ...

    @staticmethod
    @abstractmethod
    def below(x: Floats, values: Values) -> Floats:
        """The distribution function."""

    @staticmethod
    @abstractmethod
    def above(x: Floats, values: Values) -> Floats:
        """The survival function."""

    @staticmethod
    @abstractmethod
    def starts(centre: float, spread: float) -> list[Values]:
        """Where a fit starts, given the mean and standard deviation of the log amounts."""

    @abstractmethod
    def _mean_above(self, x: float) -> float:
        """E[X; X > x] in closed form, or infinity."""

    def _ppf(self, p: Floats) -> Floats:
        return invert(self, p, 1 - p)

    def _isf(self, q: Floats) -> Floats:
        return invert(self, 1 - q, q)

    @cached_property
    def values(self) -> tuple[float, ...]:
        return tuple(getattr(self, parameter.attribute) for parameter in self.parameters)

    @np.errstate(all="ignore")
    def logpdf(self, x: ArrayLike) -> Floats:
        x = floats(x)
        density = self.log_density(np.maximum(x, 1e-300), self.values)
        return np.where((x < 0) | (x == np.inf), -np.inf, density)

    @np.errstate(all="ignore")
    def cdf(self, x: ArrayLike) -> Floats:
        return self.below(np.maximum(floats(x), 0.0), self.values)

    @np.errstate(all="ignore")
    def sf(self, x: ArrayLike) -> Floats:
        return self.above(np.maximum(floats(x), 0.0), self.values)

    @np.errstate(all="ignore")
    def ppf(self, p: ArrayLike) -> Floats:
        return self._ppf(floats(p))

    @np.errstate(all="ignore")
    def isf(self, q: ArrayLike) -> Floats:
        return self._isf(floats(q))

    @np.errstate(all="ignore")
    def partial_mean(self, above: float, up_to: float) -> float:
        start, end = self.support()
        above = max(above, start)
        if min(up_to, end) <= above:
            return 0.0
        whole = float(self._mean_above(above))
        if up_to >= end:
            return whole
        if math.isfinite(whole) and (part := whole - float(self._mean_above(up_to))) > 0.01 * whole:
            return part
        return self._integrated_mean(above, up_to)

    def _integrated_mean(self, above: float, up_to: float) -> float:
        """The partial mean by Gauss–Legendre panels, where the closed form is infinite or cancels."""
        first = max(above, up_to * 1e-40)
        steps = np.geomspace(first, up_to, 2 + int(2 * math.log(up_to / first)))
        quantiles = np.concatenate([self.ppf(_PANEL_PROBABILITIES), self.isf(_PANEL_PROBABILITIES)])
        edges = np.unique(np.clip(np.concatenate([[above], steps, quantiles]), above, up_to))
        half = np.diff(edges)[:, None] / 2
        layer = np.sum(half * _NODE_WEIGHTS * self.probability(edges[:-1, None] + half * (1 + _NODES), up_to))
        return float(layer + above * self.probability(above, up_to))

    def to_dict(self) -> dict[str, Any]:
        return {"family": self.family, **{p.name: getattr(self, p.attribute) for p in self.parameters}}
