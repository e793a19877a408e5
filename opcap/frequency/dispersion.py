"""The Poisson law beside the two that allow for over-dispersed counts."""

import math
from dataclasses import dataclass

import numpy as np

from opcap.core.errors import FitError
from opcap.frequency.base import Counts, Frequency
from opcap.frequency.negative_binomial import NegativeBinomial
from opcap.frequency.poisson import Poisson


@dataclass(frozen=True)
class Moments:
    """Of the count in one period. The kurtosis of a normal law is 3."""

    mean: float
    variance: float
    skewness: float
    kurtosis: float


@dataclass(frozen=True)
class CountLaw:
    """One law's maximum-likelihood fit. Without one, `model` is None and `reason` says why."""

    #: "poisson", "negative_binomial" (with a whole r) or "polya" (with any r).
    name: str
    model: Poisson | NegativeBinomial | None
    moments: Moments | None = None
    aic: float | None = None
    aicc: float | None = None
    bic: float | None = None
    reason: str | None = None


def moments_of(law: Frequency) -> Moments:
    """Of a Poisson, binomial, geometric or negative binomial law. A fixed count has no skewness or kurtosis.

    All four have the cumulants μ, μd, μd(2d − 1) and μd(6d² − 6d + 1), where d is the variance over the mean.
    """
    if not law.variance:
        return Moments(law.mean, 0.0, math.nan, math.nan)
    variance, d = law.variance, law.variance / law.mean
    return Moments(
        law.mean, variance, (2 * d - 1) / math.sqrt(variance), 3 + (6 * d * (d - 1) + 1) / variance
    )


def observed_moments(counts: Counts) -> Moments:
    """With n in each divisor, as maximum likelihood has it."""
    gaps = counts - counts.mean()
    second, third, fourth = (float(np.mean(gaps**power)) for power in (2, 3, 4))
    divisor = second or math.nan
    return Moments(float(counts.mean()), second, third / divisor**1.5, fourth / divisor**2)


def fit_count_laws(counts: Counts, periods_per_year: float) -> list[CountLaw]:
    """The three laws, Poisson first. Some period must hold a loss."""
    laws = [_scored("poisson", Poisson.fit(counts, periods_per_year), counts, 1)]
    for name, whole_r in (("negative_binomial", True), ("polya", False)):
        try:
            laws.append(
                _scored(name, NegativeBinomial.fit(counts, periods_per_year, whole_r=whole_r), counts, 2)
            )
        except FitError as error:
            laws.append(CountLaw(name, None, reason=str(error)))
    return laws


def _scored(name: str, law: Poisson | NegativeBinomial, counts: Counts, parameters: int) -> CountLaw:
    deviance, spare = -2 * float(law.logpmf(counts).sum()), len(counts) - parameters - 1
    aic = deviance + 2 * parameters
    aicc = aic + 2 * parameters * (parameters + 1) / spare if spare > 0 else None
    return CountLaw(name, law, moments_of(law), aic, aicc, deviance + parameters * math.log(len(counts)))
