"""Discrete Anderson–Darling and chi-square tests that allow for the fitted parameters.

The null distribution is a parametric bootstrap. Each replicate is refitted by one scoring step from the
fitted parameters, which is as good as a full refit to first order and costs one small matrix product.
"""

from dataclasses import dataclass, replace

import numpy as np

from opcap.core.arrays import Floats
from opcap.frequency.base import Counts, Frequency
from opcap.frequency.binomial import Binomial
from opcap.frequency.negative_binomial import NegativeBinomial

REPLICATES = 999
_LEVELS = np.concatenate([[0.001, 0.004, 0.012], np.linspace(0, 1, 33)[1:-1], [0.988, 0.996, 0.999]])
_LEAST_EXPECTED = 5


@dataclass(frozen=True)
class CountTests:
    anderson_darling: float
    ad_p: float
    chi_square: float
    #: None when too few classes are left for a test.
    chi_square_p: float | None


def run_count_tests(model: Frequency, counts: Counts, rng: np.random.Generator) -> CountTests:
    """Both tests of a model that was fitted to these counts."""
    limits = class_limits(model, _LEVELS)
    shares = class_shares(model, limits)
    if len(shares) < 2:
        is_certain = counts.min() == counts.max() or counts.max() <= 1
        return CountTests(0.0, float(is_certain), 0.0, float(is_certain))
    periods = len(counts)
    seen = np.bincount(np.searchsorted(limits, counts), minlength=len(shares)) / periods - shares
    drawn = rng.multinomial(periods, shares, REPLICATES) / periods - shares
    residuals = np.vstack([seen, _refitted(drawn, shares, _directions(model, limits))])

    below = np.cumsum(shares)[:-1]
    weights = (shares[:-1] + shares[1:]) / 2 / (below * (1 - below))
    anderson = periods * np.sum(np.cumsum(residuals, axis=1)[:, :-1] ** 2 * weights, axis=1)
    starts = _pooled(shares * periods)
    pooled = np.add.reduceat(residuals, starts, axis=1)
    chi_square = periods * np.sum(pooled**2 / np.add.reduceat(shares, starts), axis=1)
    # With no degree of freedom left, the statistic only measures how the classes were pooled.
    is_testable = len(starts) > 1 + parameter_count(model)
    chi_square_p = _p_value(chi_square) if is_testable else None
    return CountTests(float(anderson[0]), _p_value(anderson), float(chi_square[0]), chi_square_p)


def parameter_count(model: Frequency) -> int:
    return len(model.to_dict()) - 2


def class_limits(model: Frequency, levels: Floats) -> Counts:
    """The distinct quantiles at these levels, as the upper ends of classes; an open class follows."""
    low = np.full(len(levels), -1)
    high = np.full(len(levels), int(model.mean + 40 * model.variance**0.5) + 1)
    while np.any(high - low > 1):
        middle = (low + high + 1) // 2
        is_reached = model.cdf(middle) >= levels
        low, high = np.where(is_reached, low, middle), np.where(is_reached, middle, high)
    limits = np.unique(high)
    return limits[model.cdf(limits) < 1 - 1e-9]


def class_shares(model: Frequency, limits: Counts) -> Floats:
    return np.diff(model.cdf(limits), prepend=0.0, append=1.0)


def _directions(model: Frequency, limits: Counts) -> Floats:
    """How the class probabilities move with each parameter."""
    nearby = [model.scaled(1 - 1e-6)]
    if isinstance(model, Binomial):
        n = model.n + 1 + model.n // 100
        nearby.append(replace(model, n=n, p=model.mean / n))
    elif isinstance(model, NegativeBinomial) and parameter_count(model) == 2:
        p = model.p * (1 - 1e-4)
        nearby.append(replace(model, r=model.mean * p / (1 - p), p=p))
    return np.array([class_shares(other, limits) for other in nearby]) - class_shares(model, limits)


def _refitted(residuals: Floats, shares: Floats, directions: Floats) -> Floats:
    root = np.sqrt(shares)
    basis = np.linalg.qr((directions / root).T)[0]
    scaled = residuals / root
    return (scaled - scaled @ basis @ basis.T) * root


def _pooled(expected: Floats) -> list[int]:
    """Where each class starts once neighbours are joined until they expect five periods."""
    starts, held = [0], 0.0
    for index, periods in enumerate(expected[:-1]):
        held += periods
        if held >= _LEAST_EXPECTED and expected[index + 1 :].sum() >= _LEAST_EXPECTED:
            starts.append(index + 1)
            held = 0.0
    return starts


def _p_value(statistics: Floats) -> float:
    """The rank of the first statistic among all; with as many parameters as classes there is no test."""
    if statistics[1:].max() < 1e-12:
        return 1.0
    return float(np.mean(statistics >= statistics[0] * (1 - 1e-9)))
