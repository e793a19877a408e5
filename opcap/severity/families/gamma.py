"""The gamma distribution."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.severity.family import Family, Parameter, Values


@dataclass(frozen=True)
class Gamma(Family):
    """The density is proportional to x^(shape−1) exp(−x/scale)."""

    shape: float
    scale: float

    family = "gamma"
    title = "gamma"
    parameters = (Parameter("shape", "positive", 1e-3, 1e5), Parameter("scale", "scale"))

    @staticmethod
    def log_density(x: Floats, values: Values) -> Floats:
        shape, scale = values
        log_x = np.log(x)
        return (shape - 1) * log_x - x / scale - (shape * np.log(scale) + special.gammaln(shape))

    @staticmethod
    def below(x: Floats, values: Values) -> Floats:
        shape, scale = values
        return special.gammainc(shape, x / scale)

    @staticmethod
    def above(x: Floats, values: Values) -> Floats:
        shape, scale = values
        return special.gammaincc(shape, x / scale)

    @staticmethod
    def starts(centre: float, spread: float) -> list[Values]:
        shape = 1 / np.expm1(min(spread**2, 2.0))
        return [(shape, np.exp(centre + spread**2 / 2) / shape)]

    def _ppf(self, p: Floats) -> Floats:
        return self.scale * special.gammaincinv(self.shape, p)

    def _isf(self, q: Floats) -> Floats:
        return self.scale * special.gammainccinv(self.shape, q)

    def _mean_above(self, x: float) -> float:
        return self.shape * self.scale * special.gammaincc(self.shape + 1, x / self.scale)
