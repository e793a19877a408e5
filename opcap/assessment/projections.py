"""The projections, the reverse stress and the limits of a run, as its studies or once it is finished."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from opcap.assessment.finished import FinishedRun
from opcap.assessment.inputs import RunInputs
from opcap.assessment.study import StudyContext
from opcap.capital.year import Year
from opcap.config.inputs import declared_inputs
from opcap.config.loading import overridden
from opcap.config.settings import Settings
from opcap.core.errors import InputError
from opcap.core.formatting import money, percent
from opcap.core.notes import Note
from opcap.core.parallel import Mapper, in_threads
from opcap.core.reprs import ShortRepr
from opcap.core.scope import Scope
from opcap.forward.adjustments import Adjustments
from opcap.forward.figure import FigureCalculator
from opcap.forward.insurance import Simulation
from opcap.forward.internal import InternalData
from opcap.forward.labels import known_labels, named_scope
from opcap.forward.policy_file import Policies, Policy
from opcap.forward.projection.drivers import DriverFit, DriverModel
from opcap.forward.projection.files import Drivers, LossLimits, Plan
from opcap.forward.projection.limits import LimitsInUse, limits_in_use
from opcap.forward.projection.paths import ProjectedPath, Projector
from opcap.forward.projection.reverse import ReverseStress, reverse_stress
from opcap.forward.projection.spans import SpanCalculator
from opcap.forward.recent_rate import find_shift
from opcap.forward.sheets import check_currency
from opcap.losses.book import Book

#: The baseline's mean may differ from the run's expected loss, or leave out losses, by this share unremarked.
_AGREEMENT = 0.01
#: Simulated years only correct what the FFT gives, so this many beyond the highest percentile are enough.
_YEARS_BEYOND = 3_000
#: Where the figure of record is simulated, a part's multipliers in a reverse stress take this many years.
_YEARS_FOR_PARTS = 200_000


@dataclass(frozen=True)
class Projections(ShortRepr):
    """The losses under each path, in the prices of the as-of date and after any insurance."""

    #: The baseline comes first.
    paths: tuple[ProjectedPath, ...]
    #: The percentiles that the settings ask for. The median and the 90th are always there too.
    levels: tuple[float, ...]
    #: The years of past losses that the floors rest on.
    floor_years: float
    drivers: DriverFit | None
    reverse: ReverseStress | None
    notes: tuple[Note, ...]


@dataclass(frozen=True, eq=False)
class RunModel:
    """Next year's losses as a run has them, with its judgements, scenarios and controls in force."""

    internal: InternalData
    year: Year
    inputs: RunInputs
    settings: Settings
    #: The run's own figures.
    capital_at_risk: float
    expected_loss: float
    mapper: Mapper = in_threads

    @classmethod
    def during(cls, context: StudyContext) -> Self:
        internal, inputs, settings = context.internal, context.inputs, context.settings
        record, measures = context.record, context.measures
        steps = record.adjustments if record else Adjustments.of(internal, inputs.forward(internal), settings)
        figures = measures.capital_at_risk, measures.expected_loss
        return cls(internal, steps.last, inputs, settings, *figures, context.mapper)

    @classmethod
    def after(cls, run: FinishedRun, book: Book | None, changes: Mapping[str, Any]) -> Self:
        """`changes` may give other files as `plan`, `drivers` and `limits`, and settings of `projection`."""
        changes = {name: value for name, value in changes.items() if value}
        settings, files = overridden(run.settings, changes, "given"), dict(run.inputs.files)
        for name, declared in declared_inputs(Settings).items():
            if name in changes:
                files[declared.key] = declared.read(getattr(settings, name), settings, run.inputs.extract)
        internal, entity = run.internal(book), dict[str, Any](run.document["entity"] or {})
        year = Adjustments.of(internal, run.inputs.forward(internal), settings).last
        mean = math.inf if entity["expected_loss"] is None else entity["expected_loss"]
        return cls(
            internal, year, replace(run.inputs, files=files), settings, entity["capital_at_risk"], mean
        )

    def projections(self) -> Projections:
        options, calculator = self.settings.projection, self._calculator()
        plan, drivers, sample = self.inputs.get(Plan), self.inputs.get(Drivers), self.internal.sample
        model = None
        if drivers or options.trend:
            shift = find_shift(sample) if self.settings.forward.rate == "recent" else None
            model = DriverModel(sample, drivers, options, shift.since if shift else None)
        projector = Projector(calculator, self.internal.samples.book, self._conduct(), options)
        paths = projector.paths(plan, drivers, model)
        reverse = self._reverse(options.reverse, calculator) if options.reverse else None
        notes = (
            *(note for file in (plan, drivers) if file for note in file.notes),
            *(model.notes() if model else ()),
            *projector.notes,
            *self._model_notes(calculator, projector),
            *self._threshold_notes("The floors count"),
            *calculator.notes,
        )
        levels, fit = tuple(sorted(set(options.levels))), model.fit if model else None
        return Projections(paths, levels, projector.history_years, fit, reverse, tuple(dict.fromkeys(notes)))

    def limits(self, earlier: Mapping[str, Any] | None) -> LimitsInUse:
        """`earlier` is the document of the run that this one is compared with."""
        if stated := self.inputs.get(LossLimits):
            check_currency(stated.source, stated.currencies, self.internal.currency)
        level = self.settings.projection.limit_level or self.settings.appetite_level
        before = earlier["details"].get("limits") if earlier else None
        found = limits_in_use(stated, self._calculator(), self.internal.samples.book, level, before)
        return replace(found, notes=(*found.notes, *self._threshold_notes("The use of a limit counts")))

    @property
    def _policies(self) -> tuple[Policy, ...]:
        return stated.policies if (stated := self.inputs.get(Policies)) else ()

    def _calculator(self) -> SpanCalculator:
        options = self.settings.projection
        years = round(_YEARS_BEYOND / (1 - max(0.9, *options.levels)))
        simulation = Simulation(min(years, self.settings.simulations), self.settings.seed, self.mapper)
        return SpanCalculator(self.year, self._policies, self.internal.sample.end, simulation)

    def _conduct(self) -> list[str]:
        known, place, names = known_labels(self.inputs.extract), "The setting projection.conduct", []
        for text in self.settings.projection.conduct:
            if not (name := named_scope((None, text, None), known, self.settings, place).event_type):
                raise InputError(f'{place} has "{text}". Name each event type that counts as conduct.')
            names.append(name)
        return names

    def _reverse(self, amount: float, calculator: SpanCalculator) -> ReverseStress:
        def capital_of(settings: Settings, year: Year) -> float:
            figures = FigureCalculator(self.internal, settings, self.mapper)
            return figures.of_record(year, self._policies).capital_at_risk

        whole = self.settings
        fewer = whole.model_copy(update={"simulations": min(whole.simulations, _YEARS_FOR_PARTS)})
        of_bank, of_parts = partial(capital_of, whole), partial(capital_of, fewer)
        return reverse_stress(amount, self.capital_at_risk, whole.level, calculator, of_bank, of_parts)

    def _threshold_notes(self, what_counts: str) -> Iterator[Note]:
        window = self.internal.samples.book.summary.window
        share = 1 - window.modelled_total / window.adjusted_total
        if share > _AGREEMENT and not self.settings.ground_up:
            text = (
                f"Losses under the collection threshold make up {percent(share, 0)} of the money lost in the "
                f"window. {what_counts} them and the model does not, so what it gives is too low beside that."
            )
            yield Note("small_losses_not_projected", text)

    def _model_notes(self, calculator: SpanCalculator, projector: Projector) -> Iterator[Note]:
        mean = calculator.figures([calculator.unchanged()], Scope().covers, projector.levels).mean
        if math.isinf(mean):
            text = "The severity has no finite mean, so the projections have none; their percentiles stand."
            yield Note("projection_mean_infinite", text, "info")
        if not math.isclose(mean, self.expected_loss, rel_tol=_AGREEMENT):
            own, its = (
                money(x, self.internal.currency, absent="infinite") for x in (mean, self.expected_loss)
            )
            text = (
                f"The projections rest on the model of the bank, whose mean yearly loss is {own}. The run's "
                f"expected loss is {its}, since it comes from cells that were fitted separately or from an "
                "earlier release's method."
            )
            yield Note("projection_other_model", text)
        if self._policies:
            text = (
                "The projections renew each policy every four quarters on today's terms, with the haircut "
                "that the capital gives it for the cover left. The cap on the relief does not apply to them."
            )
            yield Note("projection_insurance", text, "info")
        if self.settings.projection.reverse and self.settings.capital.figure != "top-down":
            text = (
                f"The reverse stress finds its multipliers on the {self.settings.capital.figure} figure. How "
                "often a year costs the amount, and its parts, come from the yearly loss of the whole bank."
            )
            yield Note("reverse_whole_bank", text, "info")


def projections(context: StudyContext) -> Projections | None:
    options, inputs = context.settings.projection, context.inputs
    is_wanted = inputs.get(Plan) or inputs.get(Drivers) or options.trend or options.reverse
    return RunModel.during(context).projections() if is_wanted else None


def limits(context: StudyContext) -> LimitsInUse:
    return RunModel.during(context).limits(context.previous.document if context.previous else None)
