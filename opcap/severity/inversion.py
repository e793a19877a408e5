"""Quantiles of a distribution that has no formula for them."""

import numpy as np

from opcap.core.arrays import Floats
from opcap.severity.base import Severity
from opcap.severity.numerics import solve_increasing

_SMALLEST, _LARGEST = 1e-300, 1e300
_AT_ONCE = 128


@np.errstate(all="ignore")
def invert(
    severity: Severity, below: Floats, above: Floats, bracket: tuple[float, float] = (0.0, np.inf)
) -> Floats:
    """The amounts with these probabilities below and above them; the smaller of each pair is the one used."""
    start, end = severity.support()
    amounts = np.full(below.shape, np.nan)
    amounts[below == 0], amounts[above == 0] = start, end
    is_inside = (below > 0) & (above > 0)
    if severity.knots().size or severity.atoms()[0].size:
        amounts[is_inside] = _bisect(severity, below[is_inside], above[is_inside])
        return amounts

    def log_cdf(log_x: Floats) -> tuple[Floats, Floats]:
        value = np.log(severity.cdf(np.exp(log_x)))
        return value, np.exp(severity.logpdf(np.exp(log_x)) + log_x - value)

    def hazard(log_x: Floats) -> tuple[Floats, Floats]:
        value = -np.log(severity.sf(np.exp(log_x)))
        return value, np.exp(severity.logpdf(np.exp(log_x)) + log_x + value)

    low, high = np.log(np.clip(bracket, _SMALLEST, _LARGEST))
    grid = np.linspace(low - 1e-6, high + 1e-6, int(np.clip(below.size, 128, 8192)))
    is_low, is_high = is_inside & (below < above), is_inside & (below >= above)
    if is_low.any():
        amounts[is_low] = np.exp(solve_increasing(log_cdf, np.log(below[is_low]), grid))
    if is_high.any():
        amounts[is_high] = np.exp(solve_increasing(hazard, -np.log(above[is_high]), grid))
    return amounts


def _bisect(severity: Severity, below: Floats, above: Floats) -> Floats:
    """Search the bit patterns of positive floats, which lands exactly on a jump or the start of a gap."""
    low = np.full(below.shape, -1, dtype=np.int64)
    high = np.full(below.shape, np.inf).view(np.int64)
    is_low, each = below < above, np.arange(below.size)
    # A few amounts cost no more than one, so a short list is cut into more than two parts at a time.
    parts = max(_AT_ONCE // max(below.size, 1), 2)
    while np.any(high - 1 > low):
        strides = (high - low - 1) // parts + 1
        cuts = np.maximum(high[:, None] - strides[:, None] * np.arange(parts - 1, -1, -1), low[:, None] + 1)
        amounts, is_reached = cuts[:, :-1].view(np.float64), np.ones(cuts.shape, dtype=bool)
        if is_low.any():
            chances = severity.cdf(amounts[is_low].ravel()).reshape(-1, parts - 1)
            is_reached[is_low, :-1] = chances >= below[is_low, None]
        if not is_low.all():
            chances = severity.sf(amounts[~is_low].ravel()).reshape(-1, parts - 1)
            is_reached[~is_low, :-1] = chances <= above[~is_low, None]
        first = is_reached.argmax(axis=1)
        high = cuts[each, first]
        low = np.minimum(np.where(first > 0, cuts[each, first - 1], low), high - 1)
    return high.view(np.float64)
