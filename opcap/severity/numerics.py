"""Special functions and root finding that the distributions share."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from opcap.core.arrays import Floats

LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))
_FAR = 600.0


def floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)


def softplus(z: Floats) -> Floats:
    """ln(1 + eᶻ) without overflow."""
    return np.maximum(z, 0.0) + np.log1p(np.exp(-np.abs(z)))


def inverse_softplus(y: Floats) -> Floats:
    """ln(eʸ − 1) without overflow."""
    return y + np.log(-np.expm1(-y))


def log_beta(a: Floats, b: Floats) -> Floats:
    """ln B(a, b). SciPy's subtracts large log-gammas, whose noise would stop a fit short of a boundary."""
    small, large = np.minimum(a, b), np.maximum(a, b)

    def correction(x: Floats) -> Floats:
        return (1 / 12 - (1 / 360 - 1 / (1260 * x**2)) / x**2) / x

    ratio = small - small * np.log(large) - (large + small - 0.5) * np.log1p(small / large)
    stirling = special.gammaln(small) + ratio + correction(large) - correction(large + small)
    return np.where(large > 50, stirling, special.betaln(a, b))


def beta_below(a: ArrayLike, b: ArrayLike, log_odds: ArrayLike) -> Floats:
    """The beta distribution function at t, given ln(t / (1 − t)) so that neither end is rounded away."""
    a, b, z = np.broadcast_arrays(floats(a), floats(b), floats(log_odds))
    is_high = z > 3
    near, far = np.where(is_high, b, a), np.where(is_high, a, b)
    z = np.where(is_high, -z, z)
    part = special.betainc(near, far, special.expit(z))
    if np.any(z < -_FAR):
        part = np.where(z < -_FAR, np.exp(near * z - special.betaln(near, far)) / near, part)
    result = np.where(is_high, 1 - part, part)
    cancelled = is_high & (part > 0.9) & (z >= -_FAR)
    result[cancelled] = special.betaincc(near[cancelled], far[cancelled], special.expit(z[cancelled]))
    return result


def solve_increasing(
    function: Callable[[Floats], tuple[Floats, Floats]], targets: Floats, grid: Floats
) -> Floats:
    """Where an increasing function, given as (value, slope), meets each target within the grid's range.

    The grid brackets each root; Newton steps follow, with bisection whenever one leaves its bracket.
    """
    wanted = targets.ravel()
    table = np.maximum.accumulate(np.nan_to_num(function(grid)[0], posinf=1e300, neginf=-1e300))
    cell = np.clip(np.searchsorted(table, wanted), 1, len(grid) - 1)
    low, high = grid[cell - 1], grid[cell]
    share = np.nan_to_num((wanted - table[cell - 1]) / (table[cell] - table[cell - 1]))
    roots = low + np.clip(share, 0.0, 1.0) * (high - low)
    active = np.flatnonzero((wanted > table[0]) & (wanted <= table[-1]))
    low, high = low[active], high[active]
    for _ in range(100):
        if not active.size:
            break
        at = roots[active]
        value, slope = function(at)
        miss = value - wanted[active]
        low, high = np.where(miss < 0, at, low), np.where(miss < 0, high, at)
        newton = at - miss / slope
        is_inside = (newton >= low) & (newton <= high) & np.isfinite(slope)
        roots[active] = np.where(is_inside, newton, (low + high) / 2)
        # Newton's error squares, so a step of 1e-10 leaves nothing to gain.
        tolerance = np.where(is_inside, 1e-10, 2e-16 * (1 + np.abs(at)))
        is_open = np.abs(roots[active] - at) > tolerance
        active, low, high = active[is_open], low[is_open], high[is_open]
    return np.where(np.isnan(wanted), np.nan, roots).reshape(targets.shape)
