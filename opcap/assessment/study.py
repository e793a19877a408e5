"""What a study is, and what it is given to work from."""

import datetime as dt
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from opcap.assessment.finished import FinishedRun
from opcap.assessment.inputs import RunInputs
from opcap.assessment.models import EntityModel, PartFits
from opcap.capital.allocation import Allocation
from opcap.capital.entity import EntityCapital
from opcap.capital.measures import Measures
from opcap.config.settings import Settings
from opcap.core.errors import OpcapError, ServiceError
from opcap.core.notes import Note
from opcap.core.parallel import Mapper
from opcap.core.sample import Cell
from opcap.fitting.results import ModelFit
from opcap.forward.internal import InternalData
from opcap.forward.outlook import CapitalOfRecord
from opcap.losses.book import Book
from opcap.losses.samples import Samples

log = logging.getLogger("opcap.studies")
log.addHandler(logging.NullHandler())


#: The stages that a study may name in `needs`: the model of the bank with its yearly loss, each cell's model,
#: and the figures of record. "cells" asks for the last two even in a run that would leave them out.
MODEL, CELL_MODELS, FIGURES, CELLS = "model", "cell_models", "figures", "cells"


@dataclass(frozen=True, eq=False)
class StudyContext:
    """The results that a study starts from."""

    settings: Settings
    inputs: RunInputs
    #: The model of the bank in use, with its losses, and the one that this run fitted. Only under a frozen
    #: model do they differ.
    internal: InternalData
    fitted: InternalData
    #: This run's fit of all losses and of the parts.
    entity: EntityModel
    parts: PartFits
    #: Empty if the cells were not studied.
    cell_fits: Mapping[Cell, ModelFit]
    capital: EntityCapital
    previous: FinishedRun | None
    mapper: Mapper
    #: The day that the run started on. In a replay, it and the format are the archived run's.
    today: dt.date
    format: int
    #: None if the cells were not studied, and for a study that does not wait for the figures of record.
    record: CapitalOfRecord | None = None

    @property
    def samples(self) -> Samples:
        return self.internal.samples

    @property
    def book(self) -> Book:
        return self.samples.book

    @property
    def allocation(self) -> Allocation | None:
        return self.record.allocation if self.record else None

    @property
    def measures(self) -> Measures:
        """The figures of record."""
        return (self.allocation or self.capital).measures


@dataclass(frozen=True)
class Study:
    """A result beside the capital. The flow, the document, the warehouse and the report go by this."""

    #: Its name in `assess(studies=...)`, in the document and in the warehouse's `figures`. Its section of the
    #: report is `report/templates/KEY.html` with `report/charts/KEY.py`, or without them a table of its
    #: figures.
    key: str
    #: The name of its task in Prefect's UI, and the heading of its section.
    task: str
    title: str
    #: Gives a frozen dataclass with `notes`, or None if the run lacks what the study is about.
    compute: Callable[[StudyContext], Any]
    #: What it cannot do without: a stage, "previous" for an earlier run, or the key of an input. It starts as
    #: soon as its stages are done; one that names none waits for the figures of record.
    needs: tuple[str, ...] = ()
    #: Whether its failure fails the run. Otherwise it leaves a warning on the report's first screen.
    is_essential: bool = False

    @property
    def needs_cells(self) -> bool:
        return not {CELL_MODELS, CELLS}.isdisjoint(self.needs)

    @property
    def waits_for_figures(self) -> bool:
        return {MODEL, CELL_MODELS}.isdisjoint(self.needs) or not {FIGURES, CELLS}.isdisjoint(self.needs)

    def can_be_made(self, inputs: RunInputs, previous: FinishedRun | None) -> bool:
        available = {MODEL, CELL_MODELS, FIGURES, CELLS, *inputs.files, *(["previous"] if previous else [])}
        return available.issuperset(self.needs)

    def make(self, context: StudyContext) -> Any:
        """The result, or a note in its place."""
        try:
            return self.compute(context)
        except Exception as error:
            if self.is_essential or isinstance(error, ServiceError):
                raise
            log.warning("The study %s failed", self.key, exc_info=error)
            is_deliberate = isinstance(error, OpcapError)
            cause = str(error) if is_deliberate else f"It failed with {error!r}; please report that."
            return Note("study_failed", f'This run lacks the study "{self.title}". {cause}', "major")
