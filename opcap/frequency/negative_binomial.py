"""Poisson counts whose rate itself varies from period to period."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.core.errors import FitError
from opcap.frequency.base import Counts, Frequency, Numbers

#: Beyond this multiple of the mean, r describes a Poisson law to seven digits.
_LARGEST_R_OVER_MEAN = 1e7


@dataclass(frozen=True)
class NegativeBinomial(Frequency):
    """P(N = k) = Γ(r + k) / (Γ(r) k!) · p^r (1 − p)^k, for any real r > 0: the Pólya law."""

    family = "negative_binomial"
    r: float
    p: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("r", self._number("r") > 0, "above 0")
        self._require("p", 0 < self._number("p") <= 1, "above 0 and at most 1")

    @classmethod
    def fit(cls, counts: Counts, periods_per_year: float = 1.0, *, whole_r: bool = False) -> Self:
        """Maximum likelihood, which exists exactly when the variance exceeds the mean."""
        mean = float(counts.mean())
        if counts.var() <= mean * (1 + 1 / _LARGEST_R_OVER_MEAN):
            raise FitError("The counts vary no more than Poisson counts do.")
        r = _likeliest_r(counts)
        choices = sorted({max(math.floor(r), 1), math.ceil(r)}) if whole_r else [r]
        fits = [cls(r, r / (r + mean), periods_per_year=periods_per_year) for r in choices]
        return max(fits, key=lambda fit: fit.logpmf(counts).sum())

    @property
    def odds(self) -> float:
        return (1 - self.p) / self.p

    @property
    def mean(self) -> float:
        return self.r * self.odds

    @property
    def variance(self) -> float:
        return self.mean / self.p

    def logpmf(self, counts: Counts) -> Floats:
        ways = -special.betaln(self.r, counts + 1) - np.log(self.r + counts)
        return ways + self.r * math.log(self.p) + special.xlog1py(counts, -self.p)

    def cdf(self, counts: Counts) -> Floats:
        return special.betainc(self.r, counts + 1, self.p)

    def yearly_log_pgf(self, u: Numbers) -> Numbers:
        return -self.r * self.periods_per_year * special.log1p(-self.odds * u)

    def sample_years(self, size: int, rng: np.random.Generator) -> Counts:
        return rng.poisson(rng.gamma(self.r * self.periods_per_year, self.odds, size))

    def scaled(self, factor: float) -> Self:
        return replace(self, p=1 / (1 + factor * self.odds))


@dataclass(frozen=True)
class Geometric(NegativeBinomial):
    """P(N = k) = p (1 − p)^k: the negative binomial with r = 1."""

    family = "geometric"
    r: float = field(default=1.0, init=False, repr=False)

    @classmethod
    def fit(cls, counts: Counts, periods_per_year: float = 1.0, *, whole_r: bool = True) -> Self:
        return cls(p=1 / (1 + float(counts.mean())), periods_per_year=periods_per_year)

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in super().to_dict().items() if name != "r"}


def _likeliest_r(counts: Counts) -> float:
    from scipy.optimize import brentq  # Slow to import, and a stated model never needs it.

    values, repeats = np.unique(counts, return_counts=True)
    shares, mean = repeats / len(counts), float(counts.mean())

    def score(log_r: float) -> float:
        r = math.exp(log_r)
        return float(np.sum(shares * (special.psi(values + r) - special.psi(r)))) - math.log1p(mean / r)

    by_moments = math.log(mean**2 / (counts.var() - mean))
    low, high = by_moments - 12, by_moments + 1
    while score(high) > 0 and high < math.log(_LARGEST_R_OVER_MEAN * mean):
        high += 1
    if not score(low) > 0 > score(high):  # So near Poisson that the score is lost in rounding.
        return math.exp(by_moments)
    return math.exp(brentq(score, low, high, xtol=1e-12))
