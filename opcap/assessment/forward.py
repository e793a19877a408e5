"""The forward-looking studies of a run, and its figures under a change."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from opcap.assessment.finished import FinishedRun
from opcap.assessment.inputs import RunInputs
from opcap.assessment.models import capital_alone
from opcap.assessment.study import StudyContext
from opcap.capital.bank import BankModel
from opcap.capital.measures import Measures
from opcap.config.settings import Settings
from opcap.core.sample import LossSample
from opcap.forward.controls import Controls
from opcap.forward.external_file import ExternalLosses
from opcap.forward.figure import is_models_own
from opcap.forward.frozen import FrozenModel
from opcap.forward.labels import named_scope
from opcap.forward.monitoring import Monitoring, monitor
from opcap.forward.policy_file import Policies
from opcap.forward.recent_rate import RecentRate, study_rate
from opcap.forward.results import Outlook
from opcap.forward.scenario_file import Scenarios
from opcap.forward.what_if import Change, WhatIf, figures_under
from opcap.losses.book import Book
from opcap.regulatory.basel3 import MULTIPLE
from opcap.regulatory.loss_years import LossYears


def looks_forward(inputs: RunInputs, settings: Settings) -> bool:
    """Whether anything but the fit of the internal losses may enter the figure of record."""
    kinds = (ExternalLosses, Scenarios, Controls, Policies, FrozenModel)
    return any(map(inputs.get, kinds)) or settings.forward.rate == "recent" or bool(settings.cells)


def outlook(context: StudyContext) -> Outlook | None:
    return context.record.outlook if context.record else None


def monitoring(context: StudyContext) -> Monitoring | None:
    if (frozen := context.inputs.get(FrozenModel)) is None:
        return None
    sample, settings = context.fitted.sample, context.settings
    refit = capital_alone(context.fitted, context.entity.fit, context.parts, context.inputs, settings)
    factor, capitals = (
        context.inputs.price_factor(frozen.as_of, sample.end),
        (context.measures.capital_at_risk, refit),
    )
    return monitor(frozen, sample, factor, capitals, context.today, settings)


def recent_rate(context: StudyContext) -> RecentRate | None:
    settings = context.settings
    years, is_of_record = settings.uncertainty.backtest_years, settings.forward.rate == "recent"
    model, sample = context.internal.bank.model, context.samples.by_date
    return study_rate(model, sample, settings.level, years, is_of_record=is_of_record)


def what_if(run: FinishedRun, book: Book, change: Change, labels: Iterable[str | None]) -> WhatIf:
    """A completed run's figures under a change to the line, type and legal entity with these labels."""
    entity, settings, internal = (
        dict[str, Any](run.document["entity"] or {}),
        run.settings,
        run.internal(book),
    )
    scope = named_scope(labels, internal.bank.shares.parts, settings, "The part to change")
    change, frozen = replace(change, scope=scope), run.inputs.get(FrozenModel)
    before = Measures.by_name(
        lambda name: math.inf if entity[name] is None else entity[name], entity["capital_error"] or 0
    )

    def refitted(sample: LossSample) -> BankModel:
        if frozen:
            factor = run.inputs.price_factor(frozen.as_of, sample.end)
            return replace(
                frozen.at_rates_of(sample, factor, settings.maximum_loss), separate=internal.bank.separate
            )
        return internal.bank.refit(sample, settings)

    # Before format 3, the forward-looking inputs acted on cells that all had the bank's severity.
    is_own = is_models_own(settings) and (run.format > 2 or not run.steps)
    after, notes = figures_under(
        change, internal, refitted, before, run.inputs.forward(internal), settings, is_models_own=is_own
    )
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
