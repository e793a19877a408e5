"""How a run relates to those before it: the last figures, and the accepted history of extracts."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from opcap.core.arrays import MONTH
from opcap.core.notes import Note
from opcap.core.sample import DAYS_PER_YEAR
from opcap.core.wording import counted
from opcap.extracts.extract import Extract

#: Two readings of one file whose totals differ by more than this factor are in different units.
_OTHER_UNIT = 5


@dataclass(frozen=True)
class ExtractContent:
    """One file or sheet of losses, known by its content and not by its name."""

    name: str
    sha256: str
    sheet: str | None
    #: The sum of its amounts as they were read. Runs before document format 3 did not record it.
    total: float | None = None

    @classmethod
    def of(cls, extract: Extract) -> tuple[Self, ...]:
        totals = extract.postings.groupby("file", observed=True)["amount"].sum()
        return tuple(
            cls(each.name, each.sha256, each.sheet, float(totals.get(each.name, 0)))
            for each in extract.sources
        )

    def matches(self, other: Self) -> bool:
        """The same bytes are other losses when they are read in another unit, such as cents."""
        if (self.sha256, self.sheet) != (other.sha256, other.sheet):
            return False
        if self.total is None or other.total is None:
            return True
        smaller, larger = sorted((abs(self.total), abs(other.total)))
        return larger <= _OTHER_UNIT * smaller


@dataclass(frozen=True)
class Provenance:
    """What a run in a home was built on, and who started it. Its standing is derived from this."""

    #: The files of losses that the run read itself.
    extracts: tuple[ExtractContent, ...] = ()
    #: The earlier runs whose extracts it took from the archive, oldest first.
    built_on: tuple[str, ...] = ()
    #: The person who started it by hand, where a name is known.
    started_by: str | None = None
    flow_run_id: str | None = None
    #: The run whose frozen model it used.
    frozen_run_id: str | None = None


@dataclass(frozen=True)
class Baseline:
    """The few figures of a completed run that the gates compare the next with."""

    run_id: str
    yearly_events: float
    yearly_total: float
    capital_at_risk: float
    largest_loss: float

    @classmethod
    def of(cls, document: Mapping[str, Any]) -> Self:
        window = document["data"]["window"]
        days = (dt.date.fromisoformat(window["end"]) - dt.date.fromisoformat(window["start"])).days + 1
        years = days / DAYS_PER_YEAR
        return cls(
            document["run_id"],
            window["events"] / years,
            window["adjusted_total"] / years,
            document["entity"]["capital_at_risk"],
            document["details"]["statistics"]["overall"]["largest"],
        )


@dataclass(frozen=True)
class Gap:
    """The months between the accepted history and an increment that would hold no loss."""

    #: As "2024-03".
    empty_months: tuple[str, ...]
    losses_expected: float

    @classmethod
    def between(cls, history: Extract, arrived: Extract) -> Self:
        known, new = (each.postings["date"].to_numpy().astype("datetime64[M]") for each in (history, arrived))
        last, newest = known.max(), new.max() if len(new) else known.max()
        empty = np.setdiff1d(np.arange(last + MONTH, newest), new)
        # Extracts dated by quarter or year have no losses in most months, so like is compared with like.
        calendar_months = known.astype(np.int64) % 12
        years = ((last - known.min()).astype(np.int64) + 1) / 12
        usual = np.bincount(calendar_months, minlength=12) / years
        if years < 1:
            usual = np.full(12, usual.mean())
        expected = usual[empty.astype(np.int64) % 12]
        return cls(tuple(empty[expected > 0].astype(str)), float(expected.sum()))


def staleness(as_of: dt.date, today: dt.date) -> list[Note]:
    """A note if a whole calendar month has passed since the history ends."""
    months = (today.year - as_of.year) * 12 + today.month - as_of.month - 1
    text = (
        f"The data is stale: the accepted history ends on {as_of}, and no extract has arrived for the "
        f"{counted(months, 'month')} since. The figures are as of that date; the time since is left out, "
        "not counted as free of losses. Drop a newer extract in the inbox."
    )
    return [Note("stale_data", text, "major")] if months > 0 else []
