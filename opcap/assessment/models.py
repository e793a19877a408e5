"""The stages from the adjusted book to the capital and its allocation."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from opcap.aggregate import quantile
from opcap.assessment.document_types import FORMAT
from opcap.assessment.samples import Samples
from opcap.capital.allocation import Allocation, CellModels, allocate
from opcap.capital.entity import EntityCapital, measure_entity
from opcap.config.settings import Settings
from opcap.core.errors import FitError, OpcapError
from opcap.core.formatting import number
from opcap.core.notes import Note
from opcap.core.parallel import Mapper, in_sequence, in_threads
from opcap.core.sample import Cell, LossSample
from opcap.fitting.methods import fit_all_cells, fit_by_method, fit_challenger
from opcap.fitting.results import ModelFit
from opcap.fitting.settings import FitSettings, Method

_FAR_ABOVE = 3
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


def fit_cells(samples: Samples, settings: Settings, mapper: Mapper) -> dict[Cell, ModelFit]:
    """Each cell's own model."""
    # The largest go first, so that no worker is left with a long fit at the end.
    cells = dict(sorted(samples.cells.items(), key=lambda item: (-len(item[1]), item[0])))
    return fit_all_cells(
        samples.by_amount, cells, settings, level=settings.level, seed=settings.seed, mapper=mapper
    )


def simulate(fit: ModelFit, settings: Settings, mapper: Mapper, *, is_alone: bool = False) -> EntityCapital:
    """The yearly loss of the entity, by every engine. `is_alone` if nothing else is to use the years."""
    if is_alone and settings.engine != "monte-carlo" and "simulations" not in settings.model_fields_set:
        enough = max(_CHECKING_YEARS, round(_YEARS_BEYOND / (1 - settings.level)))
        settings = settings.model_copy(update={"simulations": min(settings.simulations, enough)})
    return measure_entity(fit.model, fit.empirical, settings, mapper=mapper)


def allocate_capital(
    entity: EntityCapital,
    samples: Samples,
    fits: Mapping[Cell, ModelFit],
    settings: Settings,
    mapper: Mapper,
    format: int = FORMAT,
) -> Allocation:
    """The figures of record, shared among the cells."""
    cells = {
        cell: CellModels(sample, fits[cell].model, fits[cell].empirical)
        for cell, sample in samples.cells.items()
    }
    # Joining the cells costs their number times the years. Where no figure of record rests on it, a book with
    # many cells gets fewer years; format 1 drew them all.
    is_side_view = settings.capital.figure != "diversified" and settings.capital.allocation != "euler"
    if is_side_view and len(cells) > _FEW_CELLS and format > 1:
        fewer = max(entity.simulations * _FEW_CELLS // len(cells), min(entity.simulations, _FEWEST_YEARS))
        entity = replace(entity, simulations=fewer)
    return allocate(entity, cells, settings, mapper=mapper)
