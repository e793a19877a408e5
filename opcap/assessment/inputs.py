"""All that a run is computed from, apart from its settings. The archive keeps it, so files need not stay."""

import datetime as dt
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from opcap.config.inputs import declared_inputs, named_files
from opcap.config.settings import Settings
from opcap.core.errors import InputError
from opcap.extracts.extract import Extract
from opcap.forward.adjustments import ForwardInputs
from opcap.forward.controls import Controls
from opcap.forward.external_file import ExternalLosses
from opcap.forward.internal import InternalData
from opcap.forward.policy_file import Policies
from opcap.forward.scenario_file import Scenarios
from opcap.losses.book import Book
from opcap.losses.building import build_book
from opcap.losses.exclusions import Exclusions
from opcap.prices.index import PriceIndex
from opcap.prices.rates import ExchangeRates
from opcap.regulatory.capital import check_currency
from opcap.regulatory.inputs import RegulatoryInputs
from opcap.tables.record import Recorded

Kind = TypeVar("Kind", bound=Recorded)


@dataclass(frozen=True, eq=False)
class RunInputs:
    """The extract, and the other inputs that were given, by their keys in `opcap.config.inputs`."""

    extract: Extract
    files: Mapping[str, Recorded] = field(default_factory=dict)

    def get(self, kind: type[Kind]) -> Kind | None:
        """The input of this type, if the run has one."""
        return next((each for each in self.files.values() if isinstance(each, kind)), None)

    def with_files(self, settings: Settings, *, only_first: bool = False) -> Self:
        """With the files that the settings name and that are not read yet, as they are now."""
        files = dict(self.files)
        for name, declared in declared_inputs(Settings).items():
            is_due = declared.key not in files and (declared.is_needed_first or not only_first)
            if is_due and any(named_files(value := getattr(settings, name))):
                files[declared.key] = declared.read(value, settings, self.extract)
        return replace(self, files=files)

    def book(self, settings: Settings) -> Book:
        """The events in one currency and one month's prices. This is the stage that adjusts."""
        book = build_book(
            self.extract, self.get(PriceIndex), self.get(ExchangeRates), settings, self.get(Exclusions)
        )
        if regulatory := self.get(RegulatoryInputs):
            check_currency(regulatory, settings.regulatory, book)
        return book

    def forward(self, internal: InternalData) -> ForwardInputs:
        """Those that look forward. A frozen model has its external losses weighed in already."""
        external = None if internal.frozen_dependence else self.get(ExternalLosses)
        return ForwardInputs(external, self.get(Scenarios), self.get(Controls), self.get(Policies))

    def price_factor(self, then: dt.date, now: dt.date) -> float:
        """The rise in prices between two months. With several countries, it is the losses' mean rise."""
        if (index := self.get(PriceIndex)) is None:
            return 1.0
        postings, logs, weights = self.extract.postings, [], []
        for series in index.series:
            months = np.minimum(np.array([then, now], "datetime64[M]"), series.last_month)
            if not np.isfinite(values := series.at(months)).all():
                raise InputError(
                    f"{index.source.name} has no index for {then:%Y-%m}, the month of the frozen model's "
                    "prices. Give one that reaches back to it."
                )
            logs.append(math.log(values[1] / values[0]))
            weights.append(1 + (postings["country"] == series.country).sum())
        return math.exp(np.average(logs, weights=weights))

    def sources(self) -> Iterator[tuple[str, Any]]:
        """Each file's role and description."""
        yield from (("extract", source) for source in self.extract.sources)
        for key, each in self.files.items():
            yield from (
                (key, source)
                for source in getattr(each, "sources", None) or [vars(each).get("source")]
                if source
            )

    def to_record(self) -> dict[str, Any]:
        """Strict JSON of everything but the extract's frames."""
        return {
            "extract": self.extract.to_record(),
            **{key: each.to_record() for key, each in self.files.items()},
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any], postings: pd.DataFrame, set_aside: pd.DataFrame) -> Self:
        kept = [each for each in declared_inputs(Settings).values() if record.get(each.key)]
        return cls(
            Extract.from_record(record["extract"], postings, set_aside),
            {each.key: each.kind.from_record(record[each.key]) for each in kept},
        )
