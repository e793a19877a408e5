"""The Weibull distribution."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.severity.family import Family, Parameter, Values


@dataclass(frozen=True)
class Weibull(Family):
    """S(x) = exp(−(x/scale)^shape)."""

    shape: float
    scale: float

    family = "weibull"
    title = "Weibull"
    parameters = (Parameter("shape", "positive", 0.03, 1e3), Parameter("scale", "scale", 1e-30))

    @staticmethod
    def log_density(x: Floats, values: Values) -> Floats:
        shape, scale = values
        log_x = np.log(x)
        z = shape * (log_x - np.log(scale))
        return np.log(shape) - log_x + z - np.exp(z)

    @staticmethod
    def below(x: Floats, values: Values) -> Floats:
        shape, scale = values
        return -np.expm1(-((x / scale) ** shape))

    @staticmethod
    def above(x: Floats, values: Values) -> Floats:
        shape, scale = values
        return np.exp(-((x / scale) ** shape))

    @staticmethod
    def starts(centre: float, spread: float) -> list[Values]:
        return [(1 / spread, np.exp(centre + 0.45 * spread)), (0.3 / spread, np.exp(centre - 4 * spread))]

    def _ppf(self, p: Floats) -> Floats:
        return self.scale * (-np.log1p(-p)) ** (1 / self.shape)

    def _isf(self, q: Floats) -> Floats:
        return self.scale * np.abs(np.log(q)) ** (1 / self.shape)

    def _mean_above(self, x: float) -> float:
        order = 1 + 1 / self.shape
        return (
            self.scale * special.gamma(order) * special.gammaincc(order, np.power(x / self.scale, self.shape))
        )
