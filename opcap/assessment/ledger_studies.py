"""The studies of a run's postings: their reconciliation, OR1, the exclusions and Basel's formulas."""

from dataclasses import dataclass, replace

import numpy as np

from opcap.aggregate import quantile
from opcap.assessment.study import StudyContext
from opcap.core.errors import OpcapError
from opcap.core.formatting import money, percent
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.core.wording import counted
from opcap.fitting.refitting import refit
from opcap.regulatory import pillar3
from opcap.regulatory.basel3 import ledger_history, thresholds_rate
from opcap.regulatory.capital import RegulatoryCapital, regulatory_capital
from opcap.regulatory.exclusion_effects import ExclusionEffect, exclusion_effects, exclusion_notes
from opcap.regulatory.inputs import RegulatoryInputs
from opcap.regulatory.loss_years import LossYears
from opcap.regulatory.reconciliation import Reconciliation, reconcile


@dataclass(frozen=True)
class LedgerStudy(ShortRepr):
    reconciliation: Reconciliation
    #: Both are None where the thresholds in euros cannot be converted.
    or1: pillar3.OR1 | None
    loss_component: float | None
    exclusions: tuple[ExclusionEffect, ...]
    #: The capital with the events that are left out of the model put back, by a refit of the same model.
    capital_without_exclusions: float | None
    notes: tuple[Note, ...]


def ledger(context: StudyContext) -> LedgerStudy | None:
    if context.format == 1:
        return None
    book, settings, notes = context.book, context.settings.regulatory, []
    years = table = component = None
    threshold = 0.0
    if book.currency in (None, "EUR") or settings.per_euro is not None:
        per_euro = 1.0 if book.currency == "EUR" else thresholds_rate(book.currency, settings)
        years, threshold = LossYears.of(book, settings, book.as_of), settings.loss_threshold * per_euro
        table, component = (
            pillar3.or1(years, settings, per_euro),
            ledger_history(years, threshold).loss_component,
        )
    if context.settings.posting_dates == "first":
        text = (
            'With posting_dates = "first", the model and Basel III\'s loss component date each posting at '
            "its event's first, as an earlier release did. That loss component must not be filed."
        )
        notes.append(Note("postings_at_first_date", text, "major"))
    effects, capital = exclusion_effects(book, years, threshold), _capital_without_exclusions(context, notes)
    notes += exclusion_notes(effects)
    return LedgerStudy(reconcile(book, years, table), table, component, effects, capital, tuple(notes))


def _capital_without_exclusions(context: StudyContext, notes: list[Note]) -> float | None:
    """Both sides are refits, so that only the events differ."""
    book, settings = context.book, context.settings
    events = book.events
    is_back = events["is_in_window"] & (
        events["amount"] >= np.maximum(events["threshold"], book.collection_threshold)
    )
    if not (count := int((is_back & ~events["is_modelled"]).sum())):
        return None
    try:
        samples = (replace(book, events=events.assign(is_modelled=is_back)).sample(), context.samples.by_date)
        whole, own = (
            quantile(refit(context.entity.fit.model, one, settings), settings.level) for one in samples
        )
    except OpcapError as error:
        text = f"The effect of the exclusions on the capital could not be worked out. {error}"
        notes.append(Note("model_exclusions_effect", text, "major"))
        return None
    capital = context.measures.capital_at_risk * whole / own
    text = (
        f"With the {counted(count, 'event')} left out of the model put back, the capital would be about "
        f"{money(capital, book.currency)} ({percent(whole / own - 1, signed=True)})."
    )
    notes.append(Note("model_exclusions_effect", text, "major"))
    return capital


def regulatory_figures(context: StudyContext) -> RegulatoryCapital | None:
    """Basel's formulas on the run's regulatory files, beside its economic capital."""
    inputs, cells = (
        context.inputs.get(RegulatoryInputs),
        context.allocation.cells if context.allocation else (),
    )
    by_line = [(cell.business_line, cell.capital_at_risk) for cell in cells]
    return (
        regulatory_capital(inputs, context.settings, book=context.book, line_capital=by_line)
        if inputs
        else None
    )
