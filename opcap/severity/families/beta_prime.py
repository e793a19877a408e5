"""The beta prime distribution."""

from dataclasses import dataclass

import numpy as np

from opcap.core.arrays import Floats
from opcap.severity.family import Family, Parameter, Values
from opcap.severity.numerics import beta_below, log_beta


@dataclass(frozen=True)
class BetaPrime(Family):
    """The density is proportional to y^(a−1) (1+y)^(−a−b), y = x/scale. The mean is finite for b > 1."""

    a: float
    b: float
    scale: float

    family = "beta_prime"
    title = "beta prime"
    parameters = (
        Parameter("a", "positive", 1e-3, 1e4),
        Parameter("b", "positive", 1e-2, 1e4),
        Parameter("scale", "scale"),
    )

    @staticmethod
    def log_density(x: Floats, values: Values) -> Floats:
        a, b, scale = values
        log_x = np.log(x)
        return -a * np.log1p(scale / x) - b * np.log1p(x / scale) - log_x - log_beta(a, b)

    @staticmethod
    def below(x: Floats, values: Values) -> Floats:
        a, b, scale = values
        return beta_below(a, b, np.log(x / scale))

    @staticmethod
    def above(x: Floats, values: Values) -> Floats:
        a, b, scale = values
        return beta_below(b, a, -np.log(x / scale))

    @staticmethod
    def starts(centre: float, spread: float) -> list[Values]:
        shape = 0.4 + 2 / spread**2
        return [(shape, shape, np.exp(centre)), (5 * shape, shape / 2, np.exp(centre) / 20)]

    def _mean_above(self, x: float) -> float:
        if self.b <= 1:
            return np.inf
        share = beta_below(self.b - 1, self.a + 1, -np.log(x / self.scale))
        return self.scale * self.a / (self.b - 1) * float(share)
