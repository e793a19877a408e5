"""Nine estimators of the generalized Pareto shape ξ and scale β.

Each rule takes many samples at once, one to a row, and gives NaN for a row it cannot estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import elementwise

from opcap.core.arrays import Floats
from opcap.core.errors import FitError, InputError
from opcap.fitting.newton import Rows, interior_minimum, interior_peaks
from opcap.severity.pareto_excess import anderson_darling, excess_at, hazard, log_density, to_exponential

Estimator = Literal["mle", "moments", "pwmu", "pwmb", "pickands", "med", "mdpd", "mple", "mgf"]
Estimates = tuple[Floats, Floats]

FEWEST_EXCESSES = 5
_DIVERGENCE_POWER = 0.1
_MEDIAN_SHAPES = (-0.999, 8.0)
_REACHES = np.array([-12, -9, -7, -5.5, -4.5, -3.5, -2.75, -2, -1.25, -0.5, 0.5, 2, 4, 7, 11, 17, 26, 40, 80])


class ExcessFit(NamedTuple):
    shape: float
    scale: float
    #: Why the estimate should not be relied on although it exists; None when all is well.
    caveat: str | None = None


@dataclass(frozen=True, eq=False)
class Excesses:
    """Samples in ascending rows, each divided by its largest value, with weights that add up to 1."""

    values: Floats
    largest: Floats
    weights: Floats

    @classmethod
    def of(cls, ascending: Floats, weights: Floats | None = None) -> "Excesses":
        rows = np.atleast_2d(ascending)
        weights = np.ones(rows.shape[1]) if weights is None else weights
        return cls(rows / rows[:, -1:], rows[:, -1], weights / weights.sum())

    @property
    def size(self) -> int:
        return self.values.shape[1]

    def mean(self, values: Floats) -> Floats:
        return (values * self.weights).sum(axis=-1)

    def to_exponential(self, reach: Floats, rows: Rows) -> Floats:
        values = self.values if len(rows) == len(self.values) else self.values[rows]
        return to_exponential(values, np.expm1(reach)[:, None])

    def median(self, values: Floats) -> Floats:
        if np.ptp(self.weights) == 0:
            return np.median(values, axis=1)
        order = np.argsort(values, axis=1)
        passed = np.cumsum(self.weights[order], axis=1)
        middle = np.stack([(passed < 0.5 + nudge).sum(axis=1) for nudge in (-1e-12, 1e-12)], axis=1)
        return np.take_along_axis(values, np.take_along_axis(order, middle, 1), 1).mean(axis=1)

    def profile(self, reach: Floats, rows: Rows) -> Floats:
        """The mean negative log-likelihood at this reach, with the best scale for it."""
        scale = self.mean(self.to_exponential(reach, rows))
        return np.log(scale) + 1 + np.expm1(reach) * scale

    @cached_property
    def likeliest(self) -> Estimates:
        """The peak of the likelihood with ξ > −1; NaN where it only rises towards that edge."""
        count = len(self.values)
        reach = interior_minimum(self.profile, _REACHES, count)
        scale = self.mean(self.to_exponential(reach, np.arange(count)))
        shape = np.expm1(reach) * scale
        return np.where(shape > -1, shape, np.nan), np.where(shape > -1, scale, np.nan)

    def minimise(self, loss: Callable[[Floats, Floats, Floats], Floats], highest_start: float) -> Estimates:
        """Minimise `loss(hazards, shape, scale)`, from the peak of the likelihood."""

        def loss_at(point: Floats, rows: Rows) -> Floats:
            scale = np.exp(point[:, 1])
            hazards = self.to_exponential(point[:, 0], rows) / scale[:, None]
            return loss(hazards, np.expm1(point[:, 0]) * scale, scale)

        def objective(trials: Floats, rows: Rows) -> Floats:
            losses = np.stack([loss_at(point, rows) for point in trials.swapaxes(0, 1)], axis=1)
            return np.where(np.isnan(losses), -np.inf, -losses)

        shape, scale = self.likeliest
        shape = np.minimum(np.nan_to_num(shape), highest_start)
        scale = np.where(np.isnan(scale), self.mean(self.values), scale)
        found = interior_peaks(objective, np.stack([np.log1p(shape / scale), np.log(scale)], axis=1))
        return np.expm1(found[:, 0]) * np.exp(found[:, 1]), np.exp(found[:, 1])


def _maximum_likelihood(y: Excesses) -> Estimates:
    """The peak of the likelihood, or failing one its edge: the uniform law up to the largest excess."""
    shape, scale = y.likeliest
    rows = np.arange(len(shape))
    heavy, heavier = (y.profile(np.full(len(rows), reach), rows) for reach in _REACHES[-2:])
    is_at_edge = np.isnan(shape) & (heavy < heavier)
    return np.where(is_at_edge, -1.0, shape), np.where(is_at_edge, 1.0, scale)


def _moments(y: Excesses) -> Estimates:
    """ξ = (1 − m²/v)/2 and β = m(1 + m²/v)/2."""
    mean = y.mean(y.values)
    ratio = mean**2 * (1 - y.mean(y.weights)) / y.mean((y.values - mean[:, None]) ** 2)
    return (1 - ratio) / 2, mean * (1 + ratio) / 2


def _weighted_moments(y: Excesses, *, is_unbiased: bool) -> Estimates:
    """With t = mean((1 − p) y): ξ = 2 − m/(m − 2t) and β = 2mt/(m − 2t)."""
    passed = np.cumsum(y.weights)
    positions = (passed - y.weights) / (1 - y.weights) if is_unbiased else passed - 0.35 * y.weights
    mean, tilted = y.mean(y.values), y.mean((1 - positions) * y.values)
    return 2 - mean / (mean - 2 * tilted), 2 * mean * tilted / (mean - 2 * tilted)


def _pickands(y: Excesses) -> Estimates:
    """The law through the median a and the upper quartile b: ξ = log₂((b − a)/a)."""
    median, quartile = y.values[:, np.searchsorted(np.cumsum(y.weights), [0.5 - 1e-9, 0.75 - 1e-9])].T
    shape = np.log2((quartile - median) / median)
    return shape, _scale_from_median(median, shape)


def _scale_from_median(median: Floats, shape: Floats) -> Floats:
    return median / excess_at(np.log(2), shape, 1.0)


def _shape_score(hazards: Floats, shape: Floats) -> Floats:
    """The likelihood's slope in ξ for one excess: −ln(U)/ξ − (1 + ξ)(1 − U^ξ)/ξ², with U = e^−hazard."""
    shape = np.where(np.abs(shape) < 1e-7, 1e-7, shape)
    score = (hazards + np.expm1(-shape * hazards) * (1 + shape) / shape) / shape
    return np.where(np.isfinite(hazards), score, 1e100)


@cache
def _median_scores() -> tuple[Floats, Floats]:
    """The score's median by shape. The score is convex, so it has that value at two points U and U + ½."""
    shapes = np.linspace(*_MEDIAN_SHAPES, 9000)
    lower = elementwise.find_root(
        lambda u, shape: _shape_score(-np.log(u), shape) - _shape_score(-np.log(u + 0.5), shape),
        (1e-12, 0.5),
        args=(shapes,),
    ).x
    return shapes, _shape_score(-np.log(lower + 0.5), shapes)


def _medians(y: Excesses) -> Estimates:
    """The likelihood equations with medians in place of means."""
    median = y.median(y.values)

    def gap(shape: Floats, which: Rows) -> Floats:
        rows = which.astype(np.intp)
        hazards = hazard(y.values[rows], shape[:, None], _scale_from_median(median[rows], shape)[:, None])
        return y.median(_shape_score(hazards, shape[:, None])) - np.interp(shape, *_median_scores())

    # The equation can have several roots: take the first one met from the likelihood's peak.
    start, rows = np.clip(np.nan_to_num(y.likeliest[0]), -0.9, 7.0), np.arange(len(median))
    side = np.where(gap(start, rows) > 0, 1.0, -1.0)
    near, far, open_rows = start.copy(), start.copy(), rows
    for distance in 0.02 * 1.6 ** np.arange(14):
        near[open_rows] = far[open_rows]
        far[open_rows] = np.clip(start + side * distance, *_MEDIAN_SHAPES)[open_rows]
        open_rows = open_rows[side[open_rows] * gap(far[open_rows], open_rows) > 0]
        if not len(open_rows):
            break
    bracket = np.minimum(near, far), np.maximum(near, far)
    root = elementwise.find_root(gap, bracket, args=(rows,), tolerances={"xatol": 1e-8})
    shape = np.where(root.success, root.x, np.nan)
    return shape, _scale_from_median(median, shape)


def _density_divergence(y: Excesses) -> Estimates:
    """Minimise β^−α/(1 + α + αξ) − (1 + 1/α) mean(f^α)."""
    power = _DIVERGENCE_POWER

    def loss(hazards: Floats, shape: Floats, scale: Floats) -> Floats:
        fit = y.mean(np.exp(-power * (1 + shape[:, None]) * hazards))
        divergence = (1 / (1 + power + power * shape) - (1 + 1 / power) * fit) / scale**power
        return np.where(shape > -1, -np.log(-divergence) / power, np.inf)

    return y.minimise(loss, np.inf)


def _penalised_likelihood(y: Excesses) -> Estimates:
    """Minimise −log-likelihood + ξ/(1 − ξ). The penalty stops at ξ = 0, so the minimum may sit there."""

    def loss(hazards: Floats, shape: Floats, scale: Floats) -> Floats:
        penalty = np.where(shape < 1, shape / (1 - shape), np.inf) * y.mean(y.weights)
        return penalty - log_density(y.mean(hazards), shape, scale)

    plain_shape, plain_scale = _maximum_likelihood(y)
    shape, scale = y.minimise(loss, 0.9)
    cases = [plain_shape <= 0, shape > 0]
    return (
        np.select(cases, [plain_shape, shape], 0.0),
        np.select(cases, [plain_scale, scale], y.mean(y.values)),
    )


def _best_fit(y: Excesses) -> Estimates:
    """Minimise the Anderson–Darling statistic."""
    return y.minimise(lambda hazards, shape, scale: anderson_darling(hazards, y.weights), np.inf)


class EstimatorRule(NamedTuple):
    title: str
    estimate: Callable[[Excesses], Estimates]
    #: The rule cannot give a shape this high, whatever the data.
    ceiling: float = np.inf


ESTIMATORS: dict[Estimator, EstimatorRule] = {
    "mle": EstimatorRule("Maximum likelihood", _maximum_likelihood),
    "moments": EstimatorRule("Moments", _moments, 0.5),
    "pwmu": EstimatorRule("Weighted moments, unbiased", partial(_weighted_moments, is_unbiased=True), 1.0),
    "pwmb": EstimatorRule("Weighted moments, biased", partial(_weighted_moments, is_unbiased=False), 1.0),
    "pickands": EstimatorRule("Pickands", _pickands),
    "med": EstimatorRule("Medians", _medians),
    "mdpd": EstimatorRule("Density power divergence", _density_divergence),
    "mple": EstimatorRule("Penalised likelihood", _penalised_likelihood, 1.0),
    "mgf": EstimatorRule("Best Anderson–Darling fit", _best_fit),
}


def estimate_rows(y: Excesses, estimator: Estimator) -> Estimates:
    """The shape and scale of every row, in the unit of the data; NaN where there is none."""
    with np.errstate(all="ignore"):
        shape, scale = ESTIMATORS[estimator].estimate(y)
        exists = np.isfinite(shape) & np.isfinite(scale) & (scale > 0)
    return np.where(exists, shape, np.nan), np.where(exists, scale * y.largest, np.nan)


def fit_excesses(
    excesses: ArrayLike, estimator: Estimator = "mle", weights: ArrayLike | None = None
) -> ExcessFit:
    """Fit the generalized Pareto law to the amounts by which losses pass a threshold.

    Args:
        excesses: The losses above the threshold, less the threshold.
        estimator: One of mle, moments, pwmu, pwmb, pickands, med, mdpd, mple and mgf.
        weights: The relative weight of each excess; by default all are alike.

    Returns:
        The shape, the scale, and a caveat if the estimate should not be relied on.

    Raises:
        FitError: The estimator has no valid answer for these data.
        InputError: There is no such estimator.
    """
    if estimator not in ESTIMATORS:
        raise InputError(f'There is no tail estimator "{estimator}". Choose from {", ".join(ESTIMATORS)}.')
    values = np.asarray(excesses, dtype=float).ravel()
    shares = np.ones(len(values)) if weights is None else np.asarray(weights, dtype=float).ravel()
    if not np.all(np.isfinite(values) & (values > 0)):
        raise FitError("Excesses must be finite and above zero: leave out losses at or below the threshold.")
    if len(shares) != len(values) or not np.all(np.isfinite(shares) & (shares >= 0)):
        raise FitError("Give one finite weight, zero or more, for each excess.")
    order = np.lexsort((shares, values))
    order = order[shares[order] > 0]
    if len(order) < FEWEST_EXCESSES:
        raise FitError(f"A tail needs {FEWEST_EXCESSES} losses above its threshold and has {len(order)}.")
    return fit_sample(Excesses.of(values[order], shares[order]), estimator)


def fit_sample(y: Excesses, estimator: Estimator) -> ExcessFit:
    """The estimate for a single sample, checked against the range in which the estimator is valid."""
    if len(np.unique(y.values)) < 3:
        raise FitError("The losses above the threshold are tied at one or two amounts, which fixes no shape.")
    shape, scale = (float(part[0]) for part in estimate_rows(y, estimator))
    if np.isnan(shape):
        is_tied = len(np.unique(y.values)) < 0.9 * y.size
        raise FitError(
            "It has no solution for these losses" + (", many of which are tied." if is_tied else ".")
        )
    if shape * y.largest[0] < -scale * (1 + 1e-9):
        raise FitError("It gives a tail that ends below the largest loss seen, which cannot be right.")
    if shape < -1:
        raise FitError("It gives a shape below −1, outside the range in which a tail can be estimated.")
    if shape == -1 and estimator in ("mle", "mple"):
        return ExcessFit(shape, scale, "The likelihood has no peak, so the shape is held at its limit of −1.")
    return ExcessFit(shape, scale, _ceiling_caveat(y, estimator))


def _ceiling_caveat(y: Excesses, estimator: Estimator) -> str | None:
    ceiling = ESTIMATORS[estimator].ceiling
    if np.isinf(ceiling):
        return None
    likeliest = estimate_rows(y, "mle")[0][0]
    if not likeliest >= ceiling:
        return None
    reason = f"Valid only for shapes below {ceiling:g}; maximum likelihood puts the shape at {likeliest:.2f}."
    # Holding the shape below 1 is the purpose of the penalty; the moment rules just break down there.
    if likeliest >= 1 and estimator != "mple":
        raise FitError(reason)
    return f"{reason} It understates this tail."
