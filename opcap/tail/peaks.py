"""Peaks over a threshold: every estimator side by side, with intervals and quantiles of one loss."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from opcap.core.arrays import Floats
from opcap.core.errors import FitError
from opcap.core.parallel import generator
from opcap.core.reprs import ShortRepr
from opcap.fitting.pareto_estimators import (
    ESTIMATORS,
    Estimator,
    Excesses,
    ExcessFit,
    estimate_rows,
    fit_sample,
)
from opcap.severity.pareto_excess import excess_at
from opcap.tail.likelihood import LOWEST_REGULAR_SHAPE, covariance, profile_region
from opcap.tail.process import PointProcess
from opcap.tail.results import BAND, QuantileEstimate

FEWEST_EXCEEDANCES = 10
#: Larger samples are resampled at this size, and the spread is scaled by the root of the ratio.
_LARGEST_RESAMPLE = 1000
_MOST_FAILED_RESAMPLES = 0.1


@dataclass(frozen=True)
class PeaksFit(ShortRepr):
    """One estimator's tail. What it cannot give is None, and `note` says why."""

    estimator: Estimator
    title: str
    shape: float | None = None
    scale: float | None = None
    shape_error: float | None = None
    scale_error: float | None = None
    shape_interval: tuple[float, float] | None = None
    scale_interval: tuple[float, float] | None = None
    interval_method: Literal["profile", "bootstrap"] | None = None
    quantiles: tuple[QuantileEstimate, ...] = ()
    note: str | None = None
    point_process: PointProcess | None = None


@dataclass(frozen=True, eq=False)
class Peaks:
    """The ascending excesses over a threshold, and the number of losses they were taken from."""

    threshold: float
    excesses: Floats
    losses: int

    @classmethod
    def above(cls, amounts: Floats, threshold: float) -> "Peaks":
        return cls(threshold, np.sort(amounts[amounts > threshold]) - threshold, len(amounts))

    def hazards(self, levels: Sequence[float]) -> Floats:
        """Where quantiles of one loss lie in the tail; negative for those under the threshold."""
        return np.log(len(self.excesses) / self.losses / (1 - np.array(levels)))


def fit_peaks(
    estimator: Estimator, peaks: Peaks, levels: Sequence[float], *, resamples: int = 200, seed: int = 0
) -> PeaksFit:
    """One estimator's fit, with quantiles u + β/ξ (((1 − α) n/n_u)^−ξ − 1). A failure becomes its note."""
    title = ESTIMATORS[estimator].title
    if len(peaks.excesses) < FEWEST_EXCEEDANCES:
        return PeaksFit(estimator, title, note=f"It needs {FEWEST_EXCEEDANCES} losses above the threshold.")
    y = Excesses.of(peaks.excesses)
    try:
        fit = fit_sample(y, estimator)
    except FitError as error:
        return PeaksFit(estimator, title, note=str(error))
    if fit.caveat:
        return PeaksFit(estimator, title, fit.shape, fit.scale, note=fit.caveat)

    hazards = peaks.hazards(levels)
    figures = _figures(np.array([fit.shape]), np.array([fit.scale]), hazards)[:, 0]
    is_profiled = estimator == "mle" and fit.shape > LOWEST_REGULAR_SHAPE
    if is_profiled:
        edge = _figures(*profile_region(y, fit), hazards)
        errors, ends = np.sqrt(np.diag(covariance(y, fit))), np.array([edge.min(axis=1), edge.max(axis=1)])
    else:
        shapes, scales = _bootstrap_estimates(peaks.excesses, estimator, fit, resamples, seed)
        if len(shapes) < (1 - _MOST_FAILED_RESAMPLES) * resamples:
            note = f"No intervals: it has no solution for {1 - len(shapes) / resamples:.0%} of the resamples."
            quantiles = _quantiles(peaks, levels, figures[2:, None])
            return PeaksFit(estimator, title, fit.shape, fit.scale, quantiles=quantiles, note=note)
        errors = np.std([shapes, scales], axis=1, ddof=1)
        ends = np.quantile(_figures(shapes, scales, hazards), BAND, axis=1, method="inverted_cdf")
    return PeaksFit(
        estimator,
        title,
        fit.shape,
        fit.scale,
        shape_error=float(errors[0]),
        scale_error=float(errors[1]),
        shape_interval=(float(ends[0, 0]), float(ends[1, 0])),
        scale_interval=(float(ends[0, 1]), float(ends[1, 1])),
        interval_method="profile" if is_profiled else "bootstrap",
        quantiles=_quantiles(peaks, levels, np.vstack([figures, ends]).T[2:]),
        note=_bias_warning(y, estimator),
    )


def _bias_warning(y: Excesses, estimator: Estimator) -> str | None:
    """An estimator that cannot exceed some shape is biased low from half of it. No bootstrap shows that."""
    limit = ESTIMATORS[estimator].ceiling / 2
    if np.isinf(limit) or not estimate_rows(y, "mle")[0][0] > limit:
        return None
    return f"Runs low for shapes over {limit:g}, so its intervals are too narrow here."


def _figures(shapes: Floats, scales: Floats, hazards: Floats) -> Floats:
    return np.vstack([shapes, scales, excess_at(hazards[:, None], shapes, scales)])


def _quantiles(peaks: Peaks, levels: Sequence[float], excesses: Floats) -> tuple[QuantileEstimate, ...]:
    return tuple(
        QuantileEstimate(level, *(peaks.threshold + row).tolist())
        if hazard >= 0
        else QuantileEstimate(level, None)
        for level, hazard, row in zip(levels, peaks.hazards(levels), excesses, strict=True)
    )


def _bootstrap_estimates(
    excesses: Floats, estimator: Estimator, fit: ExcessFit, resamples: int, seed: int
) -> tuple[Floats, Floats]:
    """The estimates on resampled excesses; every estimator gets the same resamples."""
    size = min(len(excesses), _LARGEST_RESAMPLE)
    picks = np.sort(generator(seed, "tail", "peaks").integers(len(excesses), size=(resamples, size)))
    shapes, scales = estimate_rows(Excesses.of(excesses[picks]), estimator)
    shapes, scales = shapes[~np.isnan(shapes)], scales[~np.isnan(shapes)]
    if size == len(excesses) or not len(shapes):
        return shapes, scales
    # A smaller sample has a bias of its own, so only its spread carries over.
    shrink = np.sqrt(size / len(excesses))
    return (
        fit.shape + shrink * (shapes - np.median(shapes)),
        fit.scale * (scales / np.median(scales)) ** shrink,
    )
