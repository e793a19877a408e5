"""From a sample of losses to the observations that a fit sees."""

import contextlib
from dataclasses import replace

import numpy as np

from opcap.core.errors import FitError, InputError
from opcap.core.sample import LossSample, ascending
from opcap.fitting.coverage import Coverage
from opcap.fitting.observations import Observations
from opcap.fitting.parts import FitSpecification
from opcap.fitting.rounding import find_rounding

#: With fewer losses than this share in doubt, rounding leaves the collection threshold as it is.
_SHARE_IN_DOUBT = 0.005
_PILOT_LOSSES = 1500


def observe(sample: LossSample, maximum_loss: float | None = None) -> Observations:
    """Check, sort and weigh the losses, and find their rounding."""
    upper = maximum_loss or np.inf
    _check(sample.amounts, sample.weights, sample.collection_threshold, upper)
    ordered = ascending(sample)
    if ordered.weights is None:
        counts: slice | np.ndarray = slice(None)
        weights = np.ones(len(ordered))
    else:
        counts = ordered.weights > 0
        weights = ordered.weights[counts] / ordered.weights.max()
        weights *= weights.sum() / np.sum(weights**2)
    amounts = ordered.amounts[counts]
    booked = amounts if ordered.booked_amounts is None else ordered.booked_amounts[counts]

    lower = min(sample.collection_threshold, float(amounts[0]))
    own = None if ordered.thresholds is None else ordered.thresholds[counts]
    if own is not None and own.min() > lower:
        raise InputError(
            f"Every loss collected from the lowest threshold, {lower:,.2f}, has a weight of zero. Leave "
            'those losses out, or set differing_thresholds = "highest".'
        )
    rounding = find_rounding(amounts, booked, lower if own is None else own, upper)
    observations = Observations(amounts, weights, lower, upper, rounding, coverage=Coverage.of(sample))
    observations, is_stated = observations.with_thresholds(own), sample.is_threshold_stated or own is not None
    if rounding:
        return _settle_threshold(observations, is_stated=is_stated)
    is_alone_on_it = len(amounts) > 2 and amounts[0] <= lower * (1 + 1e-12) < amounts[1]
    return replace(observations, is_first_the_threshold=bool(is_alone_on_it and not is_stated))


def _check(amounts: np.ndarray, weights: np.ndarray | None, lower: float, upper: float) -> None:
    if not len(amounts):
        raise FitError("There are no losses to fit. Check the window and the collection threshold.")
    if not 0 < amounts.min() <= amounts.max() < np.inf:
        raise InputError("Every loss must be a finite amount above zero. Leave the others out.")
    if weights is not None and not weights.any():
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


def _settle_threshold(observations: Observations, *, is_stated: bool) -> Observations:
    """Decide whether the threshold was applied before the amounts were rounded, or after.

    The lowest rounded amount stands for half an interval in the first case and a whole one in the
    second. A curve through the smaller losses tells which; the model then starts where they do.
    """
    assert observations.rounding is not None
    rounding, step = observations.rounding, float(observations.rounding.steps.max())
    own = (
        np.full(len(observations), observations.lower)
        if observations.thresholds is None
        else observations.thresholds
    )
    levels, level = np.unique(own, return_inverse=True)
    largest_steps = np.full(len(levels), np.finfo(float).tiny)
    np.maximum.at(largest_steps, level, rounding.steps)
    nominal = own * rounding.steps / largest_steps[level]
    if np.any(nominal > rounding.floors):
        before = replace(rounding, floors=np.maximum(rounding.floors, nominal))
        count = max(observations.count_up_to(observations.lower + 8 * step), _PILOT_LOSSES)
        cut = observations.threshold_for(1 - count / len(observations)) if count < len(observations) else None
        evidence = _pilot_likelihood(replace(observations, rounding=before), cut) - _pilot_likelihood(
            observations, cut
        )
        # Short of clear evidence, a stated threshold came first and an unstated one after the rounding.
        if np.nan_to_num(evidence) > (-2 if is_stated else 2):
            rounding = before
    start = float(np.average(rounding.floors[level == 0], weights=observations.weights[level == 0]))
    in_first_step = observations.count_up_to(max(start, observations.lower) + step / 2) / len(observations)
    is_material = in_first_step * abs(start - observations.lower) / step > _SHARE_IN_DOUBT
    return replace(observations, rounding=rounding, lower=start if is_material else observations.lower)


def _pilot_likelihood(observations: Observations, cut: float | None) -> float:
    """The log probability of the rounded amounts up to `cut`, under the best of a few plain families."""
    smaller, best = observations.up_to(cut) if cut else observations, -np.inf
    for family in ("lognormal", "loglogistic", "weibull"):
        with contextlib.suppress(FitError):
            best = max(best, FitSpecification((family,)).fit(smaller).log_likelihood)
    intervals = smaller.recorded.runs[1]
    widths = intervals.highs - intervals.lows
    return float(best + np.sum(intervals.weights[widths > 0] * np.log(widths[widths > 0])))
