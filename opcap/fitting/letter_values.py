"""The g-and-h distribution by letter values."""

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.core.errors import FitError, ModelError
from opcap.fitting.observations import Observations
from opcap.severity.families.g_and_h import GAndH

_BELOW_SMALLEST = 0.9


def fit_letter_values(seen: Observations, *, is_polynomial: bool) -> GAndH:
    """Fit to the losses as they are. A negative h, which is no distribution, is raised to zero."""
    count = len(seen)
    depths = [(count + 1) / 2]
    while depths[-1] > 1:
        depths.append((np.floor(depths[-1]) + 1) / 2)
    # With weights, a loss stands at the middle of the ranks that its weight covers.
    ranks = (np.cumsum(seen.weights) - seen.weights / 2) * (count / seen.total) + 0.5
    lower = np.interp(depths, ranks, seen.amounts)
    upper = np.interp(count + 1 - np.array(depths), ranks, seen.amounts)
    median = float(lower[0])
    is_usable = (upper > median * (1 + 1e-9)) & (lower < median * (1 - 1e-9))
    if is_usable.sum() < 3:
        raise FitError("Too few letter values differ from the median.")
    z = -special.ndtri((np.array(depths)[is_usable] - 1 / 3) / (count + 1 / 3))
    above, below = upper[is_usable] - median, median - lower[is_usable]
    skews = np.log(above / below) / z
    g, g2 = _line(z**2, skews) if is_polynomial else (float(np.median(skews)), 0.0)
    log_spreads = np.log(above / (z * special.exprel((g + g2 * z**2) * z)))
    log_b, h = _line(z**2 / 2, log_spreads)
    if h < 0:
        log_b, h = float(log_spreads.mean()), 0.0
        if g > 0 and not is_polynomial:
            # The law then starts at a − b/g, which must lie below the smallest loss.
            log_b = max(log_b, np.log(g * (median - _BELOW_SMALLEST * seen.amounts[0])))
    try:
        return GAndH(median, float(np.exp(log_b)), g, h, g2)
    except ModelError:
        raise FitError("Its letter values give quantiles that do not increase.") from None


def _line(x: Floats, y: Floats) -> tuple[float, float]:
    slope = np.sum((x - x.mean()) * y) / np.sum((x - x.mean()) ** 2)
    return float(y.mean() - slope * x.mean()), float(slope)
