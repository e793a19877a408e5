"""A fixed number of exposures, each of which fails or not."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.core.errors import FitError
from opcap.frequency.base import Counts, IndivisibleFrequency, Numbers, times


@dataclass(frozen=True)
class Binomial(IndivisibleFrequency):
    """P(N = k) = C(n, k) p^k (1 − p)^(n − k)"""

    family = "binomial"
    n: int
    p: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("n", self._number("n") >= 1 and self.n == int(self.n), "a whole number of 1 or more")
        self._require("p", 0 <= self._number("p") <= 1, "between 0 and 1")
        object.__setattr__(self, "n", int(self.n))

    @classmethod
    def fit(cls, counts: Counts, periods_per_year: float = 1.0) -> Self:
        """Maximum likelihood in both n and p, which exists exactly when the mean exceeds the variance."""
        mean, variance = float(counts.mean()), float(counts.var())
        if variance >= mean * (1 - 1e-7):
            raise FitError("The counts vary at least as much as Poisson counts do.")
        values, repeats = np.unique(counts, return_counts=True)

        def likelihood(n: int) -> float:
            return float(np.sum(repeats * cls(n, mean / n).logpmf(values)))

        low = int(values[-1])
        high = low + math.ceil(4 * mean**2 / (mean - variance))
        while high - low > 2:  # The profile likelihood has one peak.
            third = (high - low) // 3
            if likelihood(low + third) < likelihood(high - third):
                low += third
            else:
                high -= third
        n = max(range(low, high + 1), key=likelihood)
        return cls(n, mean / n, periods_per_year=periods_per_year)

    @property
    def mean(self) -> float:
        return self.n * self.p

    @property
    def variance(self) -> float:
        return self.mean * (1 - self.p)

    def logpmf(self, counts: Counts) -> Floats:
        spared = np.maximum(self.n - counts, 0)
        ways = -special.betaln(spared + 1, counts + 1) - math.log1p(self.n)
        possible = ways + special.xlogy(counts, self.p) + special.xlog1py(spared, -self.p)
        return np.where(counts <= self.n, possible, -np.inf)

    def cdf(self, counts: Counts) -> Floats:
        below = special.betaincc(counts + 1, np.maximum(self.n - counts, 1), self.p)
        return np.where(counts < self.n, below, 1.0)

    def period_log_pgf(self, u: Numbers) -> Numbers:
        return times(self.n, special.log1p(self.p * u))

    def sample_years(self, size: int, rng: np.random.Generator) -> Counts:
        whole = rng.binomial(self.n * self.whole_periods, self.p, size)
        return whole + rng.binomial(self.n, self.p * self.last_period_share, size)

    def scaled(self, factor: float) -> Self:
        n = max(self.n, math.ceil(self.mean * factor))
        return replace(self, n=n, p=min(self.mean * factor / n, 1.0))
