"""A completed run, as it comes back from the archive."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from opcap.aggregate.model import Model
from opcap.assessment.document_types import Document
from opcap.assessment.inputs import RunInputs
from opcap.capital.movement import Snapshot
from opcap.config.settings import Settings
from opcap.core.sample import Cell
from opcap.forward.movement import Steps
from opcap.losses.book import Book


@dataclass(eq=False)
class FinishedRun:
    """A run's document, and all that it was computed from."""

    document: Document
    inputs: RunInputs

    @property
    def run_id(self) -> str:
        return self.document["run_id"]

    @property
    def format(self) -> int:
        """The format of its document; the first had no number."""
        return self.document["details"].get("format", 1)

    @cached_property
    def settings(self) -> Settings:
        """Format 1 knew the cascade alone and one threshold, and dated postings at their event's first."""
        # Before this setting existed, an unstated threshold was the smallest loss.
        stated = {"unstated_threshold": "smallest", **self.document["details"]["settings"]}
        if self.format == 1:
            stated = {**stated, "severity": {**stated["severity"], "method": "cascade"}}
            stated |= {"posting_dates": "first", "differing_thresholds": "highest"}
        return Settings.model_validate(stated)

    @property
    def steps(self) -> Steps:
        """Its waterfall from internal data to the figure of record, if it has one."""
        details: dict[str, Any] = dict(self.document["details"])
        return (details.get("forward") or {}).get("steps", ())

    def book(self) -> Book:
        return self.inputs.book(self.settings)

    def snapshot(self) -> Snapshot:
        """This run as one side of a comparison, with its capital from internal data alone."""
        entity, cells = self.document["entity"], self.document["cells"]
        if entity is None:
            raise ValueError(f"Run {self.run_id} did not complete.")
        by_cell = {Cell(cell["business_line"], cell["event_type"]): cell["capital_at_risk"] for cell in cells}
        capital = (self.steps[0] if self.steps else entity)["capital_at_risk"]
        return Snapshot(self.book(), Model.from_dict(entity), self.settings, capital, by_cell)
