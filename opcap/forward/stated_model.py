"""The yearly loss of one stated model, with scenarios, insurance and a horizon of its own."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from opcap.aggregate.engines import yearly_loss_of
from opcap.aggregate.model import Model
from opcap.aggregate.results import YearlyLoss
from opcap.aggregate.simulation import order_statistics
from opcap.aggregate.streams import stand_in
from opcap.capital.year import Year
from opcap.core.errors import InputError
from opcap.core.parallel import in_threads
from opcap.core.scope import Scope
from opcap.forward.insurance import Cover, Insured, Simulation
from opcap.forward.policy_file import Policies
from opcap.forward.results import ScenarioEffect
from opcap.forward.scenario_file import Scenarios
from opcap.forward.scenarios import implied, scenario_notes, with_scenarios
from opcap.forward.settings import OutlookSettings
from opcap.forward.what_if import check_horizon


@dataclass(frozen=True)
class StatedLoss:
    #: With the scenarios, before insurance.
    loss: YearlyLoss
    losses_a_year: float
    #: These two are at the highest level that was asked for.
    scenarios: tuple[ScenarioEffect, ...]
    insurance: Insured | None


def stated_loss(
    model: Model,
    levels: list[float],
    scenarios: Scenarios | None,
    policies: Policies | None,
    horizon: float,
    as_of: dt.date,
    settings: OutlookSettings,
) -> StatedLoss:
    """A stated model has no cells: a cell's scenario can only be added, and its policy covers only that."""
    check_horizon(horizon)
    own = year = Year.of(model, settings.maximum_loss)
    stated, notes = scenarios.scenarios if scenarios else (), [*(scenarios.notes if scenarios else ())]
    if in_cells := [each for each in stated if each.use != "added" and each.scope != Scope()]:
        raise InputError(f"{in_cells[0].place}: a stated model has no cells. Clear the row's line and type.")
    year = with_scenarios(own, stated, None)

    def over_horizon(year: Year) -> list[Model]:
        return year.over(horizon).models()

    how = {name: getattr(settings, name) for name in ("engine", "simulations", "sampling", "seed")}
    loss = yearly_loss_of(over_horizon(year), levels, **how)
    level, effects = max(levels), []
    plain = yearly_loss_of(over_horizon(own), [level]).at(level).value if stated else 0.0
    for each in stated:
        found = implied(each, stated, own, None)
        alone = yearly_loss_of(over_horizon(with_scenarios(own, [each], None)), [level]).at(level).value
        effects.append(ScenarioEffect.of(each, found, alone - plain))
        notes += scenario_notes(each, found)

    insured = None
    if policies:
        is_simulated = settings.engine == "monte-carlo"
        simulation = Simulation(settings.simulations, settings.seed, in_threads, is_of_record=is_simulated)
        cover = Cover(year, policies.policies, as_of, simulation, horizon)
        if is_simulated:
            totals = cover.simulated.gross
            drawn = order_statistics(stand_in(over_horizon(year)), totals, np.array(levels))
            gross = loss = replace(loss, quantiles=tuple(drawn), totals=totals)
        else:
            gross = loss if settings.engine != "single-loss" else yearly_loss_of(over_horizon(year), levels)
        insured = cover.measure(gross, level, settings.forward.largest_relief)
        notes += [*policies.notes, *insured.notes]
    rate = sum(stream.frequency.yearly_mean for stream in year.streams)
    return StatedLoss(replace(loss, notes=(*loss.notes, *notes)), rate, tuple(effects), insured)
