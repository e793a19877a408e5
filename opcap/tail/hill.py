"""The Hill shape, the Weissman quantile, and the choice of k by exponential regression (MLE-W)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from opcap.core.arrays import Floats
from opcap.core.errors import FitError
from opcap.core.reprs import ShortRepr
from opcap.tail.results import NORMAL_BAND, Curve, QuantileEstimate, log_spaced_ranks

SMALLEST_K = 11
_LARGEST_K = 50_000
#: k stays within this share of the amounts. Beyond it, the estimated bias can be zero by accident.
_LARGEST_SHARE = 0.1
_ALWAYS_TRIED = 50
_K_GRID = 60
#: Nearer to zero, ρ cannot tell the bias b from the shape ξ.
_RHOS = -np.geomspace(0.5, 8, 17)
_GROUPS = 150
_SCORING_STEPS = 30


@dataclass(frozen=True)
class ExponentialRegression:
    """Scaled log spacings as exponentials with mean shape + bias (j/(k + 1))^−rho."""

    shape: float
    bias: float
    rho: float

    def squared_error(self, k: int) -> float:
        """The asymptotic mean squared error of the Hill estimate."""
        return self.shape**2 / k + (self.bias / (1 - self.rho)) ** 2


@dataclass(frozen=True)
class HillFit(ShortRepr):
    k: int
    threshold: float
    shape: float
    shape_error: float
    quantiles: tuple[QuantileEstimate, ...]
    #: The regression at the chosen k, and the estimated error by k; None when k was stated.
    regression: ExponentialRegression | None = None
    squared_errors: Curve | None = None


def hill_estimates(descending: Floats, counts: NDArray[np.intp]) -> Floats:
    """H_k = mean(ln of the k largest) − ln X_(n−k), for each k in `counts`."""
    logs = np.log(descending[: counts.max(initial=0) + 1])
    return np.cumsum(logs)[counts - 1] / counts - logs[counts]


def fit_hill(
    amounts: Floats, levels: Sequence[float], k: int | None = None, *, least_k: int = SMALLEST_K
) -> HillFit:
    """Hill's shape H from the k largest amounts, and Weissman's quantiles. By default k is chosen by MLE-W.

    The quantile at level α is X_(n−k) · ((k + 1)/((n + 1)(1 − α)))^H.
    """
    descending = np.sort(amounts[amounts > 0])[::-1]
    if len(descending) <= (k or least_k) or (k is not None and k < 1):
        raise FitError(
            f"The Hill estimator needs k of 1 or more and over {k or least_k} amounts above zero; "
            f"there are {len(descending)}."
        )
    regression = errors = None
    if k is None:
        k, regression, errors = _choose_k(descending, least_k)
    shape = float(hill_estimates(descending, np.array([k]))[0])
    if shape < 1e-12:
        raise FitError(f"The {k + 1} largest amounts are tied, which fixes no Hill shape.")
    threshold, error = float(descending[k]), shape / float(np.sqrt(k))
    quantiles = []
    for level in levels:
        log_ratio = np.log((k + 1) / ((len(amounts) + 1) * (1 - level)))
        spread = NORMAL_BAND * error * np.hypot(1, log_ratio)
        ends = threshold * np.exp(shape * log_ratio + np.array([0, -spread, spread]))
        quantiles.append(
            QuantileEstimate(level, *ends.tolist()) if log_ratio >= 0 else QuantileEstimate(level, None)
        )
    return HillFit(k, threshold, shape, error, tuple(quantiles), regression, errors)


def _choose_k(descending: Floats, least: int) -> tuple[int, ExponentialRegression, Curve]:
    most = min(max(int(_LARGEST_SHARE * len(descending)), _ALWAYS_TRIED), _LARGEST_K, len(descending) - 1)
    most = max(most, least)
    spacings = np.arange(1.0, most + 1) * -np.diff(np.log(descending[: most + 1]))
    fits = {
        int(k): regress_spacings(spacings[:k])
        for k in log_spaced_ranks(least, most, _K_GRID)
        if np.count_nonzero(spacings[:k]) > k / 2
    }
    if not fits:
        raise FitError("Most of the largest amounts are tied, which leaves no spacings to choose k by.")
    errors = {k: fit.squared_error(k) for k, fit in fits.items()}
    best = min(errors, key=errors.__getitem__)
    return best, fits[best], Curve(np.array(list(errors), dtype=float), np.array(list(errors.values())))


def regress_spacings(spacings: Floats) -> ExponentialRegression:
    """Maximum likelihood by Fisher scoring, for a grid of ρ at once.

    Neighbouring spacings have almost the same mean, so a long series is summed in groups first.
    """
    k = len(spacings)
    starts = np.unique((k * np.linspace(0, 1, _GROUPS, endpoint=False) ** 1.5).astype(np.intp))
    starts = np.arange(k) if k <= _GROUPS else starts
    sizes = np.diff(starts, append=k)
    group_means = np.add.reduceat(spacings, starts) / sizes
    slope = ((starts + (sizes + 1) / 2) / (k + 1)) ** -_RHOS[:, None]
    # The mean runs from ξ to ξ + b. Both ends are kept above zero by working on their logarithms.
    basis = np.stack([1 - slope, slope], axis=1)

    def negative_log_likelihood(ends: Floats) -> Floats:
        mean = (basis * ends[:, :, None]).sum(axis=1)
        return (sizes * (np.log(mean) + group_means / mean)).sum(axis=1)

    ends = np.full((len(_RHOS), 2), spacings.mean())
    value, step_size = negative_log_likelihood(ends), np.ones(len(_RHOS))
    for _ in range(_SCORING_STEPS):
        parts = basis * ends[:, :, None]
        mean = parts.sum(axis=1, keepdims=True)
        shares = parts / mean
        information = np.einsum("rij,rkj->rik", shares * sizes, shares) + 1e-9 * np.eye(2)
        score = (shares * sizes * (group_means / mean - 1)).sum(axis=2, keepdims=True)
        step = np.linalg.solve(information, score)[:, :, 0].clip(-1, 1) * step_size[:, None]
        trial = negative_log_likelihood(ends * np.exp(step))
        is_lower = trial <= value
        ends[is_lower] *= np.exp(step[is_lower])
        value, step_size = (
            np.minimum(value, trial),
            np.where(is_lower, np.minimum(2 * step_size, 1), step_size / 4),
        )
        if np.abs(step).max() < 1e-6:
            break
    best = value.argmin()
    return ExponentialRegression(
        float(ends[best, 0]), float(ends[best, 1] - ends[best, 0]), float(_RHOS[best])
    )
