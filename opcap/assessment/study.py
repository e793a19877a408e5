"""What a study is, and what it is given to work from."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from opcap.assessment.finished import FinishedRun
from opcap.assessment.inputs import RunInputs
from opcap.assessment.models import EntityModel
from opcap.assessment.samples import Samples
from opcap.capital.allocation import Allocation
from opcap.capital.entity import EntityCapital
from opcap.capital.measures import Measures
from opcap.config.settings import Settings
from opcap.core.errors import OpcapError, ServiceError
from opcap.core.notes import Note
from opcap.core.parallel import Mapper
from opcap.core.sample import Cell
from opcap.fitting.results import ModelFit
from opcap.losses.book import Book

log = logging.getLogger("opcap.studies")
log.addHandler(logging.NullHandler())


@dataclass(frozen=True, eq=False)
class Basis:
    """The results that every study starts from."""

    settings: Settings
    inputs: RunInputs
    samples: Samples
    entity: EntityModel
    capital: EntityCapital
    #: None if the cells were not studied, and for an early study.
    allocation: Allocation | None
    previous: FinishedRun | None
    mapper: Mapper
    #: In a replay, the format that the run was archived in.
    format: int
    #: The results of the studies that changed the figures of record, by their keys.
    adjustments: Mapping[str, Any] = field(default_factory=dict)
    #: Empty if the cells were not studied.
    cell_fits: Mapping[Cell, ModelFit] = field(default_factory=dict)

    @property
    def book(self) -> Book:
        return self.samples.book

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
    compute: Callable[[Basis], Any]
    #: What it cannot do without: "previous" for an earlier run, or the key of an input.
    needs: tuple[str, ...] = ()
    #: Whether asking for it also has the cells fitted and the capital shared among them.
    uses_cells: bool = False
    #: Whether its failure fails the run. Otherwise it leaves a warning on the report's first screen.
    is_essential: bool = False
    #: For a study that changes the figures of record: whether it does so in this run. It is then always made,
    #: before the others, and its result's `allocation` takes the place of the run's.
    adjusts: Callable[[RunInputs, Settings], bool] | None = None
    #: Whether its section goes before the data's.
    is_leading: bool = False
    #: For a long study that needs no allocation: it starts beside that, so that no core is left idle.
    is_early: bool = False

    def can_be_made(self, inputs: RunInputs, previous: FinishedRun | None) -> bool:
        return {*inputs.files, *(["previous"] if previous else [])}.issuperset(self.needs)

    def make(self, basis: Basis) -> Any:
        """The result, or a note in its place."""
        try:
            return self.compute(basis)
        except Exception as error:
            if self.is_essential or isinstance(error, ServiceError):
                raise
            log.warning("The study %s failed", self.key, exc_info=error)
            is_deliberate = isinstance(error, OpcapError)
            cause = str(error) if is_deliberate else f"It failed with {error!r}; please report that."
            return Note("study_failed", f'This run lacks the study "{self.title}". {cause}', "major")
