"""The inverse Gaussian distribution."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.severity.family import Family, Parameter, Values
from opcap.severity.numerics import LOG_ROOT_TWO_PI, floats


@dataclass(frozen=True)
class InverseGaussian(Family):
    """The variance is mean³/shape. The model JSON's "mean" is the field `average`, as `mean` is a method."""

    average: float
    shape: float

    family = "inverse_gaussian"
    title = "inverse Gaussian"
    parameters = (Parameter("mean", "scale", field="average"), Parameter("shape", "scale"))

    @staticmethod
    def log_density(x: Floats, values: Values) -> Floats:
        mean, shape = values
        return 0.5 * np.log(shape) - 1.5 * np.log(x) - LOG_ROOT_TWO_PI - shape * (x / mean - 1) ** 2 / (2 * x)

    @staticmethod
    def below(x: Floats, values: Values) -> Floats:
        z, reflection = _terms(x, values)
        return np.minimum(special.ndtr(z) + reflection, 1.0)

    @staticmethod
    def above(x: Floats, values: Values) -> Floats:
        z, reflection = _terms(x, values)
        return np.maximum(special.ndtr(-z) - reflection, 0.0)

    @staticmethod
    def starts(centre: float, spread: float) -> list[Values]:
        mean = np.exp(centre + spread**2 / 2)
        return [(mean, mean / np.expm1(spread**2))]

    def _mean_above(self, x: float) -> float:
        z, reflection = _terms(floats(x), self.values)
        return self.average * (special.ndtr(-z) + reflection)


def _terms(x: Floats, values: Values) -> tuple[Floats, Floats]:
    """F = Φ(z) + exp(2·shape/mean)·Φ(−z′); the second term is formed without its overflowing factor."""
    mean, shape = values
    rising, falling = np.sqrt(shape * x) / mean, np.sqrt(shape / x)
    z = rising - falling
    return z, 0.5 * np.exp(-0.5 * z**2) * special.erfcx((rising + falling) / np.sqrt(2))
