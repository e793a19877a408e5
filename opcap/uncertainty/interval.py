"""The interval on the capital from the fitted parameters and, under the blend, the choice of model."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from opcap.aggregate import quantile
from opcap.aggregate.model import Model
from opcap.core.errors import FitError, OpcapError
from opcap.core.parallel import Mapper, generator
from opcap.fitting.binning import Points, bin_amounts
from opcap.fitting.blend.averaging import BlendFit
from opcap.fitting.blend.draws import draw_severities
from opcap.fitting.blend.unrecorded import unrecorded_losses, with_unrecorded
from opcap.fitting.coverage import matched
from opcap.fitting.ground_up import complete
from opcap.fitting.likelihood import maximise_likelihood
from opcap.fitting.observations import Observations
from opcap.fitting.parts import FittedRange, conditioned
from opcap.fitting.search import CAPITAL_TOLERANCE, CandidateFit
from opcap.frequency.base import Frequency
from opcap.frequency.poisson import Poisson
from opcap.frequency.registry import FAMILIES
from opcap.severity.base import Severity
from opcap.severity.empirical import Empirical
from opcap.severity.spliced import Spliced
from opcap.uncertainty.settings import UncertaintySettings
from opcap.uncertainty.valuation import Valuation

_BINS = 50
#: Thresholds this close, in logarithms, are resampled together.
_THRESHOLD_CLASS = 0.25
_REFITS_AT_ONCE, _DRAWS_AT_ONCE = 50, 200
#: With more failed refits than this share, those that remain would not be a fair sample.
_MOST_FAILURES = 0.2


@dataclass(frozen=True)
class BootstrapInterval:
    """Percentiles of the capital over bootstrap refits of the frequency and the severity."""

    confidence: float
    lower: float
    upper: float
    refits: int
    #: Refits that had no solution; they are not counted in `refits`.
    failed: int
    #: Whether the refits range over the blend's members, and not over one model's parameters alone.
    includes_model_choice: bool = False


def capital_interval(
    severity: CandidateFit,
    frequency: Frequency,
    periods: int,
    settings: UncertaintySettings,
    *,
    level: float,
    is_ground_up: bool,
    seed: int,
    mapper: Mapper,
    valuation: Valuation | None = None,
) -> BootstrapInterval:
    """`frequency` was fitted to this many periods. Raises `FitError` if too many refits fail."""

    def draw(first: int, count: int, rng: np.random.Generator) -> list[Model]:
        return [
            complete(counts, sizes, None, is_ground_up=is_ground_up)[0]
            for counts, sizes in _with_counts(
                _refitted_severities(severity, count, rng), frequency, periods, severity.observations, rng
            )
        ]

    return _percentiles(draw, _REFITS_AT_ONCE, settings, level, seed, mapper, valuation)


def blend_interval(
    severity: BlendFit,
    frequency: Frequency,
    periods: int,
    settings: UncertaintySettings,
    *,
    level: float,
    is_ground_up: bool,
    seed: int,
    mapper: Mapper,
    valuation: Valuation | None = None,
) -> BootstrapInterval:
    """As `capital_interval`, but each refit is of a member drawn by its weight, so the choice counts too."""
    unrecorded = unrecorded_losses(severity, is_ground_up=is_ground_up)

    def draw(first: int, count: int, rng: np.random.Generator) -> list[Model]:
        return [
            with_unrecorded(counts, sizes, unrecorded, None)
            for counts, sizes in _with_counts(
                draw_severities(severity, count, rng, first),
                frequency,
                periods,
                severity.ladder.observations,
                rng,
            )
        ]

    interval = _percentiles(draw, _DRAWS_AT_ONCE, settings, level, seed, mapper, valuation)
    return replace(interval, includes_model_choice=True)


def _percentiles(
    draw: Callable[[int, int, np.random.Generator], list[Model]],
    at_once: int,
    settings: UncertaintySettings,
    level: float,
    seed: int,
    mapper: Mapper,
    valuation: Valuation | None,
) -> BootstrapInterval:
    capitals: list[float] = []
    tried = 0
    while missing := settings.refits - len(capitals):
        if tried - len(capitals) > _MOST_FAILURES * settings.refits:
            raise FitError(f"{tried - len(capitals)} of {tried} bootstrap refits had no solution.")
        models = [
            model
            for first in range(tried, tried + missing, at_once)
            for model in draw(
                first, min(at_once, tried + missing - first), generator(seed, "interval", first)
            )
        ]
        items: list[Any] = (
            [valuation.bank(model, at) for at, model in enumerate(models, tried)] if valuation else models
        )
        value = valuation.figure if valuation else partial(quantile, level=level, tolerance=CAPITAL_TOLERANCE)
        batches = [items[first : first + _REFITS_AT_ONCE] for first in range(0, len(items), _REFITS_AT_ONCE)]
        capitals += [each for batch in mapper(partial(_capitals, value), batches) for each in batch]
        tried += missing
    outside = (1 - settings.confidence) / 2
    low, high = np.quantile(capitals, [outside, 1 - outside], method="weibull").tolist()
    return BootstrapInterval(settings.confidence, low, high, len(capitals), tried - len(capitals))


def _capitals(value: Callable[[Any], float], models: list[Any]) -> list[float]:
    values = []
    for model in models:
        with contextlib.suppress(OpcapError):
            values.append(value(model))
    return values


def _with_counts(
    severities: list[Severity],
    frequency: Frequency,
    periods: int,
    observations: Observations,
    rng: np.random.Generator,
) -> Iterator[tuple[Frequency, Severity]]:
    """Where thresholds differ, each severity implies its own number of unrecorded losses."""
    for severity in severities:
        with contextlib.suppress(FitError):
            yield (
                _refitted_frequency(matched(frequency, severity, observations.coverage), periods, rng),
                severity,
            )


def _refitted_frequency(frequency: Frequency, periods: int, rng: np.random.Generator) -> Frequency:
    """The same family on counts drawn from it. Unlike resampled counts, these vary even if there is one."""
    counts = replace(frequency, periods_per_year=1).sample_years(periods, rng)
    try:
        family = FAMILIES[frequency.family] if counts.any() else Poisson
        return family.fit(counts, frequency.periods_per_year)
    except FitError:
        return Poisson.fit(counts, frequency.periods_per_year)


def _refitted_severities(entry: CandidateFit, count: int, rng: np.random.Generator) -> list[Severity]:
    """The same structure on resampled losses, less the refits that fail. A splice keeps its threshold."""
    if entry.stage == "empirical":
        return _resampled(entry.observations, count, rng)
    last = _refitted_parts(entry.parts[-1], count, rng)
    if entry.threshold is None:
        return [each for each in last if each]
    bodies = (
        _refitted_parts(entry.parts[0], count, rng)
        if entry.stage == "spliced"
        else _resampled(entry.observations.up_to(entry.threshold), count, rng)
    )
    size = round(entry.observations.effective_size)
    shares = np.clip(rng.binomial(size, entry.tail_probability, count), 0.5, size - 0.5) / size
    return [
        Spliced(entry.threshold, share, body, tail)
        for share, body, tail in zip(shares, bodies, last, strict=True)
        if body and tail
    ]


def _resampled(observations: Observations, count: int, rng: np.random.Generator) -> list[Severity]:
    values, shares = observations.empirical.condensed().atoms()
    drawn = rng.multinomial(round(observations.effective_size), shares, count)
    return [Empirical(values, weights) for weights in drawn]


def _refitted_parts(part: FittedRange, count: int, rng: np.random.Generator) -> list[Severity | None]:
    observations, optimum = part.observations, part.optimum
    recorded, size = observations.recorded, round(observations.recorded.effective_size)
    refits: list[Severity | None] = [None] * count
    if optimum is None:
        for index in range(count):
            times = rng.multinomial(size, recorded.weights / recorded.weights.sum())
            drawn = recorded.take(np.repeat(np.arange(len(observations)), times))
            with contextlib.suppress(OpcapError):
                again = Observations(drawn.amounts, np.ones(size), observations.lower, observations.upper)
                refits[index] = part.recipe.fit(again.with_thresholds(drawn.thresholds)).model
        return refits
    points = _resampled_points(observations, count, rng)
    found = maximise_likelihood(optimum.form, points, np.tile(optimum.at, (count, 1)), 1e-3, 30)
    for index in np.flatnonzero(np.isfinite(found.values)).tolist():
        with contextlib.suppress(OpcapError):
            refits[index] = conditioned(optimum.form.severity(found.at[index]), observations)
    return refits


def _resampled_points(observations: Observations, count: int, rng: np.random.Generator) -> Points:
    """Losses are resampled among those with about the same threshold, so that each keeps its own."""

    def resampled(group: Observations) -> Points:
        points = group.points_in(observations.median)
        amounts, weights = bin_amounts(
            points.amounts, points.weights, _BINS, observations.bin_origin / observations.median
        )
        size = round(group.recorded.effective_size)
        return replace(points, amounts=amounts, weights=weights).resampled(size, count, rng)

    if observations.thresholds is None:
        return resampled(observations)
    classes = np.round(
        np.log(np.maximum(observations.thresholds, observations.amounts[0]) / observations.amounts[0])
        / _THRESHOLD_CLASS
    )
    return Points.joined([resampled(observations.take(classes == each)) for each in np.unique(classes)])
