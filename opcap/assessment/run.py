"""A run and its results so far. Whatever it has when it ends, or is stopped, is archived."""

import datetime as dt
import secrets
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field
from typing import Any

from opcap.assessment.document_types import FORMAT, Origin
from opcap.assessment.finished import FinishedRun
from opcap.assessment.gates.checks import CheckResult
from opcap.assessment.history import Provenance
from opcap.assessment.inputs import RunInputs
from opcap.assessment.models import EntityModel
from opcap.capital.allocation import Allocation
from opcap.capital.bank import BankModel
from opcap.capital.entity import EntityCapital
from opcap.config.settings import Settings
from opcap.core.notes import Note
from opcap.core.sample import Cell
from opcap.extracts.extract import Extract
from opcap.fitting.results import ModelFit
from opcap.forward.frozen import FrozenModel
from opcap.losses.book import Book
from opcap.losses.statistics import BookStatistics


def new_run_id() -> str:
    return f"{dt.datetime.now(dt.UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"


@dataclass(frozen=True, eq=False)
class Run:
    """Each stage gives a copy with its own result added; see `opcap.assessment.pipeline`."""

    run_id: str
    origin: Origin
    settings: Settings
    #: The inbox ticket that started it.
    ticket: str | None = None
    started_at: dt.datetime = field(default_factory=lambda: dt.datetime.now(dt.UTC).replace(microsecond=0))
    #: The completed run that this one is compared with.
    previous: FinishedRun | None = None
    #: In a home, gives `previous` once the run's as-of date and currency are known.
    find_previous: Callable[[dt.date, str | None], FinishedRun | None] | None = None
    #: In a home with a frozen model: that model. It joins the inputs, and is archived with them.
    frozen: FrozenModel | None = None
    provenance: Provenance = field(default_factory=Provenance)
    #: The names of the studies to make, "cells" among them; None for all.
    wanted: frozenset[str] | None = None
    #: The codes of the checks that may fail without stopping it.
    overridden: Container[str] = frozenset()
    #: In a replay, the format that the run was archived in, for a study that worked otherwise then.
    format: int = FORMAT

    gates: tuple[CheckResult, ...] = ()
    #: The run's own notes; each result carries its own.
    notes: tuple[Note, ...] = ()
    #: The extract that its gate judged. In the inputs, an increment is merged into the history.
    arrived: Extract | None = None
    inputs: RunInputs | None = None
    book: Book | None = None
    statistics: BookStatistics | None = None
    entity: EntityModel | None = None
    bank: BankModel | None = None
    cell_fits: Mapping[Cell, ModelFit] = field(default_factory=dict)
    capital: EntityCapital | None = None
    allocation: Allocation | None = None
    #: The results of the studies that were made, by their keys.
    studies: Mapping[str, Any] = field(default_factory=dict)

    @property
    def arrived_files(self) -> list[str]:
        """The names that the inputs have for the files of `arrived`, which come last in them."""
        if not (self.inputs and self.arrived):
            return []
        return [source.name for source in self.inputs.extract.sources[-len(self.arrived.sources) :]]

    @property
    def title(self) -> str:
        """The run's name in the UI: its as-of date, once that is known."""
        as_of = self.book.summary.window.end if self.book else None
        return f"as of {as_of}" if as_of else f"run {self.run_id}"
