"""Losses that arrive independently at a steady rate."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.frequency.base import Counts, Frequency, Numbers


@dataclass(frozen=True)
class Poisson(Frequency):
    """P(N = k) = e^−rate · rate^k / k!"""

    family = "poisson"
    rate: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("rate", self._number("rate") >= 0, "0 or more")

    @classmethod
    def fit(cls, counts: Counts, periods_per_year: float = 1.0) -> Self:
        return cls(float(counts.mean()), periods_per_year=periods_per_year)

    @property
    def mean(self) -> float:
        return self.rate

    @property
    def variance(self) -> float:
        return self.rate

    def logpmf(self, counts: Counts) -> Floats:
        return special.xlogy(counts, self.rate) - self.rate - special.gammaln(counts + 1)

    def cdf(self, counts: Counts) -> Floats:
        return special.pdtr(counts, self.rate)

    def yearly_log_pgf(self, u: Numbers) -> Numbers:
        return self.yearly_mean * u

    def sample_years(self, size: int, rng: np.random.Generator) -> Counts:
        return rng.poisson(self.yearly_mean, size)

    def scaled(self, factor: float) -> Self:
        return replace(self, rate=self.rate * factor)
