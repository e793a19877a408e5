"""The choice of the threshold for peaks over a threshold, and the plots by which to judge it."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtri

from opcap.core.arrays import Floats
from opcap.core.errors import FitError
from opcap.core.parallel import Mapper, in_sequence
from opcap.core.reprs import ShortRepr
from opcap.core.retiring import retired_names
from opcap.core.sample import LossSample
from opcap.fitting.pareto_estimators import Excesses, fit_sample
from opcap.tail.calendar import block_numbers, supported_blocks
from opcap.tail.hill import hill_estimates
from opcap.tail.likelihood import covariance, fit_p_value
from opcap.tail.peaks import FEWEST_EXCEEDANCES
from opcap.tail.results import BAND, NORMAL_BAND, Curve, log_spaced_ranks
from opcap.tail.settings import Block

__getattr__ = retired_names(__name__, {"Candidate": f"{__name__}.ThresholdCandidate"})

_FEWEST_TO_CHOOSE = 30
_MOST_TO_CHOOSE = 20_000
_CANDIDATES = 20
_PLOTTED = 60
_TEST_LEVEL = 0.05
_STABLE_ERRORS = 2.5
_FEWEST_BLOCKS = 5


@dataclass(frozen=True)
class ThresholdCandidate:
    threshold: float
    exceedances: int
    shape: float
    shape_error: float
    #: scale − shape × threshold, which stays the same at every threshold inside a true Pareto tail.
    modified_scale: float
    modified_scale_error: float
    p_value: float


@dataclass(frozen=True)
class ThresholdChoice(ShortRepr):
    threshold: float
    reason: str
    is_supported: bool
    candidates: tuple[ThresholdCandidate, ...]


@dataclass(frozen=True)
class ThresholdPlots(ShortRepr):
    """Each against the threshold. The dispersion band is the range that Poisson counts would keep to."""

    mean_excess: Curve
    shape: Curve
    modified_scale: Curve
    hill: Curve
    dispersion: Curve | None
    dispersion_block: Block | None


def choose_threshold(
    amounts: Floats, *, resamples: int = 200, seed: int = 0, mapper: Mapper = in_sequence
) -> ThresholdChoice:
    """The lowest threshold at which the generalized Pareto law fits and above which its shape is stable."""
    ascending = np.sort(amounts)
    most = min(max(len(ascending) // 4, 2 * _FEWEST_TO_CHOOSE), _MOST_TO_CHOOSE, len(ascending) - 1)
    fewest = max(min(_FEWEST_TO_CHOOSE, most // 2), FEWEST_EXCEEDANCES)
    # Some lower thresholds are fitted for the plots alone, to show where stability ends.
    deepest = min(2 * most, len(ascending) - 1)
    thresholds = np.union1d(
        _thresholds(ascending, fewest, most, _CANDIDATES), _thresholds(ascending, most, deepest, 4)
    )
    examine = partial(_fit_above, ascending[-deepest - 1 :], resamples, seed)
    fitted = tuple(found for found in mapper(examine, thresholds.tolist()) if found)
    candidates = [found for found in fitted if found.exceedances <= most]
    if not candidates:
        reason = "No threshold leaves enough different amounts above it to fit a tail."
        return ThresholdChoice(float(ascending[-most - 1]), reason, False, ())
    for place, candidate in enumerate(candidates):
        drifts = any(
            abs(higher.shape - candidate.shape) > _STABLE_ERRORS * higher.shape_error
            for higher in candidates[place + 1 :]
        )
        if candidate.p_value > _TEST_LEVEL and not drifts:
            reason = (
                f"It is the lowest of {len(candidates)} thresholds tried at which the generalized Pareto law "
                f"passes the Anderson–Darling test (p\u00a0=\u00a0{candidate.p_value:.2f}) and the shape "
                f"stays within {_STABLE_ERRORS:g} standard errors of its value at every higher one."
            )
            return ThresholdChoice(candidate.threshold, reason, True, fitted)
    best = max(candidates, key=lambda candidate: (candidate.p_value, candidate.threshold))
    reason = (
        f"At none of the {len(candidates)} thresholds tried does the generalized Pareto law both pass the "
        f"Anderson–Darling test and keep a stable shape. This one fits least badly (p = {best.p_value:.3f})."
    )
    return ThresholdChoice(best.threshold, reason, False, fitted)


def _thresholds(ascending: Floats, fewest: int, most: int, count: int) -> Floats:
    """Losses to serve as thresholds, each with at least `FEWEST_EXCEEDANCES` strictly above it."""
    if most < FEWEST_EXCEEDANCES:
        return np.empty(0)
    thresholds = np.unique(ascending[-1 - log_spaced_ranks(min(fewest, most), most, count)])
    return thresholds[len(ascending) - np.searchsorted(ascending, thresholds, "right") >= FEWEST_EXCEEDANCES]


def _fit_above(ascending: Floats, resamples: int, seed: int, threshold: float) -> ThresholdCandidate | None:
    y = Excesses.of(ascending[ascending > threshold] - threshold)
    with suppress(FitError):
        fit = fit_sample(y, "mle")
        if fit.caveat is None:
            variances, gradient = covariance(y, fit), np.array([-threshold, 1])
            return ThresholdCandidate(
                threshold,
                y.size,
                fit.shape,
                float(np.sqrt(variances[0, 0])),
                fit.scale - fit.shape * threshold,
                float(np.sqrt(gradient @ variances @ gradient)),
                fit_p_value(y, fit, resamples, seed),
            )
    return None


def threshold_plots(sample: LossSample, candidates: tuple[ThresholdCandidate, ...]) -> ThresholdPlots:
    ascending = np.sort(sample.amounts)
    most = min(max(len(ascending) // 2, 4 * _FEWEST_TO_CHOOSE), 2 * _MOST_TO_CHOOSE, len(ascending) - 1)
    thresholds = _thresholds(ascending, FEWEST_EXCEEDANCES, most, _PLOTTED)
    counts = len(ascending) - np.searchsorted(ascending, thresholds, "right")
    means = np.array([ascending[-count:].mean() for count in counts])
    spreads = np.array([ascending[-count:].std(ddof=1) for count in counts])
    hill = hill_estimates(ascending[::-1], counts)
    tried, shapes, shape_errors, scales, scale_errors = np.reshape(
        [(c.threshold, c.shape, c.shape_error, c.modified_scale, c.modified_scale_error) for c in candidates],
        (-1, 5),
    ).T
    blocks = [b for b in supported_blocks(sample) if block_numbers(sample, b)[1] >= _FEWEST_BLOCKS]
    return ThresholdPlots(
        mean_excess=_with_normal_band(thresholds, means - thresholds, spreads / np.sqrt(counts)),
        shape=_with_normal_band(tried, shapes, shape_errors),
        modified_scale=_with_normal_band(tried, scales, scale_errors),
        hill=_with_normal_band(thresholds, hill, hill / np.sqrt(counts)),
        dispersion=_dispersion(sample, blocks[-1], thresholds) if blocks else None,
        dispersion_block=blocks[-1] if blocks else None,
    )


def _with_normal_band(x: Floats, y: Floats, errors: Floats) -> Curve:
    return Curve(x, y, y - NORMAL_BAND * errors, y + NORMAL_BAND * errors)


def _dispersion(sample: LossSample, block: Block, thresholds: Floats) -> Curve:
    """Variance over mean of the exceedances per block: χ²(M − 1)/(M − 1) for M Poisson counts."""
    numbers, blocks = block_numbers(sample, block)
    is_kept = (numbers >= 0) & (sample.amounts > thresholds.min(initial=np.inf))
    numbers, amounts = numbers[is_kept], sample.amounts[is_kept]
    counts = np.reshape(
        [np.bincount(numbers[amounts > u], minlength=blocks) for u in thresholds], (-1, blocks)
    )
    with np.errstate(invalid="ignore"):
        index = counts.var(axis=1, ddof=1) / counts.mean(axis=1)
    upper, lower = chdtri(blocks - 1, BAND) / (blocks - 1)
    return Curve(thresholds, index, np.full(len(index), lower), np.full(len(index), upper))
