"""A run's figures under a change: more or larger losses, another horizon, or one event more or less."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from opcap.aggregate.model import Model
from opcap.capital.bank import BankModel
from opcap.capital.measures import Measures
from opcap.capital.movement import describe_families
from opcap.capital.year import Year, cell_of
from opcap.core.errors import FitError, InputError
from opcap.core.formatting import exact, money, stated
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.core.sample import LossSample
from opcap.core.scope import Membership, Scope
from opcap.fitting.hazards.curves import membership_of
from opcap.fitting.model_fit import fit_by_cascade
from opcap.forward.adjustments import Adjustments, ForwardInputs
from opcap.forward.figure import FigureCalculator
from opcap.forward.internal import InternalData
from opcap.forward.settings import OutlookSettings
from opcap.frequency.periods import PERIODS_PER_YEAR, period_edges

_LONGEST_HORIZON = 100


@dataclass(frozen=True)
class Change:
    """What is to be different. The multipliers hold for the scope, and an added loss falls in it."""

    frequency: float = 1.0
    severity: float = 1.0
    horizon_years: float = 1.0
    add: tuple[float, ...] = ()
    drop: tuple[str, ...] = ()
    scope: Scope = field(default_factory=Scope)

    def __post_init__(self) -> None:
        named = [
            ("frequency", self.frequency),
            ("severity", self.severity),
            *(("add", each) for each in self.add),
        ]
        for name, value in named:
            if not 0 < value < math.inf:
                raise InputError(f"The value of {name} must be above zero, such as 1.5, and not {value:g}.")
        check_horizon(self.horizon_years)


@dataclass(frozen=True)
class WhatIf(ShortRepr):
    """The figures of record as they are, and under a change."""

    before: Measures
    after: Measures
    #: The change in the capital, as a share of the capital before.
    change: float
    #: The change in Basel III's loss component from an event more or less, if the run has one.
    loss_component_change: float | None
    notes: tuple[Note, ...]


def check_horizon(years: float) -> None:
    if not 0 < years <= _LONGEST_HORIZON:
        raise InputError(
            f"The horizon must be above zero and at most {_LONGEST_HORIZON} years, not {years:g}."
        )


def figures_under(
    change: Change,
    internal: InternalData,
    refitted: Callable[[LossSample], BankModel],
    record: Measures,
    inputs: ForwardInputs,
    settings: OutlookSettings,
    *,
    is_models_own: bool,
) -> tuple[Measures, list[Note]]:
    """The figures of record under a change. `refitted` gives the model of losses with an event more or less.

    Unless `is_models_own`, the model of the bank does not give `record` itself, which is then multiplied by
    what the change does to the model's figures.
    """
    figures, steps = FigureCalculator(internal, settings), Adjustments.of(internal, inputs, settings)
    policies, factors, notes = (
        inputs.policies.policies if inputs.policies else (),
        (change.frequency, change.severity),
        list[Note](),
    )
    if not steps.last.parts_in(change.scope) and factors != (1, 1):
        raise InputError(f"There are no losses and no scenarios in {change.scope.title} to multiply.")
    before = record if is_models_own else figures.of_record(steps.last, policies)
    if change.add or change.drop:
        sample = _with_events(change, internal)
        changed = replace(internal, sample=sample, bank=refitted(sample))
        notes += _selection_notes(internal, changed, settings)
        steps = Adjustments.of(changed, inputs, settings)
    year = steps.last.multiplied(lambda scope: factors if change.scope.covers(scope) else (1.0, 1.0))
    after = figures.of_record(year, policies, change.horizon_years)
    if is_models_own:
        return after, notes

    def moved(name: str) -> float:
        own, first, last = (getattr(each, name) for each in (record, before, after))
        return own * last / first if 0 < first < math.inf else last

    return Measures.by_name(moved, after.capital_error), notes


def _with_events(change: Change, internal: InternalData) -> LossSample:
    """The losses with the events added and dropped."""
    book = internal.samples.book
    modelled = book.events[book.events["is_modelled"]]
    for name in change.drop:
        if not (modelled["event_id"] == name).any():
            is_known = (book.events["event_id"] == name).any()
            why = "is outside the window or below the threshold" if is_known else "is not"
            raise InputError(
                f'The event "{name}" {why} in this run. `opcap events` lists those that it used.'
            )
    is_kept = book.events["is_modelled"] & ~book.events["event_id"].isin(change.drop)
    sample = replace(book, events=book.events.assign(is_modelled=is_kept)).sample()
    for amount in change.add:
        sample = _with_loss(
            sample, amount, internal.bank.model, _owners(internal.bank.year, change.scope, amount)
        )
    return sample


def _owners(year: Year, scope: Scope, amount: float) -> dict[Scope, float]:
    """A loss that names no single part belongs to those of its scope, as their losses that large do."""
    parts = year.parts_in(scope)
    for least in (math.nextafter(amount, 0), 0.0):
        if any(
            (rates := {part.scope: part.rate * float(part.severity.sf(least)) for part in parts}).values()
        ):
            return {part: rate for part, rate in rates.items() if rate}
    return {Scope(*cell_of(scope), scope.legal_entity): 1.0}


def _with_loss(sample: LossSample, amount: float, model: Model, owners: dict[Scope, float]) -> LossSample:
    """Dated in the last whole period, so that it is counted."""
    if amount < sample.collection_threshold:
        raise InputError(
            f"A loss of {exact(amount)} is below the collection threshold of "
            f"{stated(sample.collection_threshold)}, "
            "so the model would not see it. Give a larger one."
        )
    period = min(
        PERIODS_PER_YEAR, key=lambda name: abs(PERIODS_PER_YEAR[name] - model.frequency.periods_per_year)
    )
    starts, own = period_edges(sample.start, sample.end, period)[:-1], sample.thresholds
    return replace(
        sample,
        dates=np.append(sample.dates, starts[-1] if len(starts) else np.datetime64(sample.end)),
        amounts=np.append(sample.amounts, amount),
        weights=None if sample.weights is None else np.append(sample.weights, sample.weights.mean()),
        booked_amounts=None if sample.booked_amounts is None else np.append(sample.booked_amounts, amount),
        thresholds=None if own is None else np.append(own, sample.collection_threshold),
        membership=Membership.joined([membership_of(sample), Membership.single(owners)]),
    )


def _selection_notes(before: InternalData, after: InternalData, settings: OutlookSettings) -> Iterator[Note]:
    """The blend selects nothing, so only the cascade can change its mind."""
    if before.frozen_dependence:
        yield Note(
            "what_if_frozen",
            "The model is frozen, so an event more or less changes its rates, and not its severities.",
        )
    if before.frozen_dependence or before.bank.method == "blend":
        return
    try:
        chosen = fit_by_cascade(
            after.sample, settings, level=settings.level, seed=settings.seed, is_detailed=False
        )
    except FitError as error:
        yield Note("selection_would_change", f"A new run on these losses would find no model. {error}")
        return
    families = [describe_families(model) for model in (before.bank.model, chosen.model)]
    if families[0] != families[1]:
        capital = chosen.severity.candidates[0].capital
        text = (
            f"The families were kept: {families[0]}. A new run on these losses would choose {families[1]}, "
            f"and get a capital of {money(capital)} from internal data."
        )
        yield Note("selection_would_change", text)
