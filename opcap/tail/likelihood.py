"""Standard errors, the profile-likelihood region and a test of fit for the maximum-likelihood tail."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import lambertw

from opcap.core.arrays import Floats
from opcap.core.parallel import generator
from opcap.fitting.newton import FINE_DIFFERENCE, derivatives
from opcap.fitting.pareto_estimators import Excesses, ExcessFit, estimate_rows
from opcap.severity.pareto_excess import anderson_darling, excess_at, hazard, log_density
from opcap.tail.results import NORMAL_BAND

#: Below this shape the likelihood is not regular, and its standard errors and profile do not hold.
LOWEST_REGULAR_SHAPE = -0.5
_ONLY_ROW = np.zeros(1, np.intp)
_SLICES = 101
#: The test statistic's null distribution hardly changes beyond this many excesses.
_LARGEST_BOOTSTRAP_SIZE = 150


def _reach(y: Excesses, fit: ExcessFit) -> float:
    """ln(1 + ξ·y_max/β): the one parameter along which the likelihood is profiled."""
    return float(np.log1p(fit.shape * y.largest[0] / fit.scale))


def covariance(y: Excesses, fit: ExcessFit) -> Floats:
    """The covariance of (shape, scale) from the observed information; NaN where that does not hold."""
    if fit.shape <= LOWEST_REGULAR_SHAPE:
        return np.full((2, 2), np.nan)

    def log_likelihood(trials: Floats, _: np.ndarray) -> Floats:
        reach, scale = trials[0, :, 0], np.exp(trials[0, :, 1])
        mean_hazard = y.mean(y.to_exponential(reach, _ONLY_ROW)) / scale
        return y.size * log_density(mean_hazard, np.expm1(reach) * scale, scale)[None]

    scale = fit.scale / y.largest[0]
    peak = np.array([[_reach(y, fit), np.log(scale)]])
    information = derivatives(log_likelihood, peak, _ONLY_ROW, FINE_DIFFERENCE)[2][0]
    if np.linalg.eigvalsh(information)[0] <= 0:
        return np.full((2, 2), np.nan)
    change = np.array([[scale + fit.shape, fit.shape], [0, fit.scale]])
    return change @ np.linalg.inv(information) @ change.T


def profile_region(y: Excesses, fit: ExcessFit) -> tuple[Floats, Floats]:
    """Shapes and scales round the edge of the 95% likelihood region.

    The profile interval of any figure is its range over this edge. At a fixed reach the scale enters the
    deviance as r − 1 − ln r, whose two roots are the branches of Lambert's W.
    """
    peak = _reach(y, fit)
    limit = y.profile(np.array([peak]), _ONLY_ROW)[0] + NORMAL_BAND**2 / 2 / y.size

    def deviance_left(reach: float) -> float:
        return float(limit - y.profile(np.array([reach]), _ONLY_ROW)[0])

    def end(direction: int) -> float:
        for distance in 0.125 * 2.0 ** np.arange(10):
            reach = max(peak + direction * distance, -20)
            if deviance_left(reach) < 0:
                return brentq(deviance_left, peak, reach)
        return reach

    low, high = end(-1), end(1)
    reaches = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, _SLICES))) / 2
    thetas = np.expm1(reaches)
    best = np.array([y.mean(y.to_exponential(reach[None], _ONLY_ROW))[0] for reach in reaches])
    room = np.maximum(limit - np.log(best) - 1 - thetas * best, 1e-12)
    scales = np.array([best / -lambertw(-np.exp(-1 - room), branch).real for branch in (0, -1)])
    scales = scales / np.maximum(-thetas * scales, 1)
    return (thetas * scales).ravel(), scales.ravel() * y.largest[0]


def fit_p_value(y: Excesses, fit: ExcessFit, resamples: int, seed: int) -> float:
    """The Anderson–Darling p-value, by a parametric bootstrap that refits every sample."""
    statistic = y.size * anderson_darling(hazard(y.values * y.largest[0], fit.shape, fit.scale))[0]
    size, rng = min(y.size, _LARGEST_BOOTSTRAP_SIZE), generator(seed, "tail", "test", y.size)
    drawn = excess_at(np.sort(rng.standard_exponential((resamples, size))), fit.shape, 1.0)
    shapes, scales = estimate_rows(Excesses.of(drawn), "mle")
    has_peak = shapes > -1
    null = size * anderson_darling(hazard(drawn[has_peak], shapes[has_peak, None], scales[has_peak, None]))
    return float((1 + np.sum(null >= statistic)) / (1 + len(null)))
