"""The Pareto (Lomax) distribution."""

from dataclasses import dataclass

import numpy as np

from opcap.core.arrays import Floats
from opcap.severity.family import Family, Parameter, Values


@dataclass(frozen=True)
class Pareto(Family):
    """S(x) = (1 + x/scale)^−shape. The mean is finite for shape > 1."""

    shape: float
    scale: float

    family = "pareto"
    blend_weight = 0.0  # It is a case of the generalized Pareto law.
    title = "Pareto"
    parameters = (Parameter("shape", "positive", 0.02, 1e4), Parameter("scale", "scale"))

    @staticmethod
    def log_density(x: Floats, values: Values) -> Floats:
        shape, scale = values
        return np.log(shape / scale) - (shape + 1) * np.log1p(x / scale)

    @staticmethod
    def below(x: Floats, values: Values) -> Floats:
        shape, scale = values
        return -np.expm1(-shape * np.log1p(x / scale))

    @staticmethod
    def above(x: Floats, values: Values) -> Floats:
        shape, scale = values
        return np.exp(-shape * np.log1p(x / scale))

    @staticmethod
    def starts(centre: float, spread: float) -> list[Values]:
        return [(1.0, np.exp(centre)), (4.0, 4 * np.exp(centre)), (1 / spread, np.exp(centre) / 5)]

    def _ppf(self, p: Floats) -> Floats:
        return self.scale * np.expm1(-np.log1p(-p) / self.shape)

    def _isf(self, q: Floats) -> Floats:
        return self.scale * np.expm1(np.abs(np.log(q)) / self.shape)

    def _mean_above(self, x: float) -> float:
        if self.shape <= 1:
            return np.inf
        return float(self.sf(x)) * (x + (self.scale + x) / (self.shape - 1))
