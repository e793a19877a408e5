"""A run's figures under a change: more or larger losses, another horizon, or one event more or less."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from opcap.aggregate.model import Model
from opcap.capital.measures import Measures
from opcap.capital.movement import describe_families
from opcap.core.errors import FitError, InputError
from opcap.core.formatting import exact, money, stated
from opcap.core.notes import Note
from opcap.core.reprs import short_repr
from opcap.core.sample import Cell, LossSample
from opcap.fitting.ground_up import complete
from opcap.fitting.model_fit import fit_by_cascade
from opcap.fitting.preparation import observe
from opcap.fitting.refitting import is_blended, refit, refit_severity
from opcap.forward.cell_effects import measures_by_name
from opcap.forward.gauge import Gauge, Internal
from opcap.forward.outlook import ForwardInputs, Path
from opcap.forward.scope import Scope
from opcap.forward.settings import OutlookSettings
from opcap.frequency.periods import PERIODS_PER_YEAR, period_edges
from opcap.frequency.selection import refit_frequency
from opcap.losses.book import Book
from opcap.severity.spliced import Spliced
from opcap.severity.truncated import untruncated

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
class WhatIf:
    """The figures of record as they are, and under a change."""

    before: Measures
    after: Measures
    #: The change in the capital, as a share of the capital before.
    change: float
    #: The change in Basel III's loss component from an event more or less, if the run has one.
    loss_component_change: float | None
    notes: tuple[Note, ...]

    __repr__ = short_repr


def check_horizon(years: float) -> None:
    if not 0 < years <= _LONGEST_HORIZON:
        raise InputError(
            f"The horizon must be above zero and at most {_LONGEST_HORIZON} years, not {years:g}."
        )


def figures_under(
    change: Change,
    book: Book,
    internal: Internal,
    record: Measures,
    inputs: ForwardInputs,
    settings: OutlookSettings,
) -> tuple[Measures, list[Note]]:
    """The figures of record, each multiplied by what the change does to it in the model of all losses."""
    gauge, path, notes = Gauge(settings), Path(internal, inputs, settings), list[Note]()
    if not any(path.last.parts_in(change.scope)) and (change.frequency, change.severity) != (1, 1):
        raise InputError(f"There are no losses and no scenarios in {change.scope.title} to multiply.")

    def measured(path: Path, change: Change) -> Measures:
        factors = change.frequency, change.severity
        year = path.last.multiplied(lambda scope: factors if change.scope.covers(scope) else (1.0, 1.0))
        return gauge.of_record(year, inputs.policies, internal, change.horizon_years)

    # With the defaults, the figures of record are the model's own, which saves working those out again.
    is_models_own = settings.engine == "fft" and settings.capital.figure == "top-down"
    before = record if is_models_own else measured(path, Change())
    if change.add or change.drop:
        changed = _with_events(change, book, internal, settings)
        notes += _selection_notes(internal, changed, settings)
        path = Path(changed, inputs, settings)
    after = measured(path, change)
    if is_models_own:
        return after, notes

    def moved(name: str) -> float:
        own, first, last = (getattr(each, name) for each in (record, before, after))
        return own * last / first if 0 < first < math.inf else last

    return measures_by_name(moved, after.capital_error), notes


def _with_events(change: Change, book: Book, internal: Internal, settings: OutlookSettings) -> Internal:
    """The losses with the events added and dropped, and the same kind of model fitted to them."""
    sample, events = internal.sample, dict(internal.events)
    modelled = book.events[book.events["is_modelled"]]
    for name in change.drop:
        if not (modelled["event_id"] == name).any():
            why = (
                "is outside the window or below the threshold"
                if (book.events["event_id"] == name).any()
                else "is not"
            )
            raise InputError(
                f'The event "{name}" {why} in this run. `opcap events` lists those that it used.'
            )
    sample = sample.take(~modelled["event_id"].isin(change.drop).to_numpy())
    for row in book.parts[book.parts["event_id"].isin(change.drop)].itertuples():
        events[Cell(row.business_line, row.event_type)] -= 1
    for amount in change.add:
        sample = _with_loss(sample, amount, internal.model)
        if change.scope.width == 0:
            events[change.scope.cell] = events.get(change.scope.cell, 0) + 1
    events = {cell: count for cell, count in events.items() if count}
    return replace(internal, model=_refitted(internal.model, sample, settings), sample=sample, events=events)


def _with_loss(sample: LossSample, amount: float, model: Model) -> LossSample:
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
    )


def _refitted(like: Model, sample: LossSample, settings: OutlookSettings) -> Model:
    """A splice keeps its threshold."""
    whole = untruncated(like.severity)
    if is_blended(like.severity) or not isinstance(whole, Spliced):
        return refit(like, sample, settings)
    seen = observe(sample, settings.maximum_loss)
    entry = refit_severity(like.severity, seen, settings.severity.tail_estimator, whole.threshold)
    return complete(
        refit_frequency(like.frequency, sample), entry.model(), seen.coverage, is_ground_up=settings.ground_up
    )[0]


def _selection_notes(before: Internal, after: Internal, settings: OutlookSettings) -> Iterator[Note]:
    """The blend selects nothing, so only the cascade can change its mind."""
    if is_blended(before.model.severity):
        return
    try:
        chosen = fit_by_cascade(
            after.sample, settings, level=settings.level, seed=settings.seed, is_detailed=False
        )
    except FitError as error:
        yield Note("selection_would_change", f"A new run on these losses would find no model. {error}")
        return
    families = [describe_families(model) for model in (before.model, chosen.model)]
    if families[0] != families[1]:
        capital = chosen.severity.candidates[0].capital
        text = (
            f"The families were kept: {families[0]}. A new run on these losses would choose {families[1]}, "
            f"and get a capital of {money(capital)} from internal data."
        )
        yield Note("selection_would_change", text)
