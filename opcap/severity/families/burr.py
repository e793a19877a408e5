"""The Burr type XII distribution."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.severity.family import Family, Parameter, Values
from opcap.severity.numerics import beta_below, inverse_softplus, softplus


@dataclass(frozen=True)
class Burr(Family):
    """S(x) = (1 + (x/scale)^c)^−k. The mean is finite for c·k > 1."""

    c: float
    k: float
    scale: float

    family = "burr"
    title = "Burr"
    parameters = (
        Parameter("c", "positive", 0.02, 200.0),
        Parameter("k", "positive", 1e-3, 1e4),
        Parameter("scale", "scale"),
    )

    @staticmethod
    def log_density(x: Floats, values: Values) -> Floats:
        c, k, scale = values
        log_x = np.log(x)
        z = c * (log_x - np.log(scale))
        return np.log(c * k) - log_x - softplus(-z) - k * softplus(z)

    @staticmethod
    def below(x: Floats, values: Values) -> Floats:
        c, k, scale = values
        return -np.expm1(-k * softplus(c * np.log(x / scale)))

    @staticmethod
    def above(x: Floats, values: Values) -> Floats:
        c, k, scale = values
        return np.exp(-k * softplus(c * np.log(x / scale)))

    @staticmethod
    def starts(centre: float, spread: float) -> list[Values]:
        return [
            (1.8 / spread, 1.0, np.exp(centre)),
            (4 / spread, 0.3, np.exp(centre - spread)),
            (1 / spread, 4.0, np.exp(centre + spread)),
        ]

    def _ppf(self, p: Floats) -> Floats:
        return self.scale * np.exp(inverse_softplus(-np.log1p(-p) / self.k) / self.c)

    def _isf(self, q: Floats) -> Floats:
        return self.scale * np.exp(inverse_softplus(-np.log(q) / self.k) / self.c)

    def _mean_above(self, x: float) -> float:
        a, b = self.k - 1 / self.c, 1 + 1 / self.c
        if a <= 0 or self.c * self.k <= 1:
            return np.inf
        share = beta_below(a, b, -self.c * np.log(x / self.scale))
        return self.scale * self.k * special.beta(a, b) * share
