"""From the model of the bank to the figures of record and their allocation, one step at a time."""

import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from opcap.aggregate.model import Model
from opcap.aggregate.results import YearlyLoss
from opcap.capital.agreement import FALSE_ALARM_RATE, years_beyond_p_value
from opcap.capital.allocation import Allocation, CellModels, allocate_year, method_of_sharing
from opcap.capital.contributions import PartFigures, contributions
from opcap.capital.entity import EntityCapital
from opcap.capital.measures import Measures
from opcap.capital.validation import size_notes
from opcap.capital.year import Year
from opcap.core.notes import Note
from opcap.core.parallel import Mapper
from opcap.core.sample import Cell
from opcap.fitting.hazards.curves import membership_of
from opcap.forward.adjustments import Adjustments, ForwardInputs
from opcap.forward.cell_effects import changed_parts, divided, less_relief, reallocated, with_change
from opcap.forward.controls import Multipliers
from opcap.forward.figure import FigureCalculator, carried_over
from opcap.forward.insurance import Cover, Insured, unit_slip_notes
from opcap.forward.internal import InternalData
from opcap.forward.judgements import JudgementEffect, judgement_effect, judgement_notes
from opcap.forward.results import LABELS, Cause, Outlook, ScenarioEffect, SimulationCheck, Step
from opcap.forward.scenarios import contradiction_notes, implied, scenario_notes, with_scenarios
from opcap.forward.settings import OutlookSettings
from opcap.frequency.poisson import Poisson
from opcap.severity.empirical import Empirical

_OF_EXTERNAL = {"gross_income", "size_exponent", "external_threshold", "external_columns", "shape_spread"}
_OF_SCORES = {"worst_score", "best_score", "largest_frequency_change", "largest_severity_change"}
_NO_LOSSES = Model(Poisson(0.0), Empirical([0.0]))


@dataclass(frozen=True, eq=False)
class CapitalOfRecord:
    """The figures of record, where they sit, and how they came about."""

    allocation: Allocation
    adjustments: Adjustments
    #: None if nothing but internal data enters them.
    outlook: Outlook | None
    #: Gives each part's figures, which add up to the cells'. Only some runs need them.
    parts: Callable[[], PartFigures]


class CapitalOfRecordBuilder:
    """Applies the forward-looking inputs to the model of the bank, and allocates the result."""

    def __init__(
        self,
        internal: InternalData,
        entity: EntityCapital,
        observed: Mapping[Cell, Model],
        inputs: ForwardInputs,
        settings: OutlookSettings,
        mapper: Mapper,
    ) -> None:
        """`entity` has the measures of all losses together, and `observed` each cell's empirical model."""
        self._internal, self._entity, self._observed = internal, entity, observed
        self._inputs, self._settings, self._mapper = inputs, settings, mapper
        self._steps = Adjustments.of(internal, inputs, settings)
        self._figures = FigureCalculator(internal, settings, mapper)
        self._start, self._is_joint = internal.bank.year, settings.cell_models == "joint"
        self._is_top_down = method_of_sharing(settings.capital) == "top-down"
        self._notes = list(self._steps.notes)

    def capital(self) -> CapitalOfRecord:
        steps, policies, figures = self._steps, self._inputs.policies, self._figures
        if len(steps.years) == 1 and not policies:
            allocation = replace(self._base, notes=(*self._base.notes, *self._notes))
            return CapitalOfRecord(allocation, steps, None, self._base_parts)

        allocation, parts = self._gross()
        reached = {cause: self._of_record(year) for cause, year in list(steps.years.items())[:-1]}
        reached[next(reversed(steps.years))] = gross = allocation.measures
        cover, insured = figures.cover(steps.last, policies.policies if policies else ()), None
        if policies:
            net = figures.net(steps.last, cover, gross)
            parts, insured = less_relief(parts, net.recovered, gross, net.measures), net.insured
            reached["insurance"] = net.measures
            allocation = reallocated(allocation, net.measures, parts)
            self._notes += [
                *insured.notes,
                *unit_slip_notes(policies.policies, steps.last, gross.capital_at_risk),
            ]
        return CapitalOfRecord(allocation, steps, self._outlook(reached, cover, insured), lambda: parts)

    @cached_property
    def _base(self) -> Allocation:
        """The allocation of the figures from internal data."""
        return self._allocated(self._start, self._entity.measures)

    def _base_parts(self) -> PartFigures:
        """Shared top-down, a cell's figures go to its legal entities by their losses."""
        if not self._is_top_down:
            return divided(self._base, contributions(self._start, self._entity.measures))
        membership, known = membership_of(self._internal.sample), {part.scope for part in self._start.parts}
        losses = zip(membership.parts, membership.shares.T @ self._internal.sample.amounts, strict=True)
        return divided(self._base, {part: np.full(3, total) for part, total in losses if part in known})

    def _allocated(self, year: Year, total: Measures) -> Allocation:
        cells, separate = {}, {} if self._is_joint else self._internal.bank.separate
        for cell, own in year.by_cell().items():
            first, *further = [separate[cell]] if cell in separate else own.models()
            cells[cell] = CellModels(
                self._internal.cell_sample(cell), first, self._observed.get(cell, _NO_LOSSES), tuple(further)
            )
        options = self._settings.capital
        dependence = self._internal.dependence(list(cells), options)
        return allocate_year(
            replace(self._entity, measures=total),
            cells,
            year,
            dependence,
            options,
            self._settings.seed,
            self._mapper,
        )

    def _gross(self) -> tuple[Allocation, PartFigures]:
        """The allocation before insurance, and its parts."""
        start, year, figures = self._start, self._steps.last, self._figures
        if year is start:
            return self._base, self._base_parts()
        after = contributions(year, figures.total(year))
        if self._is_joint:
            allocation = self._allocated(
                year, carried_over(self._entity.measures, figures.total(start), figures.total(year))
            )
            if not self._is_top_down:
                return allocation, divided(allocation, after)
        else:
            allocation = replace(self._base, measures=self._of_record(year))
        # These shares do not come from the year itself, so the parts that changed take the change.
        before, changed = contributions(start, figures.total(start)), changed_parts(start, year)
        parts = with_change(self._base_parts(), before, after, changed, allocation.measures)
        return reallocated(allocation, allocation.measures, parts), parts

    def _of_record(self, year: Year) -> Measures:
        """The figures of record if this were the year, before insurance."""
        is_top_down, figures = self._settings.capital.figure == "top-down", self._figures
        if self._is_joint and not is_top_down:
            return figures.gross(year)
        record = self._entity.measures if is_top_down else self._base.measures
        return (
            record
            if year is self._start
            else carried_over(record, figures.gross(self._start), figures.gross(year))
        )

    def _change(self, before: Year, after: Year) -> float:
        return self._of_record(after).capital_at_risk - self._of_record(before).capital_at_risk

    def _outlook(self, reached: dict[Cause, Measures], cover: Cover, insured: Insured | None) -> Outlook:
        steps, settings, notes = self._steps, self._settings, self._notes
        internal, record, loss = (
            reached["internal_data"],
            next(reversed(reached.values())),
            self._figures.loss(steps.last),
        )
        judgements, scenarios = self._judgements(), self._scenarios()
        notes += [note for each in vars(self._inputs).values() if each for note in each.notes]
        notes += steps.external.notes if steps.external else ()
        notes += [
            note
            for note in loss.notes
            if note.code != "infinite_mean" or math.isfinite(internal.expected_loss)
        ]
        notes += (
            [] if size_notes(internal, settings.total_assets) else size_notes(record, settings.total_assets)
        )
        capitals = [each.capital_at_risk for each in reached.values()]
        changes = zip(reached, capitals, np.diff(capitals, prepend=0).tolist(), strict=True)
        return Outlook(
            measures=record,
            internal=internal,
            steps=tuple(
                Step(cause, LABELS[cause], capital, moved, self._fingerprint(cause, insured))
                for cause, capital, moved in changes
            ),
            external=steps.external,
            judgements=judgements,
            scenarios=scenarios,
            environment=self._scores(),
            insurance=insured,
            check=_check(loss, cover, settings.level),
            notes=tuple(notes),
        )

    def _judgements(self) -> tuple[JudgementEffect, ...]:
        rows = []
        for each in self._steps.experts.judgements:
            alone = each.applied(before := self._steps.before("judgements"))
            rows.append(
                judgement_effect(
                    each, alone, self._internal.losses_in(each.scope), self._change(before, alone)
                )
            )
            self._notes += judgement_notes(each, rows[-1])
        return tuple(rows)

    def _scenarios(self) -> tuple[ScenarioEffect, ...]:
        stated, counts, rows = self._inputs.scenarios, self._steps.experts.counts, []
        for each in stated.scenarios if stated else ():
            before = self._steps.before("scenarios")
            found = implied(each, stated.scenarios if stated else (), self._start, counts)
            rows.append(
                ScenarioEffect.of(each, found, self._change(before, with_scenarios(before, [each], counts)))
            )
            self._notes += scenario_notes(each, found)
            self._notes += contradiction_notes(
                each, self._internal.losses_in(each.scope), has_model=bool(before.parts_in(each.scope))
            )
        return tuple(rows)

    def _scores(self) -> tuple[Multipliers, ...]:
        """The multipliers that change something."""
        if (controls := self._inputs.controls) is None:
            return ()
        scopes = [part.scope for part in self._steps.before("environment").parts]
        if unused := [
            each.scope.title for each in controls.scores if not any(map(each.scope.covers, scopes))
        ]:
            text = (
                f"{controls.source.name} scores {'; '.join(dict.fromkeys(unused))}, where the model has no "
                "losses."
            )
            self._notes.append(Note("score_unused", text))
        found = (controls.multipliers(scope, self._settings.forward) for scope in scopes)
        return tuple(dict.fromkeys(each for each in found if (each.frequency, each.severity) != (1, 1)))

    def _fingerprint(self, cause: Cause, insured: Insured | None) -> str:
        inputs, options = self._inputs, self._settings.forward
        facts: dict[Cause, object] = {
            "external_data": (
                inputs.external and inputs.external.source.sha256,
                options.model_dump(include=_OF_EXTERNAL),
            ),
            "judgements": [
                each.pins.model_dump(exclude={"reason"}) for each in self._steps.experts.judgements
            ],
            "scenarios": inputs.scenarios and inputs.scenarios.source.sha256,
            "environment": (
                inputs.controls and inputs.controls.scores,
                options.model_dump(include=_OF_SCORES),
            ),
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
