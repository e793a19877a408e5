"""The generalized Pareto distribution."""

from dataclasses import dataclass

import numpy as np

from opcap.core.arrays import Floats
from opcap.core.errors import ModelError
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
        return np.where((x < location) | (hazard == np.inf), -np.inf, -np.log(scale) - (1 + shape) * hazard)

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
        excess = np.expm1(self.shape * hazard) / self.shape if abs(self.shape) > 1e-100 else hazard
        return self.location + self.scale * excess

    def _mean_above(self, x: float) -> float:
        if self.shape >= 1:
            return np.inf
        return float(self.sf(x)) * (x + (self.scale + self.shape * (x - self.location)) / (1 - self.shape))

    def support(self) -> tuple[float, float]:
        return self.location, self.location - self.scale / self.shape if self.shape < 0 else np.inf


def _hazard(x: Floats, values: Values) -> Floats:
    """−ln S(x). A vanishing shape is replaced by one so small that the exponential limit is exact."""
    shape, scale, location = values
    shape = np.where(np.abs(shape) < 1e-100, 1e-100, shape)
    return np.log1p(np.maximum(shape / scale * np.maximum(x - location, 0.0), -1.0)) / shape
