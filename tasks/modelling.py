"""From the adjusted book to the capital and its allocation."""

import operator
from functools import partial

from opcap.capital.allocation import Allocation, CellModels, allocate
from opcap.capital.entity import EntityCapital, measure_entity
from opcap.config.settings import Settings
from opcap.core.errors import FitError
from opcap.core.parallel import Mapper
from opcap.core.sample import Cell
from opcap.core.wording import counted
from opcap.fitting.model_fit import fit_cell, fit_model
from opcap.fitting.results import ModelFit
from opcap.losses.book import Book
from tasks.stage import say, stage


@stage("Fit the entity")
def fit_entity(book: Book, settings: Settings, mapper: Mapper) -> ModelFit | str:
    """The fit, or why there is none, for the gate to judge."""
    try:
        [fit] = mapper(
            partial(fit_model, settings=settings, level=settings.level, seed=settings.seed), [book.sample()]
        )
    except FitError as error:
        return str(error)
    say(f"Severity: {fit.severity.name}. Frequency: {fit.model.frequency.family}.")
    return fit


@stage("Fit the cells")
def fit_each_cell(book: Book, settings: Settings, mapper: Mapper) -> dict[Cell, ModelFit]:
    # The largest go first, so that no worker is left with a long fit at the end.
    samples = sorted(book.cell_samples().items(), key=lambda item: (-len(item[1]), item[0]))
    calls = [
        partial(fit_cell, sample, settings, level=settings.level, seed=settings.seed, cell=cell)
        for cell, sample in samples
    ]
    fits = {cell: fit for (cell, _), fit in zip(samples, mapper(operator.call, calls), strict=True)}
    say(f"{counted(len(fits), 'cell')}, {sum(fit.is_thin for fit in fits.values())} of them thin")
    return fits


@stage("Simulate")
def simulate(fit: ModelFit, settings: Settings, mapper: Mapper) -> EntityCapital:
    entity = measure_entity(fit.model, fit.empirical, settings, seed=settings.seed, mapper=mapper)
    say(entity.agreement.text)
    return entity


@stage("Allocate")
def allocate_capital(
    entity: EntityCapital, book: Book, fits: dict[Cell, ModelFit], settings: Settings, mapper: Mapper
) -> Allocation:
    cells = {
        cell: CellModels(sample, fits[cell].model, fits[cell].empirical)
        for cell, sample in book.cell_samples().items()
    }
    return allocate(entity, cells, settings.capital, seed=settings.seed, mapper=mapper)
