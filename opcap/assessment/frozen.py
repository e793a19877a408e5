"""Freezing the model of a finished run."""

import datetime as dt
from dataclasses import replace

import numpy as np

from opcap.assessment.finished import FinishedRun
from opcap.forward.adjustments import Adjustments, ForwardInputs
from opcap.forward.frozen import FreezeDecision, FrozenDependence, FrozenModel, frozen_of


def frozen_model(
    run: FinishedRun, *, by: str, at: dt.datetime | str, reason: str, until: dt.date | None = None
) -> FrozenModel:
    """A completed run's model, with the decision to hold it."""
    moment = at if isinstance(at, str) else at.isoformat()
    return replace(model_of(run), decision=FreezeDecision(run.run_id, by, moment, reason, until))


def model_of(run: FinishedRun) -> FrozenModel:
    """A run that used a frozen model has no other, so freezing it again renews that one."""
    if held := run.inputs.get(FrozenModel):
        return replace(held, source=None)
    internal, settings = run.internal(), run.settings
    external = run.inputs.forward(internal).external
    bank, sample, cells = internal.bank, internal.sample, sorted(internal.samples.cells)
    if external and (informed := Adjustments.of(internal, ForwardInputs(external), settings).informed):
        bank = bank.with_model(informed)
    correlation, options = internal.dependence(cells, settings.capital)[0], settings.capital
    matrix = tuple(map(tuple, np.asarray(correlation.matrix).tolist()))
    return frozen_of(
        bank,
        dependence=FrozenDependence(
            options.copula, options.degrees_of_freedom, tuple(cells), correlation.mean, matrix
        ),
        calibrated_by=run.run_id,
        as_of=sample.end,
        currency=internal.currency,
        has_price_index=internal.samples.book.quality.has_price_index,
        events=len(sample),
        threshold=sample.collection_threshold,
        is_threshold_stated=sample.is_threshold_stated,
        ground_up=settings.ground_up,
        cell_models=settings.cell_models,
        external=external and external.source.sha256,
    )
