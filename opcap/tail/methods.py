"""The capital by every method, in one table, and why a method's stands far from the fitted model's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from opcap.aggregate import YearlyLoss, yearly_loss
from opcap.aggregate.model import Model
from opcap.aggregate.simulation import order_statistics
from opcap.core.arrays import Floats
from opcap.core.errors import FitError
from opcap.core.formatting import one_in, short
from opcap.core.reprs import ShortRepr
from opcap.fitting.settings import Skewness
from opcap.tail.exceedance_loss import ExceedanceLoss, exact_quantiles
from opcap.tail.hill import SMALLEST_K, fit_hill
from opcap.tail.maxima import BlockMaxima
from opcap.tail.results import QuantileEstimate, compared_levels
from opcap.tail.single_loss import fit_g_and_h

#: A figure this many times another, or this many times smaller, is far from it.
_FAR = 1.25
_BY_THEIR_FORM = {
    "simulation": (
        "Few simulated years lie beyond the level, so chance moves it. More of them narrow the gap."
    ),
    "single_loss_with_mean": (
        "It takes a bad year to be one huge loss on top of an average year. Here the number of losses, or "
        "several large ones together, matter as much, or the mean itself comes from the far tail."
    ),
    "g_and_h": "It extends a curve of a few parameters from the simulated years, and misses their far tail.",
    "mle_w": "It takes the worst simulated years to follow a power law, and they do not.",
}


@dataclass(frozen=True)
class MethodCapital(ShortRepr):
    method: str
    title: str
    #: None when the method has no answer; `note` then says why.
    value: float | None
    #: The numerical error, where the method has one.
    error: float | None = None
    note: str | None = None
    #: To the fitted model's capital by FFT, and why, where that is far from 1.
    ratio: float | None = None
    reason: str | None = None
    #: The same figure at several levels, the capital's among them.
    quantiles: tuple[QuantileEstimate, ...] = ()


def model_methods(
    model: Model, simulated: YearlyLoss, level: float, skewness: Skewness | None = None
) -> list[MethodCapital]:
    """The engines on the fitted model, and the two estimators that read its simulated years."""
    assert simulated.totals is not None
    levels, totals = compared_levels(level), np.sort(simulated.totals)
    exact, drawn = yearly_loss(model, [level]).at(level), simulated.at(level)
    by_rank = order_statistics(model, totals, np.array(levels))
    single = yearly_loss(model, levels, engine="single-loss")
    return [
        MethodCapital(
            "fft", "FFT", exact.value, exact.error, quantiles=exact_quantiles(model, exact.value, level)
        ),
        MethodCapital(
            "simulation",
            "Simulation",
            drawn.value,
            drawn.error,
            f"{len(totals):,} years.",
            quantiles=tuple(QuantileEstimate(each.level, each.value) for each in by_rank),
        ),
        MethodCapital(
            "single_loss",
            "Single loss",
            single.at(level).value,
            note="Holds when one loss makes the year.",
            quantiles=tuple(QuantileEstimate(at, single.at(at).value) for at in levels),
        ),
        MethodCapital(
            "single_loss_with_mean",
            "Single loss plus the mean",
            single.at(level).with_mean,
            note="The mean loss is infinite." if single.at(level).with_mean is None else None,
            quantiles=tuple(QuantileEstimate(at, single.at(at).with_mean) for at in levels),
        ),
        g_and_h_capital(totals, level, skewness),
        weissman_capital(totals, level),
    ]


def g_and_h_capital(totals: Floats, level: float, skewness: Skewness | None = None) -> MethodCapital:
    """The law is fitted to the years with a loss, so a level is first turned into one among those."""
    title, years = "g-and-h on the simulated years", totals[totals > 0]
    beyond = {at: (1 - at) * len(totals) / max(len(years), 1) for at in compared_levels(level)}
    if beyond[level] >= 1:
        return MethodCapital("g_and_h", title, None, note="Too few simulated years have a loss.")
    try:
        fit = fit_g_and_h(years, (), skewness)
    except FitError as error:
        return MethodCapital("g_and_h", title, None, note=str(error))
    values = {at: float(fit.law.isf(share)) if share < 1 else None for at, share in beyond.items()}
    quantiles = tuple(QuantileEstimate(*each) for each in values.items())
    return MethodCapital("g_and_h", title, values[level], note=f"With {fit.skewness} g.", quantiles=quantiles)


def weissman_capital(totals: Floats, level: float) -> MethodCapital:
    """The tail that MLE-W chooses must reach down to the level. A level under that tail has no figure."""
    title, levels = "MLE-W on the simulated years", compared_levels(level)
    try:
        fit = fit_hill(totals, levels, least_k=max(SMALLEST_K, math.ceil(len(totals) * (1 - level))))
    except FitError as error:
        return MethodCapital("mle_w", title, None, note=str(error))
    value, note = fit.quantiles[levels.index(level)].value, f"From the {fit.k:,} worst years."
    return MethodCapital("mle_w", title, value, note=note, quantiles=fit.quantiles)


def peaks_methods(loss: ExceedanceLoss | None, smaller_losses: float) -> list[MethodCapital]:
    """The exceedances alone, and with the yearly mean of the losses under the threshold."""
    title = "Peaks over threshold"
    if loss is None or loss.capital is None:
        return [MethodCapital("peaks", title, None, note=loss.note if loss else "No tail could be fitted.")]
    return [
        MethodCapital(
            "peaks", title, loss.capital, loss.error, "The exceedances alone.", quantiles=loss.quantiles
        ),
        MethodCapital(
            "peaks_with_body",
            f"{title} plus smaller losses",
            loss.capital + smaller_losses,
            loss.error,
            "Adds the yearly mean of the losses under the threshold.",
            quantiles=tuple(
                QuantileEstimate(at.level, (at.value or 0) + smaller_losses) for at in loss.quantiles
            ),
        ),
    ]


def largest_single_losses(maxima: BlockMaxima | None) -> list[MethodCapital]:
    """The largest single loss of a year at the capital's level. It is not a yearly total."""
    return [
        MethodCapital(
            f"maxima_{fit.family}",
            fit.title,
            fit.yearly_largest.value,
            note="Rejected by a test of fit." if fit.is_rejected else None,
            quantiles=fit.yearly_quantiles,
        )
        for fit in (maxima.fits if maxima else ())
        if fit.yearly_largest
    ]


def explain_gaps(
    methods: Sequence[MethodCapital],
    model: Model,
    peaks: ExceedanceLoss | None,
    *,
    level: float,
    smaller_losses: float,
    largest_seen: float,
) -> tuple[MethodCapital, ...]:
    """Each method with its ratio to the first, FFT, and with a reason where that ratio is far from 1."""
    exact = methods[0].value
    explained = []
    for each in methods:
        ratio = each.value / exact if exact and each.value is not None else None
        reason = None
        if exact and ratio is not None and _is_far(ratio):
            if each.method == "single_loss":
                reason = (
                    f"It counts one loss alone. The other losses of a bad year add about "
                    f"{short(exact * (1 - ratio), 2)}."
                    if ratio < 1
                    else "It counts one loss, and holds only where that is far in the tail."
                )
            elif each.method.startswith("peaks") and peaks and peaks.model:
                left_out = smaller_losses if each.method == "peaks" else 0.0
                is_telling = ratio < 1 and left_out > 0.05 * exact
                reason = _of_peaks(model, peaks.model, level, left_out * is_telling, largest_seen)
            else:
                reason = _BY_THEIR_FORM.get(each.method)
        explained.append(replace(each, ratio=ratio, reason=reason))
    return tuple(explained)


def _is_far(ratio: float) -> bool:
    return not 1 / _FAR <= ratio <= _FAR


def _of_peaks(model: Model, peaks: Model, level: float, left_out: float, largest_seen: float) -> str:
    own, fitted = (_rare_loss(each, level) for each in (peaks, model))
    reasons = []
    if fitted and _is_far(own / fitted):
        reasons.append(
            f"Its own Pareto tail is {'heavier' if own > fitted else 'lighter'} than the fitted model’s: it "
            f"puts the single loss of one year in {one_in(level)} at {short(own, 2)}, and the model at "
            f"{short(fitted, 2)}. The largest loss seen is {short(largest_seen, 2)}."
        )
    if left_out:
        reasons.append(
            f"It leaves out the losses under the threshold, which cost {short(left_out, 2)} a year."
        )
    return " ".join(reasons) or (
        "The two agree on the single rare loss. They differ in how much the count varies, and in the losses "
        "of middling size."
    )


def _rare_loss(model: Model, level: float) -> float:
    rate = model.frequency.yearly_mean
    return float(model.severity.isf(min(-math.log(level) / rate, 1.0))) if rate else 0.0
