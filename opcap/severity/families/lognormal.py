"""The lognormal distribution."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.severity.family import Family, Parameter, Values
from opcap.severity.numerics import LOG_ROOT_TWO_PI


@dataclass(frozen=True)
class Lognormal(Family):
    """ln X is normal with mean `mu` and standard deviation `sigma`."""

    mu: float
    sigma: float

    family = "lognormal"
    title = "lognormal"
    parameters = (Parameter("mu", "log_scale", -60.0, 60.0), Parameter("sigma", "positive", 1e-3, 15.0))

    @staticmethod
    def log_density(x: Floats, values: Values) -> Floats:
        mu, sigma = values
        log_x = np.log(x)
        return -0.5 * ((log_x - mu) / sigma) ** 2 - log_x - (np.log(sigma) + LOG_ROOT_TWO_PI)

    @staticmethod
    def below(x: Floats, values: Values) -> Floats:
        mu, sigma = values
        return special.ndtr((np.log(x) - mu) / sigma)

    @staticmethod
    def above(x: Floats, values: Values) -> Floats:
        mu, sigma = values
        return special.ndtr((mu - np.log(x)) / sigma)

    @staticmethod
    def starts(centre: float, spread: float) -> list[Values]:
        return [(centre, spread), (centre - 3 * spread, 2 * spread)]

    def _ppf(self, p: Floats) -> Floats:
        return np.exp(self.mu + self.sigma * special.ndtri(p))

    def _isf(self, q: Floats) -> Floats:
        return np.exp(self.mu - self.sigma * special.ndtri(q))

    def _mean_above(self, x: float) -> float:
        log_share = special.log_ndtr((self.mu - np.log(x)) / self.sigma + self.sigma)
        return np.exp(self.mu + self.sigma**2 / 2 + log_share)
