"""All that a run is computed from, apart from its settings. The archive keeps it, so files need not stay."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import pandas as pd

from opcap.aggregate.model import Model
from opcap.capital.movement import Snapshot
from opcap.config.settings import Settings
from opcap.core.sample import Cell
from opcap.extracts.extract import Extract
from opcap.losses.book import Book
from opcap.losses.building import build_book
from opcap.prices.index import PriceIndex
from opcap.prices.index_reading import read_prices
from opcap.prices.rate_reading import read_rates
from opcap.prices.rates import ExchangeRates
from opcap.regulatory.inputs import RegulatoryInputs, read_inputs


@dataclass(frozen=True, eq=False)
class RunInputs:
    extract: Extract
    prices: PriceIndex | None = None
    rates: ExchangeRates | None = None
    regulatory: RegulatoryInputs | None = None

    @classmethod
    def read(cls, extract: Extract, settings: Settings) -> Self:
        """The extract with the price, rate and regulatory files that the settings name, as they are now."""
        regulatory = read_inputs(settings.regulatory, settings)
        return cls(
            extract,
            read_prices(settings.cpi, settings, extract.countries) if settings.cpi else None,
            read_rates(settings.fx, settings, extract.currencies) if settings.fx else None,
            regulatory if regulatory.sources else None,
        )

    def book(self, settings: Settings) -> Book:
        return build_book(self.extract, self.prices, self.rates, settings)

    def sources(self) -> Iterator[tuple[str, Any]]:
        """Each file's role and description."""
        yield from (("extract", source) for source in self.extract.sources)
        yield from (
            (role, each.source) for role, each in (("prices", self.prices), ("rates", self.rates)) if each
        )
        yield from (("regulatory", source) for source in (self.regulatory.sources if self.regulatory else ()))

    def to_record(self) -> dict[str, Any]:
        """Strict JSON of everything but the extract's two frames."""
        return {name: part and part.to_record() for name, part in vars(self).items()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any], postings: pd.DataFrame, set_aside: pd.DataFrame) -> Self:
        return cls(
            Extract.from_record(record["extract"], postings, set_aside),
            record["prices"] and PriceIndex.from_record(record["prices"]),
            record["rates"] and ExchangeRates.from_record(record["rates"]),
            record["regulatory"] and RegulatoryInputs.from_record(record["regulatory"]),
        )


@dataclass(eq=False)
class FinishedRun:
    """A completed run, as it comes back from the archive."""

    document: dict[str, Any]
    inputs: RunInputs

    @property
    def run_id(self) -> str:
        return self.document["run_id"]

    @cached_property
    def settings(self) -> Settings:
        return Settings.model_validate(self.document["details"]["settings"])

    def book(self) -> Book:
        return self.inputs.book(self.settings)

    def snapshot(self) -> Snapshot:
        """This run as one side of a comparison."""
        entity, cells = self.document["entity"], self.document["cells"]
        by_cell = {Cell(cell["business_line"], cell["event_type"]): cell["capital_at_risk"] for cell in cells}
        return Snapshot(
            self.book(), Model.from_dict(entity), self.settings, entity["capital_at_risk"], by_cell
        )
