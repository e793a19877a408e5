"""Cells as the file has them, before anyone decides which row is the header."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.tables import bulk, limits

Mask = NDArray[np.bool_]
Positions = NDArray[np.integer]

_DASHES = ["-", "--", "---", "–", "—", "−", ".", "..", "...", "…", ":"]
_NOTHING = [
    *("n/a", "na", "n.a.", "n.a", "n/d", "nd", "n.d.", "n/e", "s/d", "k.a."),
    *("null", "(null)", "none", "nan", "nat", "nil", "<na>", "\\n"),
]
MISSING = pa.array(["", *_DASHES, *_NOTHING])
_IN_MISSING = r"[nk/–—−…]|--|\.\."
#: Control characters other than tabs and line ends, and the marks that reverse the direction of text.
_CONTROLS = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]"
_DIRECTION_MARKS = r"[\x{202a}-\x{202e}\x{2066}-\x{2069}]"


@dataclass(frozen=True)
class TextColumn:
    """Trimmed text without control characters, never null.

    Typed dates are written the ISO way and typed numbers with a point.
    """

    text: pa.ChunkedArray
    #: The cells that the file stored as numbers, whose point is therefore never a thousands separator.
    is_stored_number: Mask | None = None
    #: Each cell's currency, where a workbook shows several in this column through number formats alone.
    formatted_currencies: NDArray[np.object_] | None = None

    @classmethod
    def of(
        cls, text: Sequence[str] | pa.Array | pa.ChunkedArray, is_stored_number: Mask | None = None
    ) -> Self:
        if not isinstance(text, pa.ChunkedArray):
            text = pa.chunked_array([text], pa.string())
        text = text.fill_null("") if text.null_count else text
        text = text.cast(pa.string()) if pa.types.is_large_string(text.type) else text
        if bulk.may_have_controls(text) and bulk.occurs(text, f"{_CONTROLS}|{_DIRECTION_MARKS}"):
            text = pc.replace_substring_regex(text, _DIRECTION_MARKS, "")
            text = pc.replace_substring_regex(text, _CONTROLS, " ")
        return cls(pc.utf8_trim_whitespace(text) if bulk.may_be_padded(text) else text, is_stored_number)

    @classmethod
    def stacked(cls, columns: Sequence["TextColumn"]) -> Self:
        text = pa.chunked_array([chunk for column in columns for chunk in column.text.chunks], pa.string())
        return cls(text, np.concatenate([column.stored() for column in columns]))

    def __len__(self) -> int:
        return len(self.text)

    def __getitem__(self, rows: slice | Positions) -> Self:
        text = self.text[rows] if isinstance(rows, slice) else bulk.take(self.text, rows)
        stored, currencies = self.is_stored_number, self.formatted_currencies
        return type(self)(
            text, None if stored is None else stored[rows], None if currencies is None else currencies[rows]
        )

    def cells(self) -> list[str]:
        return self.text.to_pylist()

    def stored(self) -> Mask:
        return np.zeros(len(self), bool) if self.is_stored_number is None else self.is_stored_number

    def matches(self, pattern: str, needs: str | None = None) -> Mask:
        """The cells that match a regular expression.

        `needs` is an unanchored pattern that every match contains, and that most columns wholly lack.
        """
        if needs and not bulk.occurs(self.text, needs):
            return np.zeros(len(self), bool)
        return pc.match_substring_regex(self.text, pattern, ignore_case=True).to_numpy()

    def equals(self, text: str) -> Mask:
        return pc.equal(self.text, text).to_numpy()

    def is_missing(self) -> Mask:
        """The cells that are blank, a dash, "N/A" or the like."""
        lengths = pc.binary_length(self.text).to_numpy()
        is_short = lengths <= 6
        may_be_worded = (
            is_short.any() and not bulk.is_figures(self.text) and bulk.occurs(self.text, _IN_MISSING)
        )
        if not may_be_worded and not (lengths == 1).any():
            return lengths == 0
        is_short[is_short] = pc.is_in(pc.ascii_lower(self.text.filter(is_short)), MISSING).to_numpy()
        return is_short

    @cached_property
    def distinct(self) -> tuple[list[str], Positions]:
        """The different texts, and which of them each cell holds."""
        encoded = pc.dictionary_encode(self.text).combine_chunks()
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()

    def filled_sample(self, size: int = 200) -> Self:
        """Cells that are not missing, from all over the column."""
        filled = np.flatnonzero(~self.is_missing())
        return self[filled[:: max(1, len(filled) // size)]]


@dataclass(frozen=True)
class TextGrid:
    """One sheet or one file, blank rows included, so that positions give the row numbers a user sees."""

    file: str
    columns: tuple[TextColumn, ...]
    sheet: str | None = None
    #: The number of the top row: 0 where the names of the fields are not a row of the file.
    first_row: int = 1
    separator: str | None = None
    #: In separated text whose lines differ in length, the number of cells on each.
    widths: NDArray[np.int32] | None = None
    notes: tuple[Note, ...] = ()
    #: A workbook that counts its days from 1904, as Excel for Mac once did, and not from 1900.
    counts_from_1904: bool = False
    #: The names of all the workbook's sheets, whether they were read or not.
    sheets: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_cell_lengths(self.name, self.columns, self.first_row)

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    @property
    def name(self) -> str:
        return self.file if self.sheet is None else f'{self.file}, sheet "{self.sheet}"'

    def top_rows(self, count: int) -> list[tuple[str, ...]]:
        return list(zip(*(column[:count].cells() for column in self.columns), strict=True))


def check_cell_lengths(name: str, columns: Sequence[TextColumn], first_row: int) -> None:
    for column in columns:
        lengths = pc.binary_length(column.text)
        if (pc.max(lengths).as_py() or 0) > limits.CELL_BYTES:
            raise InputError(
                f"{name}, row {int(lengths.to_numpy().argmax()) + first_row}: a cell is longer than the "
                f"limit of {limits.CELL_BYTES:,} bytes. Look for a quotation mark that is never closed."
            )
