"""The rows of one or more loss files: read and accounted for, but not yet merged or converted."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import TypeAdapter

from opcap.core.errors import InputError
from opcap.core.jsonable import NOT_IN_JSON, to_jsonable
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.extracts.record import Reading
from opcap.extracts.taxonomy import label_counts, relabelled
from opcap.tables.grid import Mask, TextColumn
from opcap.tables.numbers import number_column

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
    "kind": "category",
    "provision": "float64",
    "legal_entity": "category",
    "description": "str",
    "status": "category",
    "loss_type": "category",
    "threshold": "float64",
    "occurrence_date": "datetime64[s]",
    "detection_date": "datetime64[s]",
    "credit_related": "boolean",
    "other_cells": "str",
}
KINDS = ("insurance", "loss", "provision", "recovery", "release")
#: Between the cells of `other_cells`.
CELL_SEPARATOR = "\x1f"
POSTING_COLUMNS = tuple(POSTING_TYPES)
SET_ASIDE_TYPES = {"file": "str", "row": "int64", "reason": "str", "detail": "str"}


@dataclass(frozen=True)
class ColumnUse:
    """What became of one column of a file."""

    header: str
    #: None if it is not read.
    field: str | None
    #: Why, where the header alone does not say.
    remark: str = ""


@dataclass(frozen=True)
class ExtractSource(ShortRepr):
    """One file or sheet of an extract, and how it was read."""

    name: str
    sha256: str
    size: int
    sheet: str | None
    #: Rows under the header that are not blank.
    rows: int
    #: The header that each field was read from.
    columns: dict[str, str]
    all_columns: tuple[ColumnUse, ...] = ()
    #: The `[columns]` setting that gives this reading without anything being inferred.
    column_settings: dict[str, str] = field(default_factory=dict)
    #: The headers of the cells in each posting's `other_cells`.
    other_headers: tuple[str, ...] = ()
    #: None in an extract that an earlier release archived.
    reading: Reading | None = None
    #: How the file differs from the history's reading, in ways that could change its figures.
    differences: tuple[str, ...] = ()


@dataclass(frozen=True)
class SetAsideMoney:
    """The gross losses on the rows set aside for one reason, in one currency and month. Totals have none."""

    reason: str
    currency: str | None
    month: str | None
    amount: float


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
class Extract(ShortRepr):
    """The rows of one or more loss files. Every row read is in `postings` or in `set_aside`.

    A posting is one amount booked on one date. Postings that share an event id make up one event.
    """

    #: `date` and `amount` (gross loss, with provisions, less direct recoveries) are never missing. A row
    #: whose recovery or provision has a date of its own gives several postings, which follow one another.
    postings: pd.DataFrame = field(metadata=NOT_IN_JSON)
    set_aside: pd.DataFrame = field(metadata=NOT_IN_JSON)
    sources: tuple[ExtractSource, ...]
    quality: ExtractQuality
    notes: tuple[Note, ...] = ()
    #: Ids whose every row was set aside as no loss. In an increment, they withdraw the earlier event.
    cleared_ids: tuple[str, ...] = ()
    set_aside_money: tuple[SetAsideMoney, ...] = ()
    #: As an increment, its rows are added to their events and do not replace them.
    adds_postings: bool = False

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

    def rows(self) -> pd.DataFrame:
        """The postings under our field names, with the files' other columns under their own headers."""
        postings = self.postings.drop(columns="other_cells")
        return pd.concat([postings, self._under_headers(self.postings, set(postings))], axis=1)

    def rows_of(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A frame with a file and a row, such as a book's events, and the other columns of those rows."""
        firsts = self.postings[~continues_row(self.postings)]
        known, wanted = (pd.MultiIndex.from_frame(one[["file", "row"]]) for one in (firsts, frame))
        postings = firsts.iloc[known.get_indexer(wanted)].set_axis(frame.index)
        fields = postings[[name for name in postings if name not in frame and name != "other_cells"]]
        return pd.concat([frame, fields, self._under_headers(postings, {*frame, *fields})], axis=1)

    def _under_headers(self, postings: pd.DataFrame, taken: set[str]) -> pd.DataFrame:
        parts = []
        for source in self.sources:
            own = postings[postings["file"] == source.name] if len(self.sources) > 1 else postings
            cells = pc.split_pattern(pa.array(own["other_cells"]), CELL_SEPARATOR)
            columns = {header: own[name] for name, header in source.columns.items() if name in own}
            for place, header in enumerate(source.other_headers):
                values = pd.Series(pd.array(pc.list_element(cells, place), dtype="str"), own.index)
                name = (
                    header if header in source.columns.values() else unused_name(header, {*taken, *columns})
                )
                columns[name] = values.mask(values == "")
            subgroups = ((name, source.columns.get(name)) for name in ("sub_business_line", "sub_event_type"))
            columns |= {name: columns[header] for name, header in subgroups if header in columns}
            parts.append(
                pd.DataFrame({name: columns[name] for name in columns if name not in taken}, own.index)
            )
        others = pd.concat(parts).reindex(postings.index) if len(parts) > 1 else parts[0]
        headers = {header for source in self.sources for header in source.other_headers}
        headers -= {"sub_business_line", "sub_event_type"}
        return others.assign(**{name: _typed(others[name]) for name in others if name in headers})

    def to_record(self) -> dict[str, Any]:
        """Everything but the two frames, as strict JSON."""
        return to_jsonable(self)

    @classmethod
    def from_record(cls, record: Mapping[str, Any], postings: pd.DataFrame, set_aside: pd.DataFrame) -> Self:
        """The extract again, from its record and its frames in their original row order."""
        return cls(
            as_postings(postings),
            with_types(set_aside, SET_ASIDE_TYPES),
            TypeAdapter(tuple[ExtractSource, ...]).validate_python(record["sources"]),
            TypeAdapter(ExtractQuality).validate_python(record["quality"]),
            TypeAdapter(tuple[Note, ...]).validate_python(record["notes"]),
            tuple(record["cleared_ids"]),
            tuple(SetAsideMoney(**one) for one in record.get("set_aside_money", ())),
            record.get("adds_postings", False),
        )


def _typed(cells: pd.Series) -> pd.Series:
    """The cells as numbers, if all are. Codes with leading zeros or too many digits stay text."""
    if cells.dtype != "str" or not cells.count() or cells.str.contains(r"^(?:0\d|\d{16})").any():
        return cells
    column = TextColumn.of(pa.table({"cells": cells})["cells"])
    for part in (column.filled_sample(20), column):
        numbers = number_column(part).read()
        if numbers.is_unreadable.any() or part.matches(r"^\pL|[a-df-z]$").any():
            return cells
    return pd.Series(numbers.values, cells.index)


def as_postings(frame: pd.DataFrame) -> pd.DataFrame:
    """Exactly the columns of postings, with each one's kind as its amounts show it."""
    postings = with_types(frame.drop(columns="kind", errors="ignore"), POSTING_TYPES)
    amount, recovery, insurance, provision = (
        postings[name].to_numpy() for name in ("amount", "recovery", "insurance_recovery", "provision")
    )
    kinds = np.full(len(postings), KINDS.index("loss"), np.int8)
    kinds[(amount == provision) & (amount > 0)] = KINDS.index("provision")
    kinds[(amount == provision) & (amount < 0)] = KINDS.index("release")
    kinds[(amount == 0) & (np.abs(insurance) > 0) & ~(np.abs(recovery) > 0)] = KINDS.index("insurance")
    kinds[(amount == -recovery) & (amount != 0)] = KINDS.index("recovery")
    postings["kind"] = pd.Categorical.from_codes(kinds, pd.Index(KINDS, dtype="str"), validate=False)
    return postings


def continues_row(postings: pd.DataFrame) -> Mask:
    """The postings that come from the same row of a file as the one before."""
    rows, files = postings["row"].to_numpy(), postings["file"].array.codes
    continues = np.zeros(len(rows), bool)
    continues[1:] = (rows[1:] == rows[:-1]) & (files[1:] == files[:-1])
    return continues


def unused_name(name: str, taken: set[str]) -> str:
    """The name, numbered if it is taken. Monthly files often share a name, by which rows are known."""
    options = (name, *(f"{name} ({copy})" for copy in range(2, len(taken) + 2)))
    return next(option for option in options if option not in taken)


def with_types(frame: pd.DataFrame, types: Mapping[str, str]) -> pd.DataFrame:
    """Exactly these columns with these types; an absent column is all missing."""
    frame = frame.reset_index(drop=True)
    columns = {}
    for name, kind in types.items():
        if name not in frame and kind == "category":
            columns[name] = no_labels(len(frame))
        elif name not in frame and kind == "str":
            columns[name] = pd.Series(pd.array(pa.nulls(len(frame), pa.large_string()), dtype="str"))
        elif name not in frame:
            columns[name] = pd.Series(index=frame.index, dtype=kind)
        elif kind == "category":
            columns[name] = _sorted_categories(frame[name])
        else:
            columns[name] = frame[name].astype(kind)
    return pd.DataFrame(columns, copy=False)


def no_labels(rows: int) -> pd.Series:
    return pd.Series(pd.Categorical.from_codes(np.full(rows, -1, np.int8), pd.Index([], dtype="str")))


def _sorted_categories(column: pd.Series) -> pd.Series:
    labels = column.astype("category")
    is_used, names = label_counts(labels).to_numpy() > 0, labels.cat.categories
    if is_used.all() and names.dtype == "str" and names.is_monotonic_increasing and not labels.cat.ordered:
        return labels
    return relabelled(
        labels, [str(name) if used else None for name, used in zip(names, is_used, strict=True)]
    )


class Reason(StrEnum):
    TOTAL = "total row"
    HEADER = "repeated header"
    NOTE = "note or heading"
    BLANK = "blank amount"
    ZERO = "zero amount"
    NEGATIVE = "negative amount"
    RECOVERED = "fully recovered"
    DUPLICATE = "duplicate row"
    REPLACED = "replaced by a later file"
    NO_RATE = "no exchange rate"
    NO_COLUMN = "no date or amount column"
    MALFORMED = "malformed row"
    NO_DATE = "missing date"
    BAD_DATE = "unreadable date"
    BAD_AMOUNT = "unreadable amount"
    BAD_WEIGHT = "unreadable weight"
    NO_CURRENCY = "missing currency"
    FILTERED = "left out by where"
    NEAR_MISS = "near miss"
    REJECTED = "rejected"
    CANCELLED = "cancelled"
    MARKED_DUPLICATE = "marked as a duplicate"
    MARKED_NO_LOSS = "marked as no loss"
    TYPE_A = "loss type A: not among loss_types"
    TYPE_B = "loss type B: not in the income statement"
    TYPE_C = "loss type C: no loss"
    REPEATED_AMOUNT = "event's amount repeated"
    LATER = "booked after the as-of date"


#: A loss may be hidden in such a row.
UNREADABLE = (
    Reason.MALFORMED,
    Reason.NO_DATE,
    Reason.BAD_DATE,
    Reason.BAD_AMOUNT,
    Reason.BAD_WEIGHT,
    Reason.NO_CURRENCY,
)
#: Such a row says that there is no loss to count, so in an increment it withdraws its event.
NO_LOSS = (
    Reason.BLANK,
    Reason.ZERO,
    Reason.RECOVERED,
    Reason.FILTERED,
    Reason.NEAR_MISS,
    Reason.REJECTED,
    Reason.CANCELLED,
    Reason.MARKED_DUPLICATE,
    Reason.MARKED_NO_LOSS,
    Reason.TYPE_A,
    Reason.TYPE_B,
    Reason.TYPE_C,
)
