"""From the figure of internal data to the figure of record, one step at a time."""

import datetime as dt
import hashlib
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from opcap.aggregate.model import Model
from opcap.aggregate.results import YearlyLoss
from opcap.capital.agreement import FALSE_ALARM_RATE, years_beyond_p_value
from opcap.capital.allocation import Allocation
from opcap.capital.measures import Measures
from opcap.capital.validation import size_notes
from opcap.core.notes import Note
from opcap.core.parallel import Mapper
from opcap.core.sample import DAYS_PER_YEAR, LossSample
from opcap.forward.cell_effects import Effect, adding_up, change, measures_by_name, reallocated
from opcap.forward.controls import Controls, Multipliers
from opcap.forward.external import ExternalEvidence, with_external
from opcap.forward.external_file import ExternalLosses
from opcap.forward.gauge import Gauge, Internal
from opcap.forward.insurance import Cover, Insured
from opcap.forward.policy_file import Policies
from opcap.forward.recent_rate import at_recent_rate, find_shift
from opcap.forward.results import LABELS, Cause, Outlook, ScenarioEffect, SimulationCheck, Step
from opcap.forward.scenario_file import Scenarios
from opcap.forward.scenarios import Record, implied, scenario_notes, with_scenarios
from opcap.forward.scope import Scope
from opcap.forward.settings import OutlookSettings
from opcap.forward.sheets import check_currency
from opcap.forward.year import Year

_OF_EXTERNAL = {"gross_income", "size_exponent", "external_threshold", "external_columns", "shape_spread"}
_OF_SCORES = {"worst_score", "best_score", "largest_frequency_change", "largest_severity_change"}


@dataclass(frozen=True)
class ForwardInputs:
    """Those of the four files that the run has."""

    external: ExternalLosses | None = None
    scenarios: Scenarios | None = None
    controls: Controls | None = None
    policies: Policies | None = None


class Path:
    """Next year's losses after each step before insurance. It computes no capital."""

    def __init__(self, internal: Internal, inputs: ForwardInputs, settings: OutlookSettings) -> None:
        if inputs.scenarios:
            check_currency(inputs.scenarios.source, inputs.scenarios.currencies, internal.currency)
        if inputs.policies:
            check_currency(inputs.policies.source, inputs.policies.currencies, internal.currency)
        model, sample, options = internal.model, internal.sample, settings.forward
        recorded = float(model.severity.sf(math.nextafter(sample.collection_threshold, 0)))
        self.record = Record(
            internal.events, _calendar_years(sample), recorded if settings.ground_up else 1.0
        )
        self.years: dict[Cause, Year] = {
            "internal_data": Year.of(model, internal.events, settings.maximum_loss)
        }
        self.external: ExternalEvidence | None = None
        if options.rate == "recent" and (shift := find_shift(sample)):
            model = at_recent_rate(model, sample, shift)
            self.years["recent_rate"] = Year.of(model, internal.events, settings.maximum_loss)
        if inputs.external:
            informed, self.external = with_external(
                internal.model, sample, inputs.external, settings, options.shape_spread, settings.seed
            )
            # Under ground_up, another severity also implies another number of unrecorded losses.
            factor = informed.frequency.yearly_mean / internal.model.frequency.yearly_mean
            frequency = model.frequency if math.isclose(factor, 1) else model.frequency.scaled(factor)
            model = Model(frequency, informed.severity)
            self.years["external_data"] = Year.of(model, internal.events, settings.maximum_loss)
        if inputs.scenarios:
            self.years["scenarios"] = with_scenarios(self.last, inputs.scenarios.scenarios, self.record)
        if controls := inputs.controls:
            self.years["environment"] = self.last.multiplied(partial(controls.factors, settings=options))

    @property
    def last(self) -> Year:
        return next(reversed(self.years.values()))

    def before(self, cause: Cause) -> Year:
        return list(self.years.values())[list(self.years).index(cause) - 1]


def look_forward(
    internal: Internal,
    allocation: Allocation,
    inputs: ForwardInputs,
    settings: OutlookSettings,
    mapper: Mapper,
) -> Outlook | None:
    """Apply the inputs to the allocated figures from internal data. None if there is nothing to apply.

    Every effect is measured by FFT on the model of all losses, and added to those figures.
    """
    path = Path(internal, inputs, settings)
    if len(path.years) == 1 and not inputs.policies:
        return None
    gauge, measures = Gauge(settings), allocation.measures
    reached = {cause: gauge.measures(year) for cause, year in path.years.items()}
    changes = dict(
        zip(list(reached)[1:], map(change, reached.values(), list(reached.values())[1:]), strict=False)
    )
    effects: list[Effect] = [
        ([Scope()], changes[cause]) for cause in ("recent_rate", "external_data") if cause in changes
    ]
    notes = [note for each in vars(inputs).values() if each for note in each.notes]
    notes += path.external.notes if path.external else ()

    scenarios: tuple[ScenarioEffect, ...] = ()
    if inputs.scenarios:
        scenarios, alone = _each_scenario(inputs.scenarios, path, gauge, notes)
        effects += adding_up(alone, changes["scenarios"])
    environment: tuple[Multipliers, ...] = ()
    if inputs.controls:
        environment, alone = _each_score(inputs.controls, path, settings, gauge)
        effects += adding_up(alone, changes["environment"])

    gross = gauge.loss(path.last)
    cover = gauge.cover(path.last, inputs.policies, internal, mapper)
    insured = (
        cover.measure(gross, settings.level, settings.forward.largest_relief) if inputs.policies else None
    )
    if insured and inputs.policies:
        reached["insurance"] = gauge.net(gross, insured)
        relief = change(gauge.measures(path.last), reached["insurance"])
        effects += adding_up(_each_policy(inputs.policies, insured, relief), relief)
        notes += insured.notes
    notes += [
        note for note in gross.notes if note.code != "infinite_mean" or math.isfinite(measures.expected_loss)
    ]

    start = reached["internal_data"]
    record = _moved(measures, start, next(reversed(reached.values())))
    notes += (
        size_notes(record, settings.total_assets) if not size_notes(measures, settings.total_assets) else []
    )
    capitals = [_moved(measures, start, each).capital_at_risk for each in reached.values()]
    steps = zip(reached, capitals, np.diff(capitals, prepend=0).tolist(), strict=True)
    return Outlook(
        measures=record,
        internal=measures,
        steps=tuple(
            Step(cause, LABELS[cause], capital, moved, _fingerprint(cause, inputs, settings, insured))
            for cause, capital, moved in steps
        ),
        external=path.external,
        scenarios=scenarios,
        environment=environment,
        insurance=insured,
        check=_check(gross, cover, settings.level),
        notes=tuple(notes),
        allocation=reallocated(allocation, record, effects),
    )


def _each_scenario(
    stated: Scenarios, path: Path, gauge: Gauge, notes: list[Note]
) -> tuple[tuple[ScenarioEffect, ...], list[Effect]]:
    before, rows, effects = path.before("scenarios"), [], list[Effect]()
    for each in stated.scenarios:
        found = implied(each, stated.scenarios, path.years["internal_data"], path.record)
        alone = change(gauge.measures(before), gauge.measures(with_scenarios(before, [each], path.record)))
        notes += scenario_notes(each, found)
        scope = each.scope
        rows.append(
            ScenarioEffect(each.name, each.use, scope.business_line, scope.event_type, found, alone[0])
        )
        effects.append(([scope], alone * (found.status != "dominated")))
    return tuple(rows), effects


def _each_score(
    controls: Controls, path: Path, settings: OutlookSettings, gauge: Gauge
) -> tuple[tuple[Multipliers, ...], list[Effect]]:
    """A cell's part of the change goes by its losses and by how far its multipliers are from 1."""
    parts = [part for stream in path.before("environment").streams for part in stream.parts]
    found = [controls.multipliers(part.scope, settings.forward) for part in parts]
    excess = np.array(
        [part.rate * (each.frequency * each.severity - 1) for part, each in zip(parts, found, strict=True)]
    )
    before = gauge.measures(path.before("environment"))
    unit = change(Measures.of(0, 0, 0, 0, 0), before) / sum(part.rate for part in parts)
    effects: list[Effect] = [([part.scope], own * unit) for part, own in zip(parts, excess, strict=True)]
    return tuple(dict.fromkeys(each for each in found if (each.frequency, each.severity) != (1, 1))), effects


def _each_policy(stated: Policies, insured: Insured, total: np.ndarray) -> list[Effect]:
    reliefs = np.array([[each.relief, each.mean_recovery, each.mean_recovery] for each in insured.policies])
    reliefs = np.clip(np.nan_to_num(reliefs), 0, 1e290)
    shares = reliefs / np.where(reliefs.any(axis=0), reliefs.sum(axis=0), 1)
    return [(policy.scopes, share * total) for policy, share in zip(stated.policies, shares, strict=True)]


def _moved(record: Measures, start: Measures, end: Measures) -> Measures:
    """The figures of record plus the change from `start` to `end`. By default they are `start` itself."""

    def moved(name: str) -> float:
        own, first, last = (getattr(each, name) for each in (record, start, end))
        return max(own + (last - first), 0.0) if math.isfinite(own + first) else last

    return measures_by_name(moved, max(record.capital_error, end.capital_error))


def _calendar_years(sample: LossSample) -> float:
    """Whole for a window of whole years, with or without leap days."""
    after = sample.end + dt.timedelta(1)
    months = 12 * (after.year - sample.start.year) + after.month - sample.start.month
    return months / 12 + (after.day - sample.start.day) / DAYS_PER_YEAR


def _fingerprint(
    cause: Cause, inputs: ForwardInputs, settings: OutlookSettings, insured: Insured | None
) -> str:
    options = settings.forward
    facts: dict[Cause, object] = {
        "external_data": (
            inputs.external and inputs.external.source.sha256,
            options.model_dump(include=_OF_EXTERNAL),
        ),
        "scenarios": inputs.scenarios and inputs.scenarios.source.sha256,
        "environment": (inputs.controls and inputs.controls.scores, options.model_dump(include=_OF_SCORES)),
        "insurance": (
            inputs.policies and inputs.policies.policies,
            options.largest_relief,
            insured and [each.term_factor for each in insured.policies],
        ),
    }
    return hashlib.sha256(repr(facts.get(cause)).encode()).hexdigest()[:16]


def _check(gross: YearlyLoss, cover: Cover, level: float) -> SimulationCheck:
    totals = cover.simulated.gross
    p_value = min(
        len(gross.quantiles) * min(years_beyond_p_value(totals, each) for each in gross.quantiles), 1.0
    )
    return SimulationCheck(
        gross.at(level).value, float(np.quantile(totals, level)), p_value, p_value >= FALSE_ALARM_RATE
    )
