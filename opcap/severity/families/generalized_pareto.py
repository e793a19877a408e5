"""The generalized Pareto distribution."""

from dataclasses import dataclass

import numpy as np

from opcap.core.arrays import Floats
from opcap.core.errors import ModelError
from opcap.severity import pareto_excess
from opcap.severity.family import Family, Parameter, Values


@dataclass(frozen=True)
class GeneralizedPareto(Family):
    """S(x) = (1 + shape·(x − location)/scale)^(−1/shape). The mean is finite for shape < 1."""

    shape: float
    scale: float
    location: float = 0.0

    family = "generalized_pareto"
    title = "generalized Pareto"
    parameters = (
        Parameter("shape", "real", -1.0, 20.0),
        Parameter("scale", "scale"),
        Parameter("location", "location"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.location < 0:
            raise ModelError(
                f'"location" of the generalized_pareto severity must not be negative, not {self.location!r}.'
            )

    @staticmethod
    def log_density(x: Floats, values: Values) -> Floats:
        shape, scale, location = values
        hazard = _hazard(x, values)
        is_outside = (x < location) | (hazard == np.inf)
        return np.where(is_outside, -np.inf, pareto_excess.log_density(hazard, shape, scale))

    @staticmethod
    def below(x: Floats, values: Values) -> Floats:
        return -np.expm1(-_hazard(x, values))

    @staticmethod
    def above(x: Floats, values: Values) -> Floats:
        return np.exp(-_hazard(x, values))

    @staticmethod
    def starts(centre: float, spread: float) -> list[Values]:
        return [
            (0.1, np.exp(centre) * min(spread, 1.5), 0.0),
            (0.7, np.exp(centre) * min(spread, 1) / 2, 0.0),
        ]

    def _ppf(self, p: Floats) -> Floats:
        return self._at_hazard(-np.log1p(-p))

    def _isf(self, q: Floats) -> Floats:
        return self._at_hazard(-np.log(q))

    def _at_hazard(self, hazard: Floats) -> Floats:
        return self.location + pareto_excess.excess_at(hazard, self.shape, self.scale)

    def _mean_above(self, x: float) -> float:
        if self.shape >= 1:
            return np.inf
        return float(self.sf(x)) * (x + (self.scale + self.shape * (x - self.location)) / (1 - self.shape))

    def support(self) -> tuple[float, float]:
        return self.location, self.location - self.scale / self.shape if self.shape < 0 else np.inf


def _hazard(x: Floats, values: Values) -> Floats:
    shape, scale, location = values
    return pareto_excess.hazard(np.maximum(x - location, 0.0), shape, scale)
