"""The studies beside the capital. One that cannot be made leaves a note in its place and spares the run."""

import functools
import logging
import traceback
from collections.abc import Callable

from opcap.assessment.inputs import FinishedRun
from opcap.capital.allocation import Allocation
from opcap.capital.entity import EntityCapital
from opcap.capital.movement import Movement, Snapshot, explain_movement
from opcap.config.settings import Settings
from opcap.core.errors import OpcapError, ServiceError
from opcap.core.notes import Note
from opcap.core.parallel import Mapper
from opcap.core.sample import Cell
from opcap.fitting.results import ModelFit
from opcap.losses.book import Book
from opcap.regulatory.capital import RegulatoryCapital, regulatory_capital
from opcap.regulatory.inputs import RegulatoryInputs
from opcap.tail.study import TailStudy, study_tail
from opcap.uncertainty.assessment import Uncertainty, assess_uncertainty
from tasks.stage import P, R, say, stage


def _or_note(subject: str) -> Callable[[Callable[P, R]], Callable[P, R | Note]]:
    def decorate(study: Callable[P, R]) -> Callable[P, R | Note]:
        @functools.wraps(study)
        def spared(*args: P.args, **kwargs: P.kwargs) -> R | Note:
            try:
                return study(*args, **kwargs)
            except ServiceError:
                raise
            except Exception as error:
                say(traceback.format_exc(), logging.WARNING)
                cause = (
                    str(error)
                    if isinstance(error, OpcapError)
                    else f"It failed with {error!r}; please report that."
                )
                return Note("study_failed", f"This run has no {subject}. {cause}", "major")

        return spared

    return decorate


@stage("Study the tail")
@_or_note("extreme-value study")
def tail(book: Book, fit: ModelFit, entity: EntityCapital, settings: Settings, mapper: Mapper) -> TailStudy:
    return study_tail(
        book.sample(),
        settings.tail,
        level=settings.level,
        seed=settings.seed,
        model=fit.model,
        simulated=next(loss for loss in entity.engines if loss.engine == "monte-carlo"),
        maximum_loss=settings.maximum_loss,
        mapper=mapper,
    )


@stage("Measure the uncertainty")
@_or_note("interval on its capital and no backtest")
def uncertainty(book: Book, fit: ModelFit, settings: Settings, mapper: Mapper) -> Uncertainty:
    return assess_uncertainty(
        book.sample(), fit, settings, settings.uncertainty, seed=settings.seed, mapper=mapper
    )


@stage("Explain the movement")
@_or_note("explanation of the change since the last run")
def movement(
    previous: FinishedRun, book: Book, fit: ModelFit, allocation: Allocation, settings: Settings
) -> Movement:
    by_cell = {Cell(cell.business_line, cell.event_type): cell.capital_at_risk for cell in allocation.cells}
    now = Snapshot(book, fit.model, settings, allocation.measures.capital_at_risk, by_cell)
    return explain_movement(previous.snapshot(), now)


@stage("Regulatory figures")
def regulatory(
    inputs: RegulatoryInputs, book: Book, allocation: Allocation, settings: Settings
) -> RegulatoryCapital:
    by_line = [(cell.business_line, cell.capital_at_risk) for cell in allocation.cells]
    return regulatory_capital(
        inputs, settings.regulatory, book=book, line_capital=by_line, total_assets=settings.total_assets
    )
