"""Fitting by either method, the blend or the cascade, for the bank and for its cells."""

import contextlib
import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from opcap.aggregate.model import Model
from opcap.core.errors import FitError, OpcapError
from opcap.core.formatting import percent
from opcap.core.notes import Note
from opcap.core.parallel import Mapper
from opcap.core.sample import Cell, LossSample
from opcap.core.wording import counted, listed
from opcap.fitting.blend.averaging import BlendFit, blend_of, fit_blend, ladder_for
from opcap.fitting.blend.borrowing import Borrowed, borrow
from opcap.fitting.blend.describing import BlendDescriber
from opcap.fitting.blend.unrecorded import Unrecorded, unrecorded_losses, with_unrecorded
from opcap.fitting.model_fit import FEWEST_TO_FIT, as_observed, assemble, fit_by_cascade, fit_cell
from opcap.fitting.observations import Observations
from opcap.fitting.preparation import observe
from opcap.fitting.results import Candidate, ModelFit, SeveritySelection
from opcap.fitting.settings import FitSettings, Method, SeveritySettings
from opcap.frequency.selection import select_frequency
from opcap.severity.base import Severity
from opcap.severity.truncated import truncate

_CASCADE_ONLY = (
    *("order", "prefer_finite_mean", "families", "body_families", "tail_families", "mixtures"),
    *("tail_estimator", "fewest_tail_losses", "stability", "bootstrap"),
)


def fit_by_method(
    sample: LossSample, settings: FitSettings, *, level: float, seed: int, is_detailed: bool = True
) -> ModelFit:
    """The model by the method in use. Losses that have no blend get the cascade's choice, and a note."""
    cascade = partial(fit_by_cascade, sample, settings, level=level, seed=seed, is_detailed=is_detailed)
    if settings.severity.method_in_use == "cascade":
        return cascade()
    observations = observe(sample, settings.maximum_loss)
    try:
        fit = blend_of(sample, observations, settings, tries_priors=is_detailed)
    except FitError as error:
        return _instead_of_blend(cascade, error)
    members = counted(len(fit.severity.members), "member")
    reason = f"Its quantiles are the weighted geometric mean of those of {members}."
    below = unrecorded_losses(fit, is_ground_up=settings.ground_up)
    detail = fit if is_detailed else None
    result = _blended(
        sample, observations, settings, fit.severity, fit.tail_shape, below, reason, level, seed, detail
    )
    return replace(result, notes=(*result.notes, *_unused_settings(settings.severity)))


def fit_challenger(
    sample: LossSample,
    settings: FitSettings,
    method: Method,
    *,
    level: float,
    seed: int,
    has_plots: bool = False,
) -> ModelFit:
    """The model by the other method than `method`. Raises `FitError` if it has none."""
    other: Method = "cascade" if method == "blend" else "blend"
    is_detailed = has_plots or other == "blend"  # Only in detail are a blend's members listed.
    fit = fit_by_method(sample, settings.by_method(other), level=level, seed=seed, is_detailed=is_detailed)
    if fit.method != other:
        raise FitError("These losses have no blend.")
    return replace(fit, notes=fit.severity.notes)


def fit_all_cells(
    entity: LossSample,
    cells: Mapping[Cell, LossSample],
    settings: FitSettings,
    *,
    level: float,
    seed: int,
    mapper: Mapper,
) -> dict[Cell, ModelFit]:
    """Each cell's separate model. Under the blend, those not pinned borrow from the pooled losses."""
    blended = [
        cell
        for cell, sample in cells.items()
        if settings.severity.method_in_use == "blend"
        and len(sample) >= FEWEST_TO_FIT
        and not settings.for_cell(cell).severity.is_pinned
    ]
    borrowed = _borrowed(entity, {cell: cells[cell] for cell in blended}, settings, mapper)
    calls: list[Callable[[], ModelFit]] = []
    for cell, sample in cells.items():
        cascade = partial(fit_cell, sample, settings, level=level, seed=seed, cell=cell)
        if cell in borrowed:
            own = settings.for_cell(cell)
            calls.append(partial(_fit_borrowing_cell, sample, own, borrowed[cell], level, seed, cascade))
        elif cell in blended:
            calls.append(partial(_instead_of_blend, cascade, FitError("The amounts are too much alike.")))
        else:
            calls.append(cascade)
    return dict(zip(cells, mapper(operator.call, calls), strict=True))


def describe_cell(
    sample: LossSample, model: Model, settings: FitSettings, *, level: float, seed: int
) -> ModelFit:
    """A cell's part of the joint model, tested against its losses, with a study of its counts."""
    reason = "The bank's severity, weighted by the cell's share of the losses at every size."
    fit = as_observed(sample, settings, level, seed, Note("joint_cell_model", reason, "info"))
    name, threshold = "part of the bank's model", sample.collection_threshold
    recorded = truncate(model.severity, threshold) if model.severity.sf(threshold) > 1e-12 else model.severity
    own = Candidate(name, "blend", recorded, True, math.isfinite(recorded.mean()), reason)
    if len(sample) >= FEWEST_TO_FIT:
        with contextlib.suppress(OpcapError):
            observations = observe(sample, settings.maximum_loss)
            counts = select_frequency(sample, settings.frequency, period=settings.period, seed=seed)
            fit = replace(fit, frequency=counts, empirical=Model(counts.empirical, observations.empirical))
            own = BlendDescriber(observations, lambda _: model, settings.severity, level, seed).candidate(
                name, "blend", recorded, reason
            )
    text = (
        "The tests of fit reject the cell's part of the model. Look at its plot, and pin the cell if need be."
    )
    notes = fit.notes if own.passed else (*fit.notes, Note("cell_model_rejected", text))
    selection = SeveritySelection(recorded, name, "blend", (replace(own, is_chosen=True),), notes=notes)
    return replace(fit, model=model, severity=selection, notes=notes)


def _borrowed(
    entity: LossSample, cells: Mapping[Cell, LossSample], settings: FitSettings, mapper: Mapper
) -> dict[Cell, Borrowed]:
    if not cells:
        return {}
    try:
        whole = fit_blend(ladder_for(observe(entity, settings.maximum_loss)), settings.severity.blend)
    except FitError:
        return {}
    observations = {cell: observe(sample, settings.maximum_loss) for cell, sample in cells.items()}
    return borrow(whole, observations, is_ground_up=settings.ground_up, mapper=mapper)


def _fit_borrowing_cell(
    sample: LossSample,
    settings: FitSettings,
    borrowed: Borrowed,
    level: float,
    seed: int,
    cascade: Callable[[], ModelFit],
) -> ModelFit:
    reason = (
        f"The cell's own blend has {percent(borrowed.credibility)} of the weight, and the bank's the rest."
    )
    try:
        severity, shape, below = borrowed.severity(), borrowed.own.tail_shape, borrowed.unrecorded
        fit = _blended(
            sample, borrowed.observations, settings, severity, shape, below, reason, level, seed, None
        )
    except OpcapError as error:
        return _instead_of_blend(cascade, error)
    return replace(fit, severity=replace(fit.severity, credibility=borrowed.credibility))


def _blended(
    sample: LossSample,
    observations: Observations,
    settings: FitSettings,
    severity: Severity,
    tail_shape: float,
    unrecorded: Unrecorded | None,
    reason: str,
    level: float,
    seed: int,
    detail: BlendFit | None,
) -> ModelFit:
    frequency = select_frequency(sample, settings.frequency, period=settings.period, seed=seed)
    completed = partial(with_unrecorded, unrecorded=unrecorded, coverage=observations.coverage)
    describer = BlendDescriber(
        observations, partial(completed, frequency.chosen), settings.severity, level, seed
    )
    selection = describer.selection(severity, tail_shape, reason, detail)
    share = unrecorded.share_recorded if unrecorded else None
    return assemble(
        sample,
        settings,
        observations,
        frequency,
        selection,
        completed,
        share,
        level,
        is_detailed=bool(detail),
    )


def _instead_of_blend(cascade: Callable[[], ModelFit], error: OpcapError) -> ModelFit:
    fit = cascade()
    note = Note("no_blend", f"The blend cannot be fitted, so the cascade chose the severity. {error}")
    return replace(fit, notes=(note, *fit.notes))


def _unused_settings(settings: SeveritySettings) -> list[Note]:
    usual = SeveritySettings()
    names = [f"severity.{name}" for name in _CASCADE_ONLY if getattr(settings, name) != getattr(usual, name)]
    text = (
        f"The blend does not use {listed(names, 10)}, which only the cascade does. To have the capital "
        'follow the cascade, set severity.method = "cascade".'
    )
    return [Note("cascade_settings_unused", text)] if names else []
