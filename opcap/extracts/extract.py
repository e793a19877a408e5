"""The rows of one or more loss files: read and accounted for, but not yet merged or converted."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd
from pydantic import TypeAdapter

from opcap.core.errors import InputError
from opcap.core.jsonable import NOT_IN_JSON, to_jsonable
from opcap.core.notes import Note
from opcap.core.reprs import short_repr
from opcap.extracts.taxonomy import label_counts, relabelled

POSTING_TYPES = {
    "file": "category",
    "row": "int64",
    "event_id": "str",
    "date": "datetime64[s]",
    "amount": "float64",
    "gross_loss": "float64",
    "recovery": "float64",
    "insurance_recovery": "float64",
    "business_line": "category",
    "event_type": "category",
    "country": "category",
    "currency": "category",
    "weight": "float64",
}
POSTING_COLUMNS = tuple(POSTING_TYPES)
SET_ASIDE_TYPES = {"file": "str", "row": "int64", "reason": "str", "detail": "str"}


@dataclass(frozen=True)
class ExtractSource:
    """One file or sheet of an extract, and how it was read."""

    name: str
    sha256: str
    size: int
    sheet: str | None
    #: Rows under the header that are not blank.
    rows: int
    #: The header that each field was read from.
    columns: dict[str, str]


@dataclass(frozen=True)
class ExtractQuality:
    """The facts that the extract gate judges."""

    rows: int
    #: Rows that hold, or may hold, a loss but could not be read. Totals and zero amounts are not among them.
    unreadable_rows: int = 0
    unreadable_row_share: float = 0.0
    #: The share of the money on those rows, in the currency where it is highest.
    unreadable_money_share: float = 0.0
    #: The largest few such rows, each as "file row 7: reason (detail)".
    unreadable_examples: tuple[str, ...] = ()
    #: "date" and "amount", if some file has no column for them.
    missing_fields: tuple[str, ...] = ()
    missing_fields_remedy: str = ""
    #: Rows detected before they occurred, or booked before either.
    dates_out_of_order: int = 0
    non_basel_business_lines: tuple[str, ...] = ()
    non_basel_event_types: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Extract:
    """The rows of one or more loss files. Every row read is in `postings` or in `set_aside`.

    A posting is one amount booked on one date. Postings that share an event id make up one event.
    """

    #: `date` and `amount` (gross loss less direct recoveries) are never missing.
    postings: pd.DataFrame = field(metadata=NOT_IN_JSON)
    set_aside: pd.DataFrame = field(metadata=NOT_IN_JSON)
    sources: tuple[ExtractSource, ...]
    quality: ExtractQuality
    notes: tuple[Note, ...] = ()
    #: Ids whose every row was set aside as no loss. In an increment, they withdraw the earlier event.
    cleared_ids: tuple[str, ...] = ()

    __repr__ = short_repr

    def __post_init__(self) -> None:
        for name in ("date", "amount"):
            if name not in self.postings or self.postings[name].hasnans:
                raise InputError(f"Every posting of an Extract needs its {name}. Make one with read_extract.")

    @property
    def countries(self) -> tuple[str, ...]:
        return tuple(sorted(self.postings["country"].dropna().unique()))

    @property
    def currencies(self) -> tuple[str, ...]:
        return tuple(sorted(self.postings["currency"].dropna().unique()))

    def to_record(self) -> dict[str, Any]:
        """Everything but the two frames, as strict JSON."""
        return to_jsonable(self)

    @classmethod
    def from_record(cls, record: Mapping[str, Any], postings: pd.DataFrame, set_aside: pd.DataFrame) -> Self:
        """The extract again, from its record and its frames in their original row order."""
        return cls(
            with_types(postings, POSTING_TYPES),
            with_types(set_aside, SET_ASIDE_TYPES),
            TypeAdapter(tuple[ExtractSource, ...]).validate_python(record["sources"]),
            TypeAdapter(ExtractQuality).validate_python(record["quality"]),
            TypeAdapter(tuple[Note, ...]).validate_python(record["notes"]),
            tuple(record["cleared_ids"]),
        )


def unused_name(name: str, taken: set[str]) -> str:
    """Monthly files often share one name, and a row is identified by its file's name and its number."""
    options = (name, *(f"{name} ({copy})" for copy in range(2, len(taken) + 2)))
    return next(option for option in options if option not in taken)


def with_types(frame: pd.DataFrame, types: Mapping[str, str]) -> pd.DataFrame:
    """Exactly these columns with these types; an absent column is all missing."""
    frame = frame.reset_index(drop=True)
    columns = {}
    for name, kind in types.items():
        if name not in frame and kind == "category":
            columns[name] = pd.Series(pd.Categorical([], pd.Index([], dtype="str"))).reindex(frame.index)
        elif name not in frame:
            columns[name] = pd.Series(index=frame.index, dtype=kind)
        elif kind == "category":
            columns[name] = _sorted_categories(frame[name])
        else:
            columns[name] = frame[name].astype(kind)
    return pd.DataFrame(columns, copy=False)


def _sorted_categories(column: pd.Series) -> pd.Series:
    labels = column.astype("category")
    is_used, names = label_counts(labels).to_numpy() > 0, labels.cat.categories
    if is_used.all() and names.dtype == "str" and names.is_monotonic_increasing and not labels.cat.ordered:
        return labels
    return relabelled(
        labels, [str(name) if used else None for name, used in zip(names, is_used, strict=True)]
    )
