"""The stages from the adjusted book to the capital and its allocation."""

import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from opcap.aggregate import quantile
from opcap.aggregate.model import Model
from opcap.assessment.document_types import FORMAT
from opcap.assessment.inputs import RunInputs
from opcap.capital.bank import BankModel
from opcap.capital.entity import EntityCapital, measure_entity
from opcap.config.settings import Settings
from opcap.core.errors import FitError, OpcapError
from opcap.core.formatting import number
from opcap.core.notes import Note
from opcap.core.parallel import Mapper, in_sequence, in_threads
from opcap.core.sample import Cell, LossSample
from opcap.core.wording import listed
from opcap.fitting.hazards.shares import ShareEstimator, SizeShares
from opcap.fitting.methods import describe_cell, fit_all_cells, fit_by_method, fit_challenger
from opcap.fitting.model_fit import fit_cell, unmatched_pins
from opcap.fitting.results import ModelFit
from opcap.fitting.settings import FitSettings, Method
from opcap.forward.adjustments import Adjustments
from opcap.forward.external_file import ExternalLosses
from opcap.forward.figure import FigureCalculator, is_models_own
from opcap.forward.frozen import FrozenModel
from opcap.forward.internal import InternalData
from opcap.forward.outlook import CapitalOfRecord, CapitalOfRecordBuilder
from opcap.losses.samples import Samples

_FAR_ABOVE = 3
#: The notes of a cell that kept its observed losses.
_NOT_FITTED = ("too_few_to_fit", "cell_fallback")
_SMALL_BOOK = 50_000
_FEW_CELLS, _FEWEST_YEARS = 8, 100_000
#: A simulation that only checks the FFT has this many years, and this many beyond the capital's level.
_CHECKING_YEARS, _YEARS_BEYOND = 200_000, 100


@dataclass(frozen=True)
class Challenger:
    """The model of all losses by the method that is not in use, and its capital by FFT."""

    fit: ModelFit
    capital_at_risk: float

    def summary(self) -> dict[str, Any]:
        severity = self.fit.model.severity.to_dict()
        return {"method": self.fit.method, "capital_at_risk": self.capital_at_risk, "severity": severity}


@dataclass(frozen=True)
class EntityModel:
    """The model of all losses, and what the other method gives; if that is nothing, a note says why."""

    fit: ModelFit
    challenger: Challenger | None = None
    notes: tuple[Note, ...] = ()

    @property
    def method(self) -> Method:
        return self.fit.method


@dataclass(frozen=True, eq=False)
class PartFits:
    shares: SizeShares
    #: Of the cells that were fitted on their own.
    fits: Mapping[Cell, ModelFit]


def fit_entity(samples: Samples, settings: Settings, mapper: Mapper) -> EntityModel | FitError:
    """The model of all losses, or why there is none, for the gate to judge."""
    try:
        return fit_with_challenger(
            samples.by_amount, settings, level=settings.level, seed=settings.seed, mapper=mapper
        )
    except FitError as error:
        return error


def fit_with_challenger(
    sample: LossSample,
    settings: FitSettings,
    *,
    level: float,
    seed: int,
    mapper: Mapper = in_sequence,
    has_all_plots: bool = False,
) -> EntityModel:
    """The model by both methods. Raises `FitError` if the one in use gives none.

    With `has_all_plots`, a challenging cascade has the points of its plots too, which no report draws.
    """
    method = settings.severity.method_in_use
    calls: list[Callable[[], Any]] = [
        partial(fit_by_method, sample, settings, level=level, seed=seed),
        partial(_challenge, sample, settings, method, level, seed, has_all_plots),
    ]
    # On a small book the two are mostly Python, and in two threads they would only hinder each other.
    is_small = mapper is in_threads and len(sample) < _SMALL_BOOK
    fit, other = (in_sequence if is_small else mapper)(operator.call, calls)
    if isinstance(other, Note):
        return EntityModel(fit, notes=(other,))
    if fit.method != method:
        return EntityModel(fit)
    return EntityModel(fit, other, _gap_notes(fit, other))


def _gap_notes(fit: ModelFit, other: Challenger) -> tuple[Note, ...]:
    """Too little capital is the graver error, so only a challenger far above the model is a warning."""
    own = fit.severity.candidates[0].capital
    if not own or other.capital_at_risk < _FAR_ABOVE * own:
        return ()
    text = (
        f"The challenger, the {other.fit.method}, gives {number(other.capital_at_risk / own, 2)} times the "
        f"capital of the {fit.method}. The two read the tail differently, and the figure may be too low: "
        "look at the tail plots."
    )
    return (Note("challenger_far_above", text, "major"),)


def _challenge(
    sample: LossSample, settings: FitSettings, method: Method, level: float, seed: int, has_plots: bool
) -> Challenger | Note:
    """The other method's answer, or why it has none. It never stops a run."""
    try:
        fit = fit_challenger(sample, settings, method, level=level, seed=seed, has_plots=has_plots)
        return Challenger(fit, quantile(fit.model, level))
    except Exception as error:
        cause = str(error) if isinstance(error, OpcapError) else f"The calculation failed ({error!r})."
        return Note("no_challenger", f"There is no challenger to the {method}. {cause}", "info")


def fit_parts(samples: Samples, settings: Settings, mapper: Mapper, *, has_cells: bool) -> PartFits:
    """The parts' shares by size, and the cells that get a model of their own."""
    # The largest go first, so that no worker is left with a long fit at the end.
    cells = (
        dict(sorted(samples.cells.items(), key=lambda item: (-len(item[1]), item[0]))) if has_cells else {}
    )
    if settings.cell_models == "joint":
        pinned = (
            cell for cell in cells if (pins := settings.pins_of(cell)) and (pins.is_pinned or pins.frequency)
        )
        cells = {cell: cells[cell] for cell in pinned}
    fits = fit_all_cells(
        samples.by_amount, cells, settings, level=settings.level, seed=settings.seed, mapper=mapper
    )
    return PartFits(ShareEstimator(samples.by_amount, settings.maximum_loss).mean(), fits)


def fitted_data(samples: Samples, fit: ModelFit, parts: PartFits, settings: Settings) -> InternalData:
    """The model of the bank as this run fits it. A pin that too few losses cannot honour changes nothing."""
    is_joint = settings.cell_models == "joint"
    separate = {cell: own.model for cell, own in parts.fits.items() if not is_joint or _is_fitted(own)}
    bank = replace(BankModel.fit(fit.model, samples.by_amount, settings, parts.shares), separate=separate)
    return InternalData(bank, samples.by_date, samples)


def _is_fitted(fit: ModelFit) -> bool:
    return all(note.code not in _NOT_FITTED for note in fit.notes)


def held_data(fitted: InternalData, inputs: RunInputs, settings: Settings) -> tuple[InternalData, list[Note]]:
    """The same with the run's frozen model, if it has one, at today's prices and rates."""
    if (frozen := inputs.get(FrozenModel)) is None:
        return fitted, []
    frozen.check_currency(fitted.currency)
    sample, factor = fitted.sample, inputs.price_factor(frozen.as_of, fitted.sample.end)
    bank, notes = frozen.at_rates_of(sample, factor, settings.maximum_loss), frozen.notes_on(sample, factor)
    if frozen.has_price_index != fitted.samples.book.quality.has_price_index:
        had, has = ("with", "none") if frozen.has_price_index else ("without", "one")
        text = f"The frozen model was fitted {had} a price index, and this run has {has}. Calibrate it again."
        notes.append(Note("frozen_prices_differ", text, "major"))
    if frozen.external != ((external := inputs.get(ExternalLosses)) and external.source.sha256):
        text = (
            "The external losses are not those that the frozen model was fitted with. Only the fresh fit "
            "follows them."
        )
        notes.append(Note("frozen_external_differs", text))
    # A cell that has been pinned since the freeze is fitted as its pins say.
    pinned = fitted.bank.separate if settings.cell_models == "joint" else {}
    bank = replace(bank, separate={**pinned, **bank.separate})
    return replace(fitted, bank=bank, frozen_dependence=frozen.dependence.correlation()), notes


def describe_cells(
    internal: InternalData, parts: PartFits, settings: Settings, mapper: Mapper
) -> dict[Cell, ModelFit]:
    """Each cell's model: its own where it has one, and else its part of the model of the bank."""
    bank, fits = internal.bank, dict(parts.fits)
    models = {cell: year.streams[0].model() for cell, year in bank.year.by_cell().items()} | dict(
        bank.separate
    )
    bank.year.parts[0].severity.mean()  # All parts share the means of the bands, so no worker need find them.
    calls: dict[Cell, Callable[[], ModelFit]] = {}
    for cell, sample in internal.samples.cells.items():
        if cell not in models:  # Every one of its losses lies under a frozen model's threshold.
            calls[cell] = partial(fit_cell, sample, settings, cell=cell)
        elif cell not in fits or fits[cell].model is not models[cell]:
            own = settings.for_cell(cell)
            calls[cell] = partial(
                describe_cell, sample, models[cell], own, level=settings.level, seed=settings.seed
            )
    for cell, fit in zip(calls, mapper(operator.call, calls.values()), strict=True):
        unused_pin = [note for note in fits[cell].notes if note.code in _NOT_FITTED] if cell in fits else []
        # A worker returns a copy of the model, which would no longer share its severity with the others.
        fits[cell] = replace(fit, model=models.get(cell, fit.model), notes=(*fit.notes, *unused_pin))
    return fits


def pin_notes(settings: Settings, cells: Iterable[Cell]) -> list[Note]:
    """For the pins that name no cell, or that do not reach the figure of record."""
    notes = list(unmatched_pins(settings, cells))
    pinned = [pins.title for pins in settings.cells if pins.is_pinned or pins.frequency]
    if pinned and settings.cell_models == "separate" and settings.capital.figure == "top-down":
        text = (
            f"The pins of {listed(pinned, 3)} do not reach the figure of record, since the cells are fitted "
            'separately from it. To have them count, set cell_models = "joint".'
        )
        notes.append(Note("pins_do_not_reach", text, "major"))
    return notes


def simulate(
    model: Model, fit: ModelFit, settings: Settings, mapper: Mapper, *, is_alone: bool = False
) -> EntityCapital:
    """The yearly loss of the bank, by every engine. `is_alone` if nothing else is to use the years."""
    if is_alone and settings.engine != "monte-carlo" and "simulations" not in settings.model_fields_set:
        enough = max(_CHECKING_YEARS, round(_YEARS_BEYOND / (1 - settings.level)))
        settings = settings.model_copy(update={"simulations": min(settings.simulations, enough)})
    return measure_entity(model, fit.empirical, settings, mapper=mapper)


def allocate_capital(
    internal: InternalData,
    entity: EntityCapital,
    fits: Mapping[Cell, ModelFit],
    inputs: RunInputs,
    settings: Settings,
    mapper: Mapper,
    format: int = FORMAT,
) -> CapitalOfRecord:
    """The figures of record, with the forward-looking inputs in force, shared among the cells."""
    # Joining the cells costs their number times the years. Where no figure of record rests on it, a book with
    # many cells gets fewer years; format 1 drew them all.
    is_side_view = settings.capital.figure != "diversified" and settings.capital.allocation != "euler"
    if is_side_view and len(fits) > _FEW_CELLS and format > 1:
        fewer = max(entity.simulations * _FEW_CELLS // len(fits), min(entity.simulations, _FEWEST_YEARS))
        entity = replace(entity, simulations=fewer)
    observed = {cell: fit.empirical for cell, fit in fits.items()}
    return CapitalOfRecordBuilder(
        internal, entity, observed, inputs.forward(internal), settings, mapper
    ).capital()


def capital_alone(
    internal: InternalData, fit: ModelFit, parts: PartFits, inputs: RunInputs, settings: Settings
) -> float:
    """The capital of record and nothing else, by the shortest way that gives it."""
    if not is_models_own(settings):
        entity = simulate(internal.bank.model, fit, settings, in_threads)
        fits = describe_cells(internal, parts, settings, in_threads) if parts.fits else {}
        return allocate_capital(
            internal, entity, fits, inputs, settings, in_threads
        ).allocation.measures.capital_at_risk
    given = inputs.forward(internal)
    year, policies = (
        Adjustments.of(internal, given, settings).last,
        given.policies.policies if given.policies else (),
    )
    if year is internal.bank.year and not policies and settings.capital.figure == "top-down":
        return quantile(internal.bank.model, settings.level)
    return FigureCalculator(internal, settings).of_record(year, policies).capital_at_risk
