"""The model of the bank or a cell: a frequency and a severity, with the evidence for them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import get_args

import numpy as np

from opcap.aggregate import quantile
from opcap.aggregate.model import Model
from opcap.core.errors import InputError, OpcapError
from opcap.core.formatting import stated
from opcap.core.notes import Note
from opcap.core.sample import Cell, LossSample
from opcap.core.section import argument_or_setting, group_of
from opcap.fitting.coverage import coverage_notes, matched
from opcap.fitting.ground_up import complete
from opcap.fitting.observations import Observations
from opcap.fitting.preparation import observe
from opcap.fitting.results import (
    Candidate,
    CountComparison,
    ModelFit,
    SeverityPlots,
    SeveritySelection,
    TailCurve,
)
from opcap.fitting.search import CascadeSearch
from opcap.fitting.selection import select_severity
from opcap.fitting.settings import FitSettings, Method
from opcap.frequency.base import Frequency
from opcap.frequency.selection import FrequencySelection, select_frequency
from opcap.frequency.settings import FrequencySettings
from opcap.severity.base import Severity
from opcap.severity.empirical import Empirical

FEWEST_TO_FIT = 25
THIN_BELOW = 1000
#: Gives the model from a frequency and a severity of the recorded losses, adding any that are unrecorded.
Completion = Callable[[Frequency, Severity], Model]


def fit_model(
    sample: LossSample,
    settings: FitSettings | None = None,
    *,
    level: float | None = None,
    seed: int | None = None,
    cell: Cell | None = None,
    method: Method = "cascade",
) -> ModelFit:
    """Choose a frequency, and find a severity by `method`, whatever the setting `severity.method` says.

    Args:
        sample: The losses.
        settings: The whole `Settings`, or only those of the fit.
        level: The level of the capital; by default that of the settings, or 0.999.
        seed: Seeds the random draws; by default the `seed` setting, or 0.
        cell: The cell that the losses belong to, whose pins then hold in place of the bank's.
        method: "cascade" picks one model. "blend" averages many, as a run does by default, and takes no pins.

    Returns:
        The model, with every candidate, its tests and the points of its plots.

    Raises:
        FitError: No model can be fitted to these losses, or none that the pins allow.
        InputError: The level is not between 0 and 1, or a loss is above `maximum_loss`.
    """
    from opcap.fitting.methods import fit_by_method  # That module builds on this one.

    level, seed = _level_and_seed(settings, level, seed)
    settings = group_of(settings, FitSettings)
    own = settings.for_cell(cell) if cell else settings
    if method not in get_args(Method):
        raise InputError(f'The method is "blend" or "cascade", not {method!r}.')
    if method == "blend" and own.severity.is_pinned:
        raise InputError(
            'The settings pin the severity, which only the cascade honours. Use method="cascade".'
        )
    if not 0 < level < 1:
        raise InputError(f"The level must lie between 0 and 1, such as 0.999, not {level}.")
    return fit_by_method(sample, own.by_method(method), level=level, seed=seed)


def fit_cell(
    sample: LossSample,
    settings: FitSettings | None = None,
    *,
    level: float | None = None,
    seed: int | None = None,
    cell: Cell | None = None,
) -> ModelFit:
    """As `fit_model` but without plots, and a cell that cannot be fitted keeps its observed losses.

    Args:
        sample: The cell's losses.
        settings: The whole `Settings`, or only those of the fit. The bank's pins do not hold for a cell.
        level: The level of the capital; by default that of the settings, or 0.999.
        seed: Seeds the random draws; by default the `seed` setting, or 0.
        cell: The cell, by which its own pins are found.

    Returns:
        The model. A note says so if it is the observed losses and counts.
    """
    level, seed = _level_and_seed(settings, level, seed)
    settings = group_of(settings, FitSettings).for_cell(cell or Cell("", ""))
    if len(sample) < FEWEST_TO_FIT:
        text = f"With fewer than {FEWEST_TO_FIT} losses the cell is not fitted"
        note = Note("too_few_to_fit", f"{text}: its observed losses and counts are used.", "info")
        if settings.severity.is_pinned:
            note = Note("too_few_to_fit", f"{text}, so its pinned severity is not used.")
        return as_observed(sample, settings, level, seed, note)
    try:
        return fit_by_cascade(sample, settings, level=level, seed=seed, is_detailed=False)
    except Exception as error:  # whatever goes wrong in one cell, the run goes on and says so
        cause = str(error) if isinstance(error, OpcapError) else f"The calculation failed ({error!r})."
        text = f"The cell could not be fitted, so its observed losses and counts are used. {cause}"
        return as_observed(sample, settings, level, seed, Note("cell_fallback", text))


def unmatched_pins(settings: FitSettings, cells: Iterable[Cell]) -> tuple[Note, ...]:
    """A note for each pin that names none of these cells, and so would be ignored in silence."""
    known = list(cells)
    return tuple(
        Note(
            "unmatched_cell_pin",
            f"The settings pin the cell {pins.business_line} / {pins.event_type}, which has no losses. "
            "Check its spelling against the report's cells.",
        )
        for pins in settings.cells
        if not (pins.judged or any(map(pins.names, known)))
    )


def _level_and_seed(settings: FitSettings | None, level: float | None, seed: int | None) -> tuple[float, int]:
    return argument_or_setting(level, settings, "level", 0.999), argument_or_setting(
        seed, settings, "seed", 0
    )


def fit_by_cascade(
    sample: LossSample, settings: FitSettings, *, level: float, seed: int, is_detailed: bool
) -> ModelFit:
    """Unless `is_detailed`, the work that only the plots need is left out."""
    if not 0 < level < 1:
        raise InputError(f"The level must lie between 0 and 1, such as 0.999, not {level}.")
    observations = observe(sample, settings.maximum_loss)
    frequency = select_frequency(sample, settings.frequency, period=settings.period, seed=seed)
    search = CascadeSearch(observations, settings.severity, frequency.chosen, level, seed, settings.ground_up)
    severity = select_severity(search, has_threshold_plot=is_detailed)
    share = complete(
        frequency.chosen, severity.chosen, observations.coverage, is_ground_up=settings.ground_up
    )[1]

    def completed(counts: Frequency, sizes: Severity) -> Model:
        return complete(counts, sizes, observations.coverage, is_ground_up=settings.ground_up)[0]

    return assemble(
        sample, settings, observations, frequency, severity, completed, share, level, is_detailed=is_detailed
    )


def assemble(
    sample: LossSample,
    settings: FitSettings,
    observations: Observations,
    frequency: FrequencySelection,
    severity: SeveritySelection,
    completed: Completion,
    share: float | None,
    level: float,
    *,
    is_detailed: bool,
) -> ModelFit:
    """The result of either method. With `ground_up`, `share` is that of all losses which is recorded."""
    notes = [*severity.notes, *frequency.notes, *_ground_up_notes(settings, observations, severity, share)]
    frequency = replace(frequency, chosen=matched(frequency.chosen, severity.chosen, observations.coverage))
    if is_detailed:
        notes += [*coverage_notes(sample, severity.chosen), *_threshold_notes(sample, observations)]
    elif len(sample) < THIN_BELOW:
        notes.append(Note("thin_cell", f"The cell is thin: its fit rests on {len(sample)} losses.", "info"))
    return ModelFit(
        model=completed(frequency.chosen, severity.chosen),
        empirical=Model(frequency.empirical, observations.empirical),
        events=len(sample),
        is_thin=len(sample) < THIN_BELOW,
        collection_threshold=sample.collection_threshold,
        is_threshold_stated=sample.is_threshold_stated,
        level=level,
        severity=severity,
        frequency=frequency,
        notes=tuple(notes),
        share_recorded=share,
        count_comparison=_compare_counts(frequency, severity, level, completed),
        plots=severity_plots(observations, severity) if is_detailed else None,
        highest_threshold=None if sample.thresholds is None else sample.highest_threshold,
    )


def as_observed(sample: LossSample, settings: FitSettings, level: float, seed: int, note: Note) -> ModelFit:
    weights = sample.severity_weights
    has_weights = weights is not None and np.any(weights > 0)
    severity = Empirical(sample.amounts if len(sample) else [0.0], weights if has_weights else None)
    frequency = select_frequency(
        sample, FrequencySettings(family="empirical"), period=settings.period, seed=seed
    )
    only = Candidate(
        "empirical", "empirical", severity.condensed(), False, True, f"Chosen. {note.text}", True
    )
    model = Model(frequency.empirical, severity)
    return ModelFit(
        model=model,
        empirical=model,
        events=len(sample),
        is_thin=len(sample) < THIN_BELOW,
        collection_threshold=sample.collection_threshold,
        is_threshold_stated=sample.is_threshold_stated,
        level=level,
        severity=SeveritySelection(severity, "empirical", "empirical", (only,), notes=(note,)),
        frequency=frequency,
        notes=(note,),
    )


def _compare_counts(
    frequency: FrequencySelection, severity: SeveritySelection, level: float, completed: Completion
) -> CountComparison | None:
    counts = [frequency.fitted("poisson"), frequency.fitted("negative_binomial")]
    own = severity.candidates[0]
    if None in counts or own.capital is None:
        return None
    models = [completed(each, own.model) for each in counts if each]
    plain, dispersed = (quantile(model, level) for model in models)
    expected = models[0].frequency.yearly_mean * models[0].severity.mean()
    if not math.isfinite(expected):
        return CountComparison(plain, dispersed, None, None, dispersed / plain - 1 if plain else None)
    change = (dispersed - plain) / (plain - expected) if plain > expected else None
    return CountComparison(plain, dispersed, plain - expected, dispersed - expected, change)


def _threshold_notes(sample: LossSample, observations: Observations) -> list[Note]:
    if math.isclose(observations.lower, sample.collection_threshold, rel_tol=1e-9):
        return []
    text = (
        f"Because of rounding, the recorded losses stand for true amounts from {stated(observations.lower)} "
        f"up, not from the collection threshold of {stated(sample.collection_threshold)}. The severity "
        "starts there."
    )
    return [Note("threshold_moved_by_rounding", text, "info")]


def _ground_up_notes(
    settings: FitSettings, observations: Observations, severity: SeveritySelection, share: float | None
) -> list[Note]:
    if not settings.ground_up or observations.lower == 0:
        return []
    if share is None:
        text = (
            f"ground_up is set, but the severity ({severity.name}) cannot tell how many losses lie below the "
            "collection threshold. The figures cover the losses above it only."
        )
        return [Note("ground_up_impossible", text, "major")]
    text = (
        f"The severity implies that {100 * share:.3g}% of all losses reach the collection threshold, "
        f"so ground_up multiplies the frequency by {stated(1 / share)}."
    )
    if share < 0.5:
        return [Note("ground_up_doubles_frequency", f"{text} Most losses in the model were never observed.")]
    return [Note("ground_up", text, "info")]


_CURVES = 6


def severity_plots(observations: Observations, selection: SeveritySelection) -> SeverityPlots:
    """Some 200 losses, every one of the largest among them, and the tails of the leading candidates."""
    count = len(observations)
    from_top = np.concatenate([np.geomspace(1, count, 120), np.linspace(1, count, 80)])
    rows = np.unique(count - np.round(from_top).astype(int))
    survival = (np.cumsum(observations.weights[::-1])[::-1] - observations.weights / 2)[
        rows
    ] / observations.total
    amounts = np.geomspace(observations.quantile(0.01), 10 * observations.amounts[-1], 100)
    rivals = [each for each in selection.candidates[1:] if each.passed] or list(selection.candidates[1:3])
    curves = [TailCurve(selection.name, True, selection.chosen.sf(amounts))]
    curves += [TailCurve(each.name, False, each.model.sf(amounts)) for each in rivals[: _CURVES - 1]]
    return SeverityPlots(
        observations.amounts[rows], selection.chosen.isf(survival), survival, amounts, tuple(curves)
    )
