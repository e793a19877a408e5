"""The g-and-h distribution by letter values.

Letter values are pairs of order statistics, one from each end of the sample, at depths that halve from the
median outward. At depth d of n losses, z = −Φ⁻¹((d − ⅓)/(n + ⅓)), and the half-spreads are the distances of
the pair from the median. The fit takes two steps:

1. Each pair gives a skewness g_p = ln(upper half-spread ÷ lower half-spread)/z. G is their median, or their
   regression line g + g2·z².
2. The regression of ln(upper half-spread · G/(e^(Gz) − 1)) on z²/2 has the intercept ln b and the slope h.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.core.errors import FitError, ModelError
from opcap.fitting.observations import Observations
from opcap.severity.families.g_and_h import GAndH

_BELOW_SMALLEST = 0.9


@dataclass(frozen=True)
class LetterValue:
    """One pair of letter values, and its point in each of the two regressions."""

    depth: float
    lower: float
    upper: float
    z: float
    #: g_p, the skewness of this pair alone.
    g: float
    #: The logarithm of the upper half-spread, once the fitted skewness is taken out.
    log_spread: float


@dataclass(frozen=True)
class LetterValueFit:
    law: GAndH
    #: From the quartiles outward. A pair that ties with the median is left out.
    letters: tuple[LetterValue, ...]


def fit_letter_values(observations: Observations, *, is_polynomial: bool) -> GAndH:
    """Fit to the losses as they are. A negative h, which is no distribution, is raised to zero."""
    return letter_value_fit(observations, is_polynomial=is_polynomial).law


def letter_value_fit(observations: Observations, *, is_polynomial: bool) -> LetterValueFit:
    """The same fit, with the letter values behind it."""
    count = len(observations)
    halved = [(count + 1) / 2]
    while halved[-1] > 1:
        halved.append((np.floor(halved[-1]) + 1) / 2)
    depths = np.array(halved)
    # With weights, a loss stands at the middle of the ranks that its weight covers.
    ranks = (np.cumsum(observations.weights) - observations.weights / 2) * (count / observations.total) + 0.5
    lower = np.interp(depths, ranks, observations.amounts)
    upper = np.interp(count + 1 - depths, ranks, observations.amounts)
    median = float(lower[0])
    is_usable = (upper > median * (1 + 1e-9)) & (lower < median * (1 - 1e-9))
    if is_usable.sum() < 3:
        raise FitError("Too few letter values differ from the median.")
    depths, lower, upper = depths[is_usable], lower[is_usable], upper[is_usable]
    z = -special.ndtri((depths - 1 / 3) / (count + 1 / 3))
    above, below = upper - median, median - lower
    skews = np.log(above / below) / z
    g, g2 = _line(z**2, skews) if is_polynomial else (float(np.median(skews)), 0.0)
    log_spreads = np.log(above / (z * special.exprel((g + g2 * z**2) * z)))
    log_b, h = _line(z**2 / 2, log_spreads)
    if h < 0:
        log_b, h = float(log_spreads.mean()), 0.0
        if g > 0 and not is_polynomial:
            # The law then starts at a − b/g, which must lie below the smallest loss.
            log_b = max(log_b, np.log(g * (median - _BELOW_SMALLEST * observations.amounts[0])))
    try:
        law = GAndH(median, float(np.exp(log_b)), g, h, g2)
    except ModelError:
        raise FitError("Its letter values give quantiles that do not increase.") from None
    rows = np.column_stack([depths, lower, upper, z, skews, log_spreads]).tolist()
    return LetterValueFit(law, tuple(LetterValue(*row) for row in rows))


def _line(x: Floats, y: Floats) -> tuple[float, float]:
    """The intercept and the slope of the least-squares line."""
    slope = np.sum((x - x.mean()) * y) / np.sum((x - x.mean()) ** 2)
    return float(y.mean() - slope * x.mean()), float(slope)
