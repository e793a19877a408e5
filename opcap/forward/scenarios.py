"""What each scenario does to next year's losses, and what it implies."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from opcap.capital.year import Year, mixed
from opcap.core.errors import InputError
from opcap.core.formatting import number, stated
from opcap.core.notes import Note
from opcap.core.sample import LossSample
from opcap.core.scope import Scope
from opcap.forward.agreement import count_p_value
from opcap.forward.floored import Floored
from opcap.forward.judgements import CONTRADICTED
from opcap.forward.scenario_file import Point, Scenario
from opcap.frequency.negative_binomial import NegativeBinomial
from opcap.frequency.poisson import Poisson
from opcap.severity.base import Severity
from opcap.severity.empirical import Empirical
from opcap.severity.families.generalized_pareto import GeneralizedPareto
from opcap.severity.families.lognormal import Lognormal
from opcap.severity.spliced import Spliced
from opcap.severity.truncated import truncate

Status = Literal["covered", "dominated", "binding"]


@dataclass(frozen=True)
class ObservedCounts:
    """The bank's own counts, which a prior is updated with."""

    events: Mapping[Scope, float]
    years: float
    #: With `ground_up`, the share of the model's losses that are recorded.
    share_recorded: float = 1.0


@dataclass(frozen=True)
class Comparison:
    """A loss that the experts expect once in `years`, and how often the data alone would give it."""

    amount: float
    years: float
    #: The yearly rate of such losses by the data alone, and that rate times `years`: 1 agrees with the
    #: experts.
    model_rate: float
    agreement: float


@dataclass(frozen=True)
class Implied:
    """What one scenario implies."""

    parameters: dict[str, float]
    comparisons: tuple[Comparison, ...]
    #: The single losses that it gives once in 100 and once in 1,000 years; None where it says nothing of
    #: that.
    once_in_100: float | None
    once_in_1000: float | None
    #: "covered" if the data alone give such a loss as often. A floor may also be "dominated" by another.
    status: Status


def with_scenarios(year: Year, scenarios: Sequence[Scenario], record: ObservedCounts | None) -> Year:
    """Priors set the counts, tails and then floors reshape the bank's own losses, and the rest are added."""
    own = mixed(year.parts)
    for each in _used_as(scenarios, "prior"):
        year = _with_prior(year, each, record, own)
    for each in _used_as(scenarios, "tail"):
        year = _with_tail(year, each)
    floors = _used_as(scenarios, "floor")
    for scope in sorted(dict.fromkeys(each.scope for each in floors), key=lambda scope: scope.width):
        year = _with_floors(year, scope, [each for each in floors if each.scope == scope])
    for each in _used_as(scenarios, "added"):
        year = year.with_stream(Poisson(each.parameters["rate"]), each.scope, _stated_severity(each, year))
    return year


def implied(
    scenario: Scenario, others: Sequence[Scenario], year: Year, record: ObservedCounts | None
) -> Implied:
    """`year` is the one without scenarios."""
    rates = [year.rate_above(scenario.scope, math.nextafter(point.amount, 0)) for point in scenario.points]
    comparisons = tuple(
        Comparison(point.amount, point.years, rate, rate * point.years)
        for point, rate in zip(scenario.points, rates, strict=True)
    )
    parameters, rare = dict(scenario.parameters), list[float | None]([None, None])
    if scenario.use == "prior":
        parameters |= _posterior(scenario, record)
    elif scenario.use != "floor":
        rate, severity = (
            parameters.get("rate") or 1 / scenario.points[0].years,
            _stated_severity(scenario, year),
        )
        rare = [
            float(severity.isf(1 / (rate * years))) if rate * years > 1 else None for years in (100, 1000)
        ]
    if scenario.use == "tail" and (own_rate := sum(part.rate for part in year.parts_in(scenario.scope))):
        parameters["tail_probability"] = 1 / (scenario.points[0].years * own_rate)
    status: Status = "binding"
    if comparisons and all(each.agreement >= 1 for each in comparisons):
        status = "covered"
    elif scenario.use == "floor" and any(_dominates(other, scenario, others) for other in others):
        status = "dominated"
    return Implied(parameters, comparisons, rare[0], rare[1], status)


def scenario_notes(scenario: Scenario, found: Implied) -> Iterator[Note]:
    name = f'The scenario "{scenario.name}" ({scenario.place})'
    if found.status == "covered":
        rarest = found.comparisons[-1]
        text = (
            f"{name} is already covered: it expects {stated(rarest.amount)} once in {number(rarest.years)} "
            f"years, and the data alone give that once in {number(1 / rarest.model_rate)}. "
        )
        consequence = {
            "floor": "It changes nothing.",
            "added": "Adding it may count the risk twice; as a floor it would not.",
            "tail": "It replaces the data's tail with a milder one, and so lowers the capital.",
        }
        yield Note(
            "scenario_covered",
            text + consequence[scenario.use],
            "info" if scenario.use == "floor" else "major",
        )
    if scenario.use == "tail" and found.parameters["shape"] < 0:
        end = scenario.points[0].amount - found.parameters["scale"] / found.parameters["shape"]
        text = f"{name} implies a bounded tail: no loss could exceed {stated(end)}. Check its three amounts."
        yield Note("scenario_tail_bounded", text, "major")
    if scenario.use == "tail" and found.parameters["shape"] >= 1:
        text = (
            f"{name} implies a tail shape of {found.parameters['shape']:.2f}, at which the mean loss is "
            "infinite."
        )
        yield Note("scenario_mean_infinite", f"{text} Check its three amounts, or set maximum_loss.", "major")


def contradiction_notes(scenario: Scenario, losses: LossSample, *, has_model: bool) -> Iterator[Note]:
    """Where the scope's own losses rule out what the experts expect. The scenario is used all the same."""
    name, years = f'the scenario "{scenario.name}" ({scenario.place})', losses.years
    if scenario.use == "prior":
        alpha, beta = scenario.parameters["alpha"], scenario.parameters["beta"]
        if count_p_value(len(losses), alpha * beta * years, 1 + beta * years) < CONTRADICTED:
            text = (
                f"The losses contradict {name}: it expects {number(alpha * beta)} losses a year, and "
                f"{scenario.scope.title} has had {number(len(losses) / years)}. It pulls next year's number "
                "toward its own all the same. Check its cell, and that it counts losses above the same "
                "threshold."
            )
            yield Note("scenario_contradicted", text, "major")
        if not has_model:
            text = (
                f"There are no losses in {scenario.scope.title}, so {name} borrows the whole bank's severity."
            )
            yield Note("prior_borrows_severity", text)
    for point in (each for each in scenario.points if each.amount >= losses.highest_threshold):
        seen, expected = int(np.sum(losses.amounts >= point.amount)), years / point.years
        # A floor or an added risk is not contradicted by more such losses than it asks for.
        if (seen < expected or scenario.use == "tail") and count_p_value(seen, expected) < CONTRADICTED:
            text = (
                f"The losses contradict {name}: it expects {number(expected)} losses of "
                f"{stated(point.amount)} or more in the window, and {scenario.scope.title} has had "
                f"{seen:,}. Check its amounts and its years."
            )
            yield Note("scenario_contradicted", text, "major")
            return


def _used_as(scenarios: Sequence[Scenario], use: str) -> list[Scenario]:
    return [each for each in scenarios if each.use == use]


def _stated_severity(scenario: Scenario, year: Year) -> Severity:
    """An added scenario's lognormal law, or a tail's generalized Pareto law."""
    _check_possible(scenario, year)
    stated = scenario.parameters
    law: Severity = (
        Lognormal(stated["mu"], stated["sigma"])
        if scenario.use == "added"
        else GeneralizedPareto(stated["shape"], stated["scale"], scenario.points[0].amount)
    )
    return truncate(law, upper=year.maximum_loss or math.inf)


def _check_possible(scenario: Scenario, year: Year) -> None:
    if year.maximum_loss and (largest := scenario.points[-1].amount) > year.maximum_loss:
        raise InputError(
            f"{scenario.place}: {stated(largest)} is above maximum_loss, {stated(year.maximum_loss)}. "
            "Lower the one or raise the other."
        )


def _posterior(scenario: Scenario, record: ObservedCounts | None) -> dict[str, float]:
    if record is None:
        raise InputError(
            f"{scenario.place}: a prior is updated with the bank's own counts, and a stated model has none. "
            "Leave this row out, or use `opcap run`."
        )
    events = sum(count for part, count in record.events.items() if scenario.scope.covers(part))
    alpha = scenario.parameters["alpha"] + events
    beta = scenario.parameters["beta"] / (1 + scenario.parameters["beta"] * record.years)
    return {
        "events": events,
        "posterior_alpha": alpha,
        "posterior_beta": beta,
        "posterior_mean": alpha * beta,
        "data_weight": record.years * beta,
        "negative_binomial_p": 1 / (1 + beta),
    }


def _with_prior(year: Year, scenario: Scenario, record: ObservedCounts | None, own: Severity) -> Year:
    """In a cell without losses, the size of a loss is the bank's."""
    found = _posterior(scenario, record)
    count = NegativeBinomial(found["posterior_alpha"], found["negative_binomial_p"])
    count = count.scaled(1 / record.share_recorded) if record and record.share_recorded < 1 else count
    if year.parts_in(scenario.scope):
        return year.with_own_count(scenario.scope, count)
    return year.with_stream(count, scenario.scope, own)


def _with_tail(year: Year, scenario: Scenario) -> Year:
    first, tail = scenario.points[0], _stated_severity(scenario, year)
    if not (parts := year.parts_in(scenario.scope)):
        return year.with_stream(Poisson(1 / first.years), scenario.scope, tail)
    share, body = _share(scenario, first, sum(part.rate for part in parts)), mixed(parts)
    if not body.cdf(first.amount) > 0:
        raise InputError(
            f"{scenario.place}: {stated(first.amount)} is below every loss of the model, so the tail has no "
            "body to join. Check its unit."
        )
    return year.with_severity(scenario.scope, Spliced(first.amount, share, body, tail))


def _with_floors(year: Year, scope: Scope, floors: list[Scenario]) -> Year:
    for floor in floors:
        _check_possible(floor, year)
    kept = [floor for floor in floors if not any(_dominates(other, floor, floors) for other in floors)]
    kept = [each for each in kept if year.rate_above(scope, each.points[0].amount) * each.points[0].years < 1]
    if not kept:
        return year
    kept.sort(key=lambda floor: floor.points[0].amount)
    amounts, rates = np.array([(floor.points[0].amount, 1 / floor.points[0].years) for floor in kept]).T
    if not (parts := year.parts_in(scope)):
        return year.with_stream(Poisson(rates[0]), scope, Empirical(amounts, -np.diff(rates, append=0)))
    shares = [_share(floor, floor.points[0], sum(part.rate for part in parts)) for floor in kept]
    return year.with_severity(scope, Floored(mixed(parts), amounts, np.array(shares)))


def _dominates(other: Scenario, floor: Scenario, in_order: Sequence[Scenario]) -> bool:
    """Whether the other floor is at least as large and as frequent. Of two alike, the first counts."""
    if other is floor or other.use != "floor" or other.scope != floor.scope:
        return False
    (own,), (its,) = floor.points, other.points
    if own == its:
        return next(each for each in in_order if each is other or each is floor) is other
    return its.amount >= own.amount and its.years <= own.years


def _share(scenario: Scenario, point: Point, rate: float) -> float:
    """The share of the scope's losses that come once in so many years."""
    if rate * point.years <= 1:
        raise InputError(
            f"{scenario.place}: {scenario.scope.title} has {number(rate)} losses a year, too few for one of "
            f"them to reach {stated(point.amount)} once in {point.years:g} years. Give the use added, or a "
            "wider cell."
        )
    return 1 / (rate * point.years)
