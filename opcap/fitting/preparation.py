"""From a sample of losses to the observations that a fit sees."""

from dataclasses import replace

import numpy as np

from opcap.errors import FitError, InputError
from opcap.fitting.observations import Observations
from opcap.fitting.parts import Recipe
from opcap.fitting.rounding import find_rounding
from opcap.sample import LossSample

#: With fewer losses than this share in doubt, rounding leaves the collection threshold as it is.
_SHARE_IN_DOUBT = 0.005


def observe(sample: LossSample, maximum_loss: float | None = None) -> Observations:
    """Check, sort and weigh the losses, and find their rounding."""
    amounts = np.asarray(sample.amounts, dtype=np.float64)
    weights = (
        np.ones(len(amounts)) if sample.weights is None else np.asarray(sample.weights, dtype=np.float64)
    )
    upper = maximum_loss or np.inf
    _check(amounts, weights, sample.collection_threshold, upper)
    booked = amounts if sample.booked_amounts is None else np.asarray(sample.booked_amounts, dtype=np.float64)

    order = np.argsort(amounts)
    is_repeat = np.diff(amounts[order], prepend=-1) == 0
    is_tied = is_repeat | np.roll(is_repeat, -1)
    tied = order[is_tied]
    order[is_tied] = tied[np.lexsort((weights[tied], booked[tied], amounts[tied]))]
    order = order[weights[order] > 0]
    amounts, booked, weights = amounts[order], booked[order], weights[order] / weights.max()
    weights *= weights.sum() / np.sum(weights**2)

    lower = min(sample.collection_threshold, float(amounts[0]))
    rounding = find_rounding(amounts, booked, lower, upper)
    if rounding:
        return _settle_threshold(Observations(amounts, weights, lower, upper, rounding))
    is_alone_on_it = len(amounts) > 2 and amounts[0] <= lower * (1 + 1e-12) < amounts[1]
    return Observations(
        amounts, weights, lower, upper, None, bool(is_alone_on_it and not sample.is_threshold_stated)
    )


def _check(amounts: np.ndarray, weights: np.ndarray, lower: float, upper: float) -> None:
    if not len(amounts):
        raise FitError("There are no losses to fit. Check the window and the collection threshold.")
    if not np.all(np.isfinite(amounts) & (amounts > 0)):
        raise InputError("Every loss must be a finite amount above zero. Leave the others out.")
    if (
        weights.shape != amounts.shape
        or not np.all(np.isfinite(weights) & (weights >= 0))
        or not weights.any()
    ):
        raise InputError("Give each loss one finite weight of zero or more, and some a weight above zero.")
    if amounts.min() < lower * (1 - 1e-9):
        raise InputError(
            f"A loss of {amounts.min():,.2f} is below the collection threshold of {lower:,.2f}. "
            "Leave such losses out, or lower the threshold."
        )
    if amounts.max() > upper:
        raise InputError(
            f"maximum_loss is {upper:,.2f}, but a loss of {amounts.max():,.2f} (after price adjustment) "
            "has already happened. Raise maximum_loss to at least that."
        )


def _settle_threshold(seen: Observations) -> Observations:
    """Decide whether the threshold was applied before the amounts were rounded, or after.

    The lowest rounded amount stands for half an interval in the first case and a whole one in the
    second. A lognormal through the lowest few amounts tells which; the model then starts where they do.
    """
    assert seen.rounding is not None
    after, steps = seen, seen.rounding.steps
    nominal = seen.lower * steps / steps.max()
    before = replace(seen, rounding=replace(seen.rounding, floors=np.maximum(seen.rounding.floors, nominal)))
    if np.any(nominal > seen.rounding.floors):
        cut = seen.threshold_for(1 - max(seen.count_up_to(seen.lower + 8 * steps.max()), 50) / len(seen))
        try:
            fits = [Recipe(("lognormal",)).fit(reading.up_to(cut)) for reading in (before, after)]
        except FitError:
            return before
        # Both are densities over each interval; the halved intervals are put back on one scale here.
        halved = [
            np.sum(i.weights * np.log(i.highs - i.lows, where=i.highs > i.lows, out=np.zeros(len(i))))
            for i in (fit.seen.runs[1] for fit in fits)
        ]
        seen = (
            before if fits[0].log_likelihood + halved[0] > fits[1].log_likelihood + halved[1] - 1 else after
        )
    assert seen.rounding is not None
    start = float(np.average(seen.rounding.floors, weights=seen.weights))
    in_first_step = seen.count_up_to(max(start, seen.lower) + steps.max() / 2) / len(seen)
    is_material = in_first_step * abs(start - seen.lower) / steps.max() > _SHARE_IN_DOUBT
    return replace(seen, lower=start) if is_material else seen
