"""The log-logistic distribution."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.severity.family import Family, Parameter, Values
from opcap.severity.numerics import beta_below, softplus


@dataclass(frozen=True)
class Loglogistic(Family):
    """S(x) = 1 / (1 + (x/scale)^shape). The mean is finite for shape > 1."""

    shape: float
    scale: float

    family = "loglogistic"
    title = "log-logistic"
    parameters = (Parameter("shape", "positive", 0.02, 1e3), Parameter("scale", "scale"))

    @staticmethod
    def log_density(x: Floats, values: Values) -> Floats:
        shape, scale = values
        log_x = np.log(x)
        z = shape * (log_x - np.log(scale))
        return np.log(shape) - log_x + z - 2 * softplus(z)

    @staticmethod
    def below(x: Floats, values: Values) -> Floats:
        shape, scale = values
        return special.expit(shape * np.log(x / scale))

    @staticmethod
    def above(x: Floats, values: Values) -> Floats:
        shape, scale = values
        return special.expit(-shape * np.log(x / scale))

    @staticmethod
    def starts(centre: float, spread: float) -> list[Values]:
        return [(1.8 / spread, np.exp(centre)), (1.2 / spread, np.exp(centre - 2 * spread))]

    def _ppf(self, p: Floats) -> Floats:
        return self.scale * (p / (1 - p)) ** (1 / self.shape)

    def _isf(self, q: Floats) -> Floats:
        return self.scale * ((1 - q) / q) ** (1 / self.shape)

    def _mean_above(self, x: float) -> float:
        if self.shape <= 1:
            return np.inf
        a, b = 1 - 1 / self.shape, 1 + 1 / self.shape
        return self.scale * special.beta(a, b) * beta_below(a, b, -self.shape * np.log(x / self.scale))
