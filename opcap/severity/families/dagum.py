"""The Dagum (Burr type III) distribution."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.severity.family import Family, Parameter, Values
from opcap.severity.numerics import beta_below, inverse_softplus, softplus


@dataclass(frozen=True)
class Dagum(Family):
    """F(x) = (1 + (x/scale)^−c)^−k. The mean is finite for c > 1."""

    c: float
    k: float
    scale: float

    family = "dagum"
    title = "Dagum"
    parameters = (
        Parameter("c", "positive", 0.02, 200.0),
        Parameter("k", "positive", 1e-3, 1e5),
        Parameter("scale", "scale"),
    )

    @staticmethod
    def log_density(x: Floats, values: Values) -> Floats:
        c, k, scale = values
        log_x = np.log(x)
        z = c * (log_x - np.log(scale))
        return np.log(c * k) - log_x - softplus(z) - k * softplus(-z)

    @staticmethod
    def below(x: Floats, values: Values) -> Floats:
        c, k, scale = values
        return np.exp(-k * softplus(-c * np.log(x / scale)))

    @staticmethod
    def above(x: Floats, values: Values) -> Floats:
        c, k, scale = values
        return -np.expm1(-k * softplus(-c * np.log(x / scale)))

    @staticmethod
    def starts(centre: float, spread: float) -> list[Values]:
        return [
            (1.8 / spread, 1.0, np.exp(centre)),
            (1.2 / spread, 8.0, np.exp(centre - 2.5 * spread)),
            (3 / spread, 0.3, np.exp(centre + spread)),
        ]

    def _ppf(self, p: Floats) -> Floats:
        return self.scale * np.exp(-inverse_softplus(-np.log(p) / self.k) / self.c)

    def _isf(self, q: Floats) -> Floats:
        return self.scale * np.exp(-inverse_softplus(-np.log1p(-q) / self.k) / self.c)

    def _mean_above(self, x: float) -> float:
        if self.c <= 1:
            return np.inf
        a, b = 1 - 1 / self.c, self.k + 1 / self.c
        share = beta_below(a, b, -self.c * np.log(x / self.scale))
        return self.scale * self.k * special.beta(a, b) * share
