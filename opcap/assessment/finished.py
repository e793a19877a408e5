"""A completed run, as it comes back from the archive."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from opcap.aggregate.model import Model
from opcap.assessment.document_types import Document
from opcap.assessment.inputs import RunInputs
from opcap.capital.bank import BankModel
from opcap.capital.movement import Snapshot
from opcap.capital.recalibration import HeldModel
from opcap.config.settings import Settings
from opcap.core.sample import Cell, LossSample
from opcap.forward.frozen import FrozenModel
from opcap.forward.internal import InternalData
from opcap.forward.movement import Steps
from opcap.losses.book import Book
from opcap.losses.samples import Samples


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
        if self.format < 3:
            stated = with_earlier_model(stated)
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

    def internal(self, book: Book | None = None) -> InternalData:
        """The model of the bank that the run used, with its losses. `book` saves building the run's again."""
        samples, details = Samples(book or self.book()), dict[str, Any](self.document["details"])
        if details.get("bank"):
            bank = BankModel.from_dict(details["bank"])
        else:  # Before format 3, a run kept its models but no shares by size.
            separate = {
                Cell(each["business_line"], each["event_type"]): Model.from_dict(each["fit"]["model"])
                for each in details["cell_fits"]
            }
            model = Model.from_dict(self.document["entity"] or {})
            bank = replace(BankModel.fit(model, samples.by_amount, self.settings), separate=separate)
        frozen = self.inputs.get(FrozenModel)
        return InternalData(
            bank, samples.by_date, samples, frozen.dependence.correlation() if frozen else None
        )

    def snapshot(self) -> Snapshot:
        """This run as one side of a comparison, with its capital from internal data alone."""
        entity, cells = self.document["entity"], self.document["cells"]
        if entity is None:
            raise ValueError(f"Run {self.run_id} did not complete.")
        by_cell = {Cell(cell["business_line"], cell["event_type"]): cell["capital_at_risk"] for cell in cells}
        capital = (self.steps[0] if self.steps else entity)["capital_at_risk"]
        return Snapshot(
            self.book(),
            Model.from_dict(entity),
            self.settings,
            capital,
            by_cell,
            held_model(self.inputs, self.settings),
        )


def with_earlier_model(stated: dict[str, Any]) -> dict[str, Any]:
    """The settings of a run from before format 3, with the defaults that it had spelt out."""
    blend = {**stated["severity"].get("blend", {}), "curve_weight": 0.0}
    capital = stated["capital"]
    if capital["figure"] == "top-down":
        capital = {**capital, "allocation": capital["allocation"] or "top-down"}
    return {
        **stated,
        "cell_models": "separate",
        "severity": {**stated["severity"], "blend": blend},
        "capital": capital,
    }


def held_model(inputs: RunInputs, settings: Settings) -> HeldModel | None:
    """A run's frozen model, for the movement."""
    if (frozen := inputs.get(FrozenModel)) is None:
        return None

    def model(sample: LossSample, prices_of: dt.date) -> Model:
        return frozen.at_rates_of(
            sample, inputs.price_factor(frozen.as_of, prices_of), settings.maximum_loss
        ).model

    return HeldModel(frozen.calibrated_by, model)
