"""The exponential distribution."""

from dataclasses import dataclass

import numpy as np

from opcap.core.arrays import Floats
from opcap.severity.family import Family, Parameter, Values


@dataclass(frozen=True)
class Exponential(Family):
    """S(x) = exp(−x/scale)."""

    scale: float

    family = "exponential"
    blend_weight = 0.0  # It is a case of the Weibull law.
    title = "exponential"
    parameters = (Parameter("scale", "scale"),)

    @staticmethod
    def log_density(x: Floats, values: Values) -> Floats:
        (scale,) = values
        return -x / scale - np.log(scale)

    @staticmethod
    def below(x: Floats, values: Values) -> Floats:
        (scale,) = values
        return -np.expm1(-x / scale)

    @staticmethod
    def above(x: Floats, values: Values) -> Floats:
        (scale,) = values
        return np.exp(-x / scale)

    @staticmethod
    def starts(centre: float, spread: float) -> list[Values]:
        return [(np.exp(centre + spread**2 / 2),)]

    def _ppf(self, p: Floats) -> Floats:
        return -self.scale * np.log1p(-p)

    def _isf(self, q: Floats) -> Floats:
        return self.scale * np.abs(np.log(q))

    def _mean_above(self, x: float) -> float:
        return (x + self.scale) * np.exp(-x / self.scale)
