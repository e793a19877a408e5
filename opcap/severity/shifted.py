"""A family with a location: every loss is that much larger."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opcap.core.arrays import Floats
from opcap.core.errors import ModelError
from opcap.severity.base import Severity
from opcap.severity.family import Family, checked_number
from opcap.severity.numerics import floats


def takes_location(family: type[Family]) -> bool:
    """False for a family that has a location among its own parameters."""
    return all(parameter.kind != "location" for parameter in family.parameters)


@dataclass(frozen=True)
class Shifted(Severity):
    """`location` plus a loss from `base`. Its family and JSON are the base's, with `location` added.

    Raises:
        ModelError: The location is negative, or the base is no family or has a location of its own.
    """

    base: Family
    location: float

    def __post_init__(self) -> None:
        if not (isinstance(self.base, Family) and takes_location(type(self.base))):
            raise ModelError("Only a parametric family without a location of its own can be shifted.")
        object.__setattr__(self, "family", self.base.family)
        object.__setattr__(self, "location", checked_number(self.location, "location", self.family))
        if self.location < 0:
            raise ModelError(
                f'"location" of the {self.family} severity must not be negative, not {self.location:g}.'
            )

    def logpdf(self, x: ArrayLike) -> Floats:
        return self.base.logpdf(floats(x) - self.location)

    def cdf(self, x: ArrayLike) -> Floats:
        return self.base.cdf(floats(x) - self.location)

    def sf(self, x: ArrayLike) -> Floats:
        return self.base.sf(floats(x) - self.location)

    def ppf(self, p: ArrayLike) -> Floats:
        return self.base.ppf(p) + self.location

    def isf(self, q: ArrayLike) -> Floats:
        return self.base.isf(q) + self.location

    def partial_mean(self, above: float, up_to: float) -> float:
        own = self.base.partial_mean(above - self.location, up_to - self.location)
        return own + self.location * float(self.probability(above, up_to))

    def support(self) -> tuple[float, float]:
        return self.location, np.inf

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self.base.sample(size, rng) + self.location

    def to_dict(self) -> dict[str, Any]:
        return {**self.base.to_dict(), "location": self.location}
