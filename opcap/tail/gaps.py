"""Why a method's capital stands far from the fitted model's."""

import math
from collections.abc import Sequence
from dataclasses import replace

from opcap.aggregate.model import Model
from opcap.core.formatting import one_in, short
from opcap.tail.exceedance_loss import ExceedanceLoss
from opcap.tail.methods import MethodCapital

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
