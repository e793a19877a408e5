"""The laws of a block's largest loss, fitted by maximum likelihood to many samples at once.

Each is a Gumbel law of some transform of the maxima. So one solver fits the two Gumbel parameters, and the
laws with a third search along it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.fitting.newton import Rows, interior_minimum
from opcap.severity.pareto_excess import excess_at, hazard, to_exponential


class Parameters(NamedTuple):
    """Columns with one row per sample; NaN where the likelihood has no peak."""

    location: Floats
    scale: Floats
    shape: Floats


class MaximaLaw(NamedTuple):
    title: str
    parameter_count: int
    #: Takes ascending rows of maxima.
    fit: Callable[[Floats], Parameters]
    #: −ln(−ln F(x)), which follows the standard Gumbel law, and its inverse.
    to_gumbel: Callable[[Floats, Parameters], Floats]
    from_gumbel: Callable[[Floats, Parameters], Floats]
    log_density: Callable[[Floats, Parameters], Floats]
    #: From the location, the scale and the shape.
    mean: Callable[[float, float, float], float]


def _gumbel(values: Floats) -> tuple[Floats, Floats, Floats]:
    """The location, scale and mean negative log-likelihood of each row, by Newton's rule on the scale."""
    least = values.min(axis=1, keepdims=True)
    above = values - least
    mean = above.mean(axis=1, keepdims=True)
    scale = np.minimum(0.78 * above.std(axis=1, keepdims=True), mean)
    for _ in range(60):
        tilt = np.exp(-above / scale)
        total = tilt.sum(axis=1, keepdims=True)
        first = (tilt * above).sum(axis=1, keepdims=True) / total
        second = (tilt * above**2).sum(axis=1, keepdims=True) / total
        step = (mean - first - scale) / (1 + (second - first**2) / scale**2)
        if not np.any(np.abs(step) > 1e-10 * scale):
            break
        scale = np.maximum(scale + step, scale / 4)
    offset = -scale * np.log(total / values.shape[1])
    return least + offset, scale, (np.log(scale) + (mean - offset) / scale + 1)[:, 0]


def _fit_gumbel(maxima: Floats) -> Parameters:
    location, scale, _ = _gumbel(maxima)
    return Parameters(location, scale, np.zeros_like(scale))


def _fit_frechet(maxima: Floats) -> Parameters:
    location, scale, _ = _gumbel(np.log(maxima))
    return Parameters(np.zeros_like(scale), np.exp(location), 1 / scale)


def _fit_gev(maxima: Floats) -> Parameters:
    least, span = maxima[:, :1], np.ptp(maxima, axis=1, keepdims=True)
    unit = (maxima - least) / span

    def profile(reach: Floats, rows: Rows) -> Floats:
        theta = np.expm1(reach)
        straight = to_exponential(unit[rows], theta[:, None])
        return _gumbel(straight)[2] + theta * straight.mean(axis=1)

    reaches = np.array([-9, -6, -4.5, -3, -2, -1, 0.1, 1, 2, 3, 4, 5.5, 7, 9, 11, 14, 18, 24])
    theta = np.expm1(interior_minimum(profile, reaches, len(maxima)))[:, None]
    location, scale, _ = _gumbel(to_exponential(unit, theta))
    return Parameters(
        least + span * excess_at(location, theta, 1.0),
        span * scale * np.exp(theta * location),
        np.where(theta * scale > -1, theta * scale, np.nan),
    )


def _fit_weibull(maxima: Floats) -> Parameters:
    """Below a shape of 1 the likelihood has no peak: the smallest maximum is then the location."""
    least, span = maxima[:, :1], np.ptp(maxima, axis=1, keepdims=True)
    unit = (maxima - least) / span

    def profile(log_gap: Floats, rows: Rows) -> Floats:
        logs = np.log(unit[rows] + np.exp(log_gap)[:, None])
        return _gumbel(-logs)[2] + logs.mean(axis=1)

    log_gaps, rows = np.array([-12, -9, -7, -5.5, -4, -3, -2, -1, 0, 1.5, 3, 5]), np.arange(len(maxima))
    gap = np.exp(interior_minimum(profile, log_gaps, len(maxima)))
    far, farther = (profile(np.full(len(rows), log_gap), rows) for log_gap in log_gaps[-2:])
    gap[np.isnan(gap) & (far < farther)] = 0
    location, scale, _ = _gumbel(-np.log(unit + gap[:, None]))
    ties = (unit == 0).sum(axis=1)
    for tied in np.unique(ties[gap == 0]):
        edge = (gap == 0) & (ties == tied)
        location[edge], scale[edge], _ = _gumbel(-np.log(unit[edge, tied:]))
    return Parameters(least - span * gap[:, None], span * np.exp(-location), 1 / scale)


def _gev_to_gumbel(x: Floats, law: Parameters) -> Floats:
    return hazard(x - law.location, law.shape, law.scale)


def _gev_from_gumbel(reduced: Floats, law: Parameters) -> Floats:
    return law.location + excess_at(reduced, law.shape, law.scale)


def _log_density_gev(x: Floats, law: Parameters) -> Floats:
    reduced = _gev_to_gumbel(x, law)
    return -np.log(law.scale) - (1 + law.shape) * reduced - np.exp(-reduced)


def _log_power(x: Floats, law: Parameters) -> Floats:
    return law.shape * np.log((x - law.location) / law.scale)


def _log_density_frechet(x: Floats, law: Parameters) -> Floats:
    return np.log(law.shape / x) - _log_power(x, law) - np.exp(-_log_power(x, law))


def _log_density_weibull(x: Floats, law: Parameters) -> Floats:
    return np.log(law.shape / (x - law.location)) + _log_power(x, law) - np.exp(_log_power(x, law))


def _other_side(log_hazard: Floats) -> Floats:
    """ln(−ln(1 − p)) from ln(−ln p)."""
    hazards = np.exp(log_hazard)
    return np.log(-np.where(hazards > 1, np.log1p(-np.exp(-hazards)), np.log(-np.expm1(-hazards))))


def _mean_gev(location: float, scale: float, shape: float) -> float:
    if shape >= 1:
        return math.inf
    return location + scale * (
        math.expm1(math.lgamma(1 - shape)) / shape if abs(shape) > 1e-8 else np.euler_gamma
    )


LAWS = {
    "gev": MaximaLaw(
        "Generalized extreme value",
        3,
        _fit_gev,
        _gev_to_gumbel,
        _gev_from_gumbel,
        _log_density_gev,
        _mean_gev,
    ),
    "gumbel": MaximaLaw(
        "Gumbel", 2, _fit_gumbel, _gev_to_gumbel, _gev_from_gumbel, _log_density_gev, _mean_gev
    ),
    "frechet": MaximaLaw(
        "Fréchet",
        2,
        _fit_frechet,
        _log_power,
        lambda reduced, law: law.scale * np.exp(reduced / law.shape),
        _log_density_frechet,
        lambda _, scale, shape: scale * math.gamma(1 - 1 / shape) if shape > 1 else math.inf,
    ),
    "weibull": MaximaLaw(
        "Shifted Weibull",
        3,
        _fit_weibull,
        lambda x, law: -_other_side(_log_power(x, law)),
        lambda reduced, law: law.location + law.scale * np.exp(_other_side(-reduced) / law.shape),
        _log_density_weibull,
        lambda location, scale, shape: location + scale * float(special.gamma(1 + 1 / shape)),
    ),
}
