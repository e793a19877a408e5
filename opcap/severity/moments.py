"""The first four moments of a severity or of a sample."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.severity.base import Severity

#: Log odds from −27 to 670, close together in the body and far apart in the tail.
_STEPS = np.arange(-4.0, 7.2, 0.004)
_LOG_ODDS = np.sinh(_STEPS)
_WEIGHTS = special.expit(_LOG_ODDS) * special.expit(-_LOG_ODDS) * np.cosh(_STEPS) * 0.004
#: A moment does not converge if this share of it lies in the last hundredth of those steps.
_UNSETTLED = 1e-4


@dataclass(frozen=True)
class AmountMoments:
    """Infinite from the first that does not exist. The kurtosis of a normal law is 3."""

    mean: float
    standard_deviation: float
    skewness: float
    kurtosis: float


def sample_moments(amounts: Floats, weights: Floats) -> AmountMoments:
    shares = weights / weights.sum()
    mean = float(np.sum(shares * amounts))
    gaps = amounts - mean
    squares = shares * gaps**2
    return _standardised(
        mean, *(float(np.sum(each)) for each in (squares, squares * gaps, squares * gaps**2))
    )


@np.errstate(all="ignore")
def severity_moments(severity: Severity) -> AmountMoments:
    """The mean is exact. The others are integrals of the quantile function."""
    mean = severity.mean()
    gaps = severity.isf(special.expit(-_LOG_ODDS)) - mean
    central = []
    for power in (2, 3, 4):
        terms = (gaps * _WEIGHTS ** (1 / power)) ** power
        sizes = np.abs(terms)
        is_settled = (
            np.isfinite(sizes.sum()) and sizes[-len(sizes) // 100 :].sum() <= _UNSETTLED * sizes.sum()
        )
        central.append(float(terms.sum()) if is_settled else math.inf)
    return _standardised(mean, *central)


def _standardised(mean: float, second: float, third: float, fourth: float) -> AmountMoments:
    if not 0 < second < math.inf:
        return AmountMoments(mean, second, *[math.inf if second else math.nan] * 2)
    return AmountMoments(
        mean, math.sqrt(second), third / second / math.sqrt(second), fourth / second / second
    )
