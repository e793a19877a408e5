"""Plot data that show how well the generalized Pareto law fits the exceedances."""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrik, betaincinv

from opcap.core.arrays import Floats
from opcap.core.parallel import generator
from opcap.core.reprs import ShortRepr
from opcap.core.sample import LossSample
from opcap.fitting.pareto_estimators import Excesses, ExcessFit
from opcap.severity.pareto_excess import excess_at, hazard
from opcap.tail.likelihood import LOWEST_REGULAR_SHAPE, profile_region
from opcap.tail.peaks import Peaks
from opcap.tail.results import BAND, NORMAL_BAND, Curve, log_spaced_ranks

_POINTS = 70
_LONGEST_RETURN_YEARS = 1000
_LAGS = 20


@dataclass(frozen=True)
class Diagnostics(ShortRepr):
    """In the first four, x is what the law expects, y what was seen, and the band where y should lie."""

    probability: Curve
    quantile: Curve
    #: Against an exponential excess of the same mean: a heavier tail bends upward out of the band.
    exponential_quantile: Curve
    #: The histogram of the exceedances, by log-spaced amount, and the density that the fit expects there.
    density: Curve
    fitted_density: Curve
    #: The loss passed once in x years, with a profile-likelihood band for the maximum-likelihood fit.
    return_level: Curve
    observed_return_level: Curve
    #: Of the exceedances in date order, by lag; ranks are not swayed by one huge loss.
    autocorrelation: Curve
    rank_autocorrelation: Curve


def diagnose(
    sample: LossSample, peaks: Peaks, fit: ExcessFit, seed: int = 0, *, is_maximum_likelihood: bool = True
) -> Diagnostics:
    count, u = len(peaks.excesses), peaks.threshold
    ranks = np.union1d(
        log_spaced_ranks(1, count, _POINTS), np.linspace(1, count, _POINTS).round().astype(np.intp)
    )
    observed = peaks.excesses[-ranks]
    beyond = ranks / (count + 1)
    # The r-th largest of n uniform variables follows a beta law.
    hazards = -np.log([beyond, *betaincinv(ranks, count + 1 - ranks, BAND[::-1, None])])
    expected, lower, upper = u + excess_at(hazards, fit.shape, fit.scale)
    plain, plain_lower, plain_upper = u + peaks.excesses.mean() * hazards
    in_order = _in_date_order(sample, u, seed)
    middle_ranks = sum(np.searchsorted(np.sort(in_order), in_order, side) for side in ("left", "right"))
    density, fitted_density = _densities(peaks, fit)
    return Diagnostics(
        probability=Curve(
            1 - beyond, -np.expm1(-hazard(observed, fit.shape, fit.scale)), *-np.expm1(-hazards[1:])
        ),
        quantile=Curve(expected, u + observed, lower, upper),
        exponential_quantile=Curve(plain, u + observed, plain_lower, plain_upper),
        density=density,
        fitted_density=fitted_density,
        return_level=_return_levels(peaks, fit, count / sample.years, is_maximum_likelihood),
        observed_return_level=Curve(sample.years / count / beyond, u + observed),
        autocorrelation=_autocorrelation(in_order),
        rank_autocorrelation=_autocorrelation(np.asarray(middle_ranks, dtype=float)),
    )


def _densities(peaks: Peaks, fit: ExcessFit) -> tuple[Curve, Curve]:
    amounts, count = peaks.threshold + peaks.excesses, len(peaks.excesses)
    bins = int(np.clip(np.sqrt(count), 4, 25))
    edges = np.geomspace(peaks.threshold or amounts[0], amounts[-1], bins + 1)
    shares = -np.diff(np.exp(-hazard(edges - peaks.threshold, fit.shape, fit.scale)))
    middles, per_loss = np.sqrt(edges[:-1] * edges[1:]), 1 / (count * np.diff(edges))
    band = np.ceil(np.nan_to_num(bdtrik(BAND[:, None], count, shares)) - 1e-9).clip(0)
    return (
        Curve(middles, np.histogram(amounts, edges)[0] * per_loss, *(band * per_loss)),
        Curve(middles, count * shares * per_loss),
    )


def _return_levels(peaks: Peaks, fit: ExcessFit, per_year: float, is_maximum_likelihood: bool) -> Curve:
    years = np.geomspace(1 / per_year, _LONGEST_RETURN_YEARS, 40)
    hazards = np.log(years * per_year)
    levels = peaks.threshold + excess_at(hazards, fit.shape, fit.scale)
    if not is_maximum_likelihood or fit.shape <= LOWEST_REGULAR_SHAPE:
        return Curve(years, levels)
    edge = peaks.threshold + excess_at(hazards[:, None], *profile_region(Excesses.of(peaks.excesses), fit))
    return Curve(years, levels, edge.min(axis=1), edge.max(axis=1))


def _in_date_order(sample: LossSample, threshold: float, seed: int) -> Floats:
    """Losses of one date are shuffled, since an extract sorted by amount would show a false pattern."""
    above = sample.take(sample.amounts > threshold)
    order = np.lexsort((above.amounts, above.dates))
    order = generator(seed, "tail", "order").permutation(order)
    return above.amounts[order[np.argsort(above.dates[order], kind="stable")]]


def _autocorrelation(series: Floats) -> Curve:
    centred = series - series.mean()
    lags = np.arange(1, min(_LAGS, len(series) // 3) + 1)
    values = np.array([np.sum(centred[lag:] * centred[:-lag]) for lag in lags]) / np.sum(centred**2)
    limit = np.full(len(lags), NORMAL_BAND / np.sqrt(len(series)))
    return Curve(lags.astype(float), values, -limit, limit)
