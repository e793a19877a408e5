"""Whether the rate of losses has shifted, and next year's count if the new rate lasts."""

import datetime as dt
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from opcap.aggregate.engines import quantile
from opcap.aggregate.model import Model
from opcap.core.arrays import Floats
from opcap.core.formatting import count, money
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.core.sample import LossSample
from opcap.frequency.periods import PERIODS_PER_YEAR, coarser, period_counts, period_edges
from opcap.frequency.selection import refit_frequency

#: With a steady rate, the best of all possible splits gains this much deviance in about one book in 1,000.
_BEYOND_CHANCE = 18.0
#: A smaller difference between the recent rate and the window's is not worth a second figure.
_LEAST_CHANGE = 0.1
_FEWEST_PERIODS = 2


@dataclass(frozen=True)
class Shift:
    """The day from which losses have come at another rate. Rates are recorded losses a year."""

    since: dt.date
    rate_before: float
    recent_rate: float
    window_rate: float


@dataclass(frozen=True)
class CountForecast:
    """One year's number of losses, and what each rule would have expected from the years before it."""

    period: str
    events: int
    by_window: float
    by_recent_rate: float


@dataclass(frozen=True)
class RecentRate(ShortRepr):
    """A shift in the rate, the capital on either view of it, and which view has forecast better."""

    shift: Shift
    #: From internal data alone.
    window_capital: float
    recent_capital: float
    is_of_record: bool
    backtest: tuple[CountForecast, ...]
    #: The mean absolute error of each rule's forecasts, as a share of the actual count; None without any.
    window_error: float | None
    recent_error: float | None
    notes: tuple[Note, ...]


def find_shift(sample: LossSample) -> Shift | None:
    """The last shift that chance does not explain, with a year or more on either side of it."""
    period = coarser("month", sample.date_resolution)
    counts, per_year = (
        period_counts(sample.always_collected(), period).astype(float),
        PERIODS_PER_YEAR[period],
    )
    least, starts = max(round(per_year), _FEWEST_PERIODS), [0]
    while (split := _best_split(counts[starts[-1] :], least)) is not None:
        starts.append(starts[-1] + split)
    recent = counts[starts[-1] :]
    if len(starts) == 1 or not recent.any() or abs(recent.mean() / counts.mean() - 1) < _LEAST_CHANGE:
        return None
    rates = (float(each.mean() * per_year) for each in (counts[: starts[-1]], recent, counts))
    return Shift(period_edges(sample.start, sample.end, period)[starts[-1]].item(), *rates)


def at_recent_rate(model: Model, sample: LossSample, shift: Shift) -> Model:
    """The model with its count refitted to the time since the shift."""
    sample = sample.always_collected()
    recent = replace(sample.take(sample.dates >= np.datetime64(shift.since)), start=shift.since)
    frequency = refit_frequency(model.frequency, recent)
    # The model may have more losses than were always collected, and keeps that proportion.
    unrecorded = model.frequency.yearly_mean / refit_frequency(model.frequency, sample).yearly_mean
    return Model(frequency if math.isclose(unrecorded, 1) else frequency.scaled(unrecorded), model.severity)


def study_rate(
    model: Model, sample: LossSample, level: float, years: int, *, is_of_record: bool
) -> RecentRate | None:
    """None if the rate has not shifted. `years` of forecasts are checked."""
    if (shift := find_shift(sample)) is None:
        return None
    window, recent = (quantile(each, level) for each in (model, at_recent_rate(model, sample, shift)))
    forecasts = _forecasts(sample.always_collected(), years)
    errors = [
        float(np.mean([abs(getattr(each, rule) - each.events) / max(each.events, 1) for each in forecasts]))
        if forecasts
        else None
        for rule in ("by_window", "by_recent_rate")
    ]
    which = "" if sample.thresholds is None else f" of {money(sample.highest_threshold)} or more"
    text = (
        f"The rate of losses{which} has shifted: {count(shift.recent_rate)} a year since "
        f"{shift.since:%Y-%m}, against {count(shift.rate_before)} before. At that rate the capital from "
        f"internal data is {money(recent)}, and at the window's mean it is {money(window)}. "
    )
    text += (
        "The recent rate is used." if is_of_record else 'To use the recent rate, set forward.rate = "recent".'
    )
    is_understated = not is_of_record and recent > 1.1 * window
    note = Note("rate_shifted", text, "major" if is_understated else "info" if is_of_record else "warning")
    return RecentRate(shift, window, recent, is_of_record, forecasts, errors[0], errors[1], (note,))


def _best_split(counts: Floats, least: int) -> int | None:
    """By the Poisson likelihood, discounted for how much the counts vary and how alike neighbours are."""
    periods, splits = len(counts), np.arange(least, len(counts) - least + 1)
    if not len(splits) or not (total := counts.sum()):
        return None
    before = np.cumsum(counts)[splits - 1]
    gains = special.xlogy(before, before / splits) + special.xlogy(
        total - before, (total - before) / (periods - splits)
    )
    split = int(splits[np.argmax(gains)])
    fitted = np.where(np.arange(periods) < split, counts[:split].mean(), counts[split:].mean())
    residuals = (counts - fitted) / np.sqrt(np.maximum(fitted, 1e-9))
    squares = float(residuals @ residuals)
    memory = min(max(float(residuals[1:] @ residuals[:-1]) / (squares or 1), 0), 0.8)
    dispersion = max(squares / (periods - 2), 1) * (1 + memory) / (1 - memory)
    # In a short series the dispersion is itself unsure, as in Student's t.
    needed = (
        special.stdtrit(periods - 2, special.ndtr(math.sqrt(_BEYOND_CHANCE))) ** 2
        if dispersion > 1
        else _BEYOND_CHANCE
    )
    return split if 2 * (gains.max() - total * math.log(total / periods)) >= needed * dispersion else None


def _forecasts(sample: LossSample, most: int) -> tuple[CountForecast, ...]:
    """The last whole years up to the window's end, each forecast from at least two years before it."""
    period = coarser("month", sample.date_resolution)
    per_year, edges = round(PERIODS_PER_YEAR[period]), period_edges(sample.start, sample.end, period)
    counts, forecasts = period_counts(sample, period), []
    for start in range(len(counts) - per_year, 2 * per_year - 1, -per_year)[:most]:
        last_day = edges[start].item() - dt.timedelta(1)
        shift = find_shift(replace(sample.take(sample.dates < edges[start]), end=last_day))
        mean = float(counts[:start].mean() * per_year)
        title = f"Year to {edges[start + per_year].item() - dt.timedelta(1):%Y-%m}"
        actual = int(counts[start : start + per_year].sum())
        forecasts.append(CountForecast(title, actual, mean, shift.recent_rate if shift else mean))
    return tuple(reversed(forecasts))
