"""The forward-looking studies of a run, and its figures under a change."""

import math
from dataclasses import replace
from typing import Any

from opcap.aggregate.model import Model
from opcap.assessment.finished import FinishedRun
from opcap.assessment.inputs import RunInputs
from opcap.assessment.study import Basis
from opcap.config.settings import Settings
from opcap.core.sample import Cell
from opcap.forward.cell_effects import measures_by_name
from opcap.forward.controls import Controls
from opcap.forward.external_file import ExternalLosses
from opcap.forward.gauge import Gauge, Internal
from opcap.forward.outlook import ForwardInputs, Path, look_forward
from opcap.forward.policy_file import Policies
from opcap.forward.recent_rate import RecentRate, study_rate
from opcap.forward.results import Outlook
from opcap.forward.scenario_file import Scenarios
from opcap.forward.scope import Scope
from opcap.forward.what_if import Change, WhatIf, figures_under
from opcap.losses.book import Book
from opcap.regulatory.basel3 import MULTIPLE
from opcap.regulatory.loss_years import LossYears


def looks_forward(inputs: RunInputs, settings: Settings) -> bool:
    return _inputs(inputs) != ForwardInputs() or settings.forward.rate == "recent"


def outlook(basis: Basis) -> Outlook | None:
    internal, inputs = _internal(basis.entity.fit.model, basis.book), _inputs(basis.inputs)
    return (
        look_forward(internal, basis.allocation, inputs, basis.settings, basis.mapper)
        if basis.allocation
        else None
    )


def forward_effect(inputs: RunInputs, book: Book, model: Model, settings: Settings) -> float:
    """What the forward-looking inputs add to the capital, without the account of how."""
    if not looks_forward(inputs, settings):
        return 0.0
    internal, given, gauge = _internal(model, book), _inputs(inputs), Gauge(settings)
    path = Path(internal, given, settings)
    after = gauge.of_record(path.last, given.policies, internal)
    return after.capital_at_risk - gauge.measures(path.years["internal_data"]).capital_at_risk


def recent_rate(basis: Basis) -> RecentRate | None:
    settings = basis.settings
    years, is_of_record = settings.uncertainty.backtest_years, settings.forward.rate == "recent"
    return study_rate(
        basis.entity.fit.model, basis.samples.by_date, settings.level, years, is_of_record=is_of_record
    )


def what_if(
    run: FinishedRun, book: Book, change: Change, business_line: str | None, event_type: str | None
) -> WhatIf:
    """A completed run's figures under a change to the cells with these labels. `book` is the run's own."""
    entity: dict[str, Any] = dict(run.document["entity"] or {})
    internal = _internal(Model.from_dict(entity), book)
    scope = Scope.named(business_line, event_type, internal.events, run.settings, "The cell to change")
    change = replace(change, scope=scope)
    before = measures_by_name(
        lambda name: math.inf if entity[name] is None else entity[name], entity["capital_error"] or 0
    )
    after, notes = figures_under(change, book, internal, before, _inputs(run.inputs), run.settings)
    moved = after.capital_at_risk / before.capital_at_risk - 1 if before.capital_at_risk else math.nan
    return WhatIf(before, after, moved, _loss_component_change(run, book, change), tuple(notes))


def _loss_component_change(run: FinishedRun, book: Book, change: Change) -> float | None:
    """15 times the events' net losses over the years of the loss history, where they reach its threshold."""
    regulatory = dict(run.document["details"]).get("regulatory")
    losses = isinstance(regulatory, dict) and regulatory["basel3"] and regulatory["basel3"]["losses"]
    if not losses or not (change.add or change.drop):
        return None
    years = LossYears.of(book, run.settings.regulatory, book.as_of)
    ledger = years.ledger
    is_dropped = years.counted(losses["threshold"]) & ledger.postings["event_id"].isin(change.drop).to_numpy()
    dropped = float(ledger.net[is_dropped & ~ledger.is_excluded("regulatory")[ledger.event]].sum())
    return (
        MULTIPLE * (sum(each for each in change.add if each >= losses["threshold"]) - dropped) / years.length
    )


def _inputs(inputs: RunInputs) -> ForwardInputs:
    return ForwardInputs(
        inputs.get(ExternalLosses), inputs.get(Scenarios), inputs.get(Controls), inputs.get(Policies)
    )


def _internal(model: Model, book: Book) -> Internal:
    parts = book.parts.loc[book.parts["is_modelled"], list(Cell._fields)]
    events = {Cell(*cell): int(count) for cell, count in parts.groupby(list(Cell._fields)).size().items()}
    return Internal(model, book.sample(), events, book.currency)
