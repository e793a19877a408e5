"""A run's results as they come in. Whatever is there when it ends, or is stopped, is archived."""

import datetime as dt
import secrets
from dataclasses import dataclass, field
from typing import Literal

from opcap.assessment.gates import CheckResult
from opcap.assessment.inputs import RunInputs
from opcap.capital.allocation import Allocation
from opcap.capital.entity import EntityCapital
from opcap.capital.movement import Movement
from opcap.config.settings import Settings
from opcap.core.notes import Note
from opcap.core.sample import Cell
from opcap.fitting.results import ModelFit
from opcap.losses.book import Book
from opcap.losses.statistics import BookStatistics
from opcap.regulatory.capital import RegulatoryCapital
from opcap.tail.study import TailStudy
from opcap.uncertainty.assessment import Uncertainty

#: What started a run. The extracts of `accept` and `inbox` runs become the history.
Origin = Literal["run", "accept", "demo", "inbox", "monthly"]
Status = Literal["completed", "stopped", "failed"]


def new_run_id() -> str:
    return f"{dt.datetime.now(dt.UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"


@dataclass(eq=False)
class RunRecord:
    run_id: str
    origin: Origin
    settings: Settings
    #: The inbox ticket that started it.
    ticket: str | None = None
    started_at: dt.datetime = field(default_factory=lambda: dt.datetime.now(dt.UTC).replace(microsecond=0))
    previous_run_id: str | None = None

    gates: list[CheckResult] = field(default_factory=list)
    #: The run's own notes; each result carries its own.
    notes: list[Note] = field(default_factory=list)

    inputs: RunInputs | None = None
    book: Book | None = None
    statistics: BookStatistics | None = None
    fit: ModelFit | None = None
    cell_fits: dict[Cell, ModelFit] = field(default_factory=dict)
    capital: EntityCapital | None = None
    allocation: Allocation | None = None
    tail: TailStudy | None = None
    uncertainty: Uncertainty | None = None
    movement: Movement | None = None
    regulatory: RegulatoryCapital | None = None

    @property
    def title(self) -> str:
        """The run's name in the UI: its as-of date, once that is known."""
        as_of = self.book.summary.window.end if self.book else None
        return f"as of {as_of}" if as_of else f"run {self.run_id}"
