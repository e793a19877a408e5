"""The stages from the adjusted book to the capital and its allocation."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from opcap.capital.allocation import Allocation, CellModels, allocate
from opcap.capital.entity import EntityCapital, measure_entity
from opcap.config.settings import Settings
from opcap.core.errors import FitError
from opcap.core.parallel import Mapper
from opcap.core.sample import Cell
from opcap.fitting.model_fit import fit_cell, fit_model
from opcap.fitting.results import ModelFit
from opcap.losses.book import Book


@dataclass(frozen=True)
class EntityModel:
    """The model of all losses, the method that gave its severity, and what the other method gives."""

    fit: ModelFit
    method: str
    challenger: Any = None


def fit_entity(book: Book, settings: Settings, mapper: Mapper) -> EntityModel | FitError:
    """The model of all losses, or why there is none, for the gate to judge."""
    try:
        [fit] = mapper(partial(fit_model, settings=settings), [book.sample()])
    except FitError as error:
        return error
    return EntityModel(fit, "cascade")


def fit_cells(book: Book, settings: Settings, mapper: Mapper) -> dict[Cell, ModelFit]:
    """Each cell's own model."""
    # The largest go first, so that no worker is left with a long fit at the end.
    samples = sorted(book.cell_samples().items(), key=lambda item: (-len(item[1]), item[0]))
    calls = [partial(fit_cell, sample, settings, cell=cell) for cell, sample in samples]
    return {cell: fit for (cell, _), fit in zip(samples, mapper(operator.call, calls), strict=True)}


def simulate(fit: ModelFit, settings: Settings, mapper: Mapper) -> EntityCapital:
    """The yearly loss of the entity, by every engine."""
    return measure_entity(fit.model, fit.empirical, settings, mapper=mapper)


def allocate_capital(
    entity: EntityCapital, book: Book, fits: Mapping[Cell, ModelFit], settings: Settings, mapper: Mapper
) -> Allocation:
    """The figures of record, shared among the cells."""
    cells = {
        cell: CellModels(sample, fits[cell].model, fits[cell].empirical)
        for cell, sample in book.cell_samples().items()
    }
    return allocate(entity, cells, settings, mapper=mapper)
