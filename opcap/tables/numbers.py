"""Columns of numbers in any usual format. The decimal mark is decided for the column, never for a cell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from opcap.core.arrays import Floats
from opcap.tables.currencies import currency_of
from opcap.tables.grid import Mask, TextColumn
from opcap.tables.words import word_lists

Mark = Literal[".", ","]
SMALLEST, LARGEST = 1e-30, 1e18

_PARTS = (
    r"^(?P<before>\D*?)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<exponent>[eE][-+]?\d{1,3})?(?P<after>\D*)$"
)
_WHOLE = r"(?:\d*|[1-9]\d{0,2}(?:[G' ]\d{3})+|[1-9]\d?(?:[G]\d\d)+[G]\d{3})"
_WELL_FORMED: dict[Mark, str] = {
    ".": "^" + _WHOLE.replace("G", ",") + r"(?:\.\d*)?$",
    ",": "^" + _WHOLE.replace("G", ".") + r"(?:,\d*)?$",
}
_LOOKALIKES = {"[−–—‐‑]": "-", "[’‘`]| \u0301": "'", "[\u200b-\u200f\u202a-\u202e]": ""}
_FLAG = re.compile(r"[a-z]{0,2}|\(\w\)|[*%]+|[a-z]/")


@dataclass(frozen=True)
class Numbers:
    #: NaN where a cell is missing or unreadable.
    values: Floats
    is_unreadable: Mask
    #: The currency written beside each number; None if the column has none.
    currencies: pd.Categorical | None = None


@dataclass(frozen=True)
class NumberColumn:
    """A column taken apart, so that it can be asked for its decimal mark and then read with one."""

    _plain: Floats
    _is_missing: Mask
    #: The mark that the cells prove, if they do.
    proven_mark: Mark | None = None
    #: A cell such as 1.234, which either mark can read, to different values.
    doubtful_cell: str | None = None
    #: Whether those cells stand among small whole numbers, as grouped thousands do.
    looks_grouped: bool = False
    _spelt: "_Spelt | None" = None

    @property
    def doubtful_mark(self) -> Mark:
        return "," if re.search(r"\d,\d", self.doubtful_cell or "") else "."

    def read(self, mark: Mark | None = None) -> Numbers:
        """The numbers, with this decimal mark: by default the proven one, or else the doubtful one."""
        values, currencies, is_missing = self._plain.copy(), None, self._is_missing
        if spelt := self._spelt:
            values[spelt.rows] = spelt.values(mark or self.proven_mark or self.doubtful_mark)
            currencies = spelt.currencies
        sizes = np.abs(values)
        values[(sizes >= LARGEST) | ((sizes < SMALLEST) & (sizes > 0))] = np.nan
        return Numbers(values, np.isnan(values) & ~is_missing, currencies)


@dataclass(frozen=True)
class _Spelt:
    """The cells that are text: their digits, and what stands around the digits."""

    rows: Mask
    digits: pa.ChunkedArray
    exponent: pa.ChunkedArray
    signs: Floats
    is_well_formed: dict[Mark, Mask]
    currencies: pd.Categorical | None

    def values(self, mark: Mark) -> Floats:
        digits = pc.if_else(self.is_well_formed[mark], self.digits, None)
        for separator in ("," if mark == "." else ".", "'", " "):
            digits = pc.replace_substring(digits, separator, "")
        plain = pc.binary_join_element_wise(pc.replace_substring(digits, ",", "."), self.exponent, "")
        return plain.cast(pa.float64()).to_numpy() * self.signs


def number_column(
    column: TextColumn, *, stated: Mark | None = None, allow_flags: bool = False
) -> NumberColumn:
    """Take a column of numbers apart.

    `allow_flags` accepts the letters that statistical offices put after a figure, as in "101.2 p".
    """
    is_missing, is_stored = column.is_missing(), column.stored()
    is_text = ~is_missing & ~is_stored
    if stated != "," and (plain := _plain_numbers(column, is_missing, is_text)):
        return plain
    values = np.full(len(column), np.nan)
    values[is_stored & ~is_missing] = (
        column.text.filter(is_stored & ~is_missing).cast(pa.float64()).to_numpy()
    )
    if not is_text.any():
        return NumberColumn(values, is_missing)

    text = _normalised(column.text.filter(is_text))
    parts = pc.extract_regex(text, _PARTS)
    before, digits, exponent, after = (pc.struct_field(parts, part) for part in range(4))
    # "1.234,-" is a whole amount, not a negative one.
    after = pc.if_else(
        pc.match_substring_regex(digits, "[.,]$"), pc.replace_substring_regex(after, "^--?", ""), after
    )
    surroundings, which = TextColumn(pc.binary_join_element_wise(before, after, "0").fill_null("?0")).distinct
    meanings = [_surrounding(around, allow_flags) for around in surroundings]
    signs = np.array([sign for sign, _ in meanings])[which]
    currencies = None
    if any(code for _, code in meanings):
        named = pd.Categorical([code for _, code in meanings])
        codes = np.full(len(column), -1, np.int16)
        codes[is_text] = named.codes[which]
        currencies = pd.Categorical.from_codes(codes, named.categories)
    # Accounting formats write zero as a dash beside the currency sign.
    is_missing = is_missing.copy()
    is_missing[is_text] = TextColumn(text).matches(r"^(?:[$€£¥] *-+|-+ *[$€£¥]|: [a-z]+)$")

    cells = TextColumn(digits.fill_null("?"))
    fits = {mark: cells.matches(pattern) & ~np.isnan(signs) for mark, pattern in _WELL_FORMED.items()}
    is_doubtful = fits["."] & fits[","] & cells.matches("[.,]")
    is_whole = fits["."] & fits[","] & ~is_doubtful & ~cells.matches("^0+$")
    has_exponent = ~TextColumn(exponent.fill_null("")).equals("")
    for mark in fits:  # Nobody groups the digits of 1.234e5.
        fits[mark] &= ~(is_doubtful & has_exponent & ~cells.matches(f"[{mark}]"))
    is_doubtful &= ~has_exponent
    doubtful = cells[np.flatnonzero(is_doubtful)]
    return NumberColumn(
        values,
        is_missing,
        _proven_mark(cells, fits, len(doubtful)),
        text[int(is_doubtful.argmax())].as_py() if len(doubtful) else None,
        _looks_grouped(doubtful, cells[np.flatnonzero(is_whole)]),
        _Spelt(is_text, digits, exponent, signs, fits, currencies),
    )


def shared_mark(columns: Sequence[NumberColumn]) -> Mark | None:
    """The mark that neighbouring columns prove, if they agree."""
    marks = {column.proven_mark for column in columns} - {None}
    return marks.pop() if len(marks) == 1 else None


def _plain_numbers(column: TextColumn, is_missing: Mask, is_text: Mask) -> NumberColumn | None:
    """The common case, in one cast: numbers as a program writes them, and no doubt about the point."""
    try:
        text = pc.if_else(is_missing, None, column.text) if is_missing.any() else column.text
        values = text.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    pointed = np.flatnonzero(is_text & (values != np.floor(values)))
    if not len(pointed):  # Only whole numbers, but perhaps written as 12.000.
        pointed = np.flatnonzero(is_text & column.matches(r"\.", needs=r"\."))
    if not len(pointed):
        return NumberColumn(values, is_missing)
    sample = column[pointed[:: max(1, len(pointed) // 1000)]]
    is_doubtful = sample.matches(r"^[-+]?[1-9]\d{0,2}\.\d{3}$")
    return NumberColumn(values, is_missing, ".") if is_doubtful.mean() < 0.9 else None


def _normalised(text: pa.ChunkedArray) -> pa.ChunkedArray:
    if not pc.all(pc.string_is_ascii(text)).as_py():
        # A superscript is a footnote mark, which normalising would turn into one more digit.
        text = pc.utf8_normalize(pc.replace_substring_regex(text, r"\p{No}", "?"), "NFKC")
        for lookalikes, plain in _LOOKALIKES.items():
            text = pc.replace_substring_regex(text, lookalikes, plain)
    return text


def _surrounding(around: str, allow_flags: bool) -> tuple[float, str | None]:
    """The signed multiple and the currency of a cell whose digits were replaced by one 0; else NaN."""
    before, _, after = around.partition("0")
    if allow_flags and _FLAG.fullmatch(after.strip().lower()):
        after = ""
    if before.strip(" '") == '="' and after == '"':
        return 1.0, None
    rest = f"{before.lstrip(chr(39))} {after}"
    negatives = 0
    if "(" in before and ")" in after:
        rest, negatives = rest.replace("(", " ", 1).replace(")", " ", 1), 1
    rest, minuses = re.subn(r"(?i)-|\bcr\b", " ", rest)
    rest = " ".join(re.sub(r"(?i)\+|\b(?:dr|db)\b", " ", rest).split())
    currency, size = currency_of(rest) if rest else None, 1.0
    if rest and not currency and not allow_flags:
        size, rest = _multiple(rest, after)
        currency = currency_of(rest) if rest else None
    if minuses > 1 or (rest and not currency):
        return np.nan, None
    return -size if negatives or minuses else size, currency


def _multiple(rest: str, after: str) -> tuple[float, str]:
    """What the "k" of 12k or the "Mio" of 1,5 Mio € multiplies by, and the words that are left."""
    for word, size in word_lists("opcap.tables", "vocabulary")["multiples"].items():
        if re.match(rf"(?i)\s*{word}", after):
            left = re.sub(rf"(?i)(?<![a-z]){word}\.?(?: (?:de|of)\b)?", " ", rest, count=1).strip()
            if not left or ((len(left) != 1 or not left.isalpha()) and currency_of(left)):
                return size, left
    return 1.0, rest


def _proven_mark(cells: TextColumn, fits: dict[Mark, Mask], doubtful: int) -> Mark | None:
    """The mark that most of the telling cells need. A stray 12,5 among many a 1,234 proves nothing."""
    telling: dict[Mark, Mask] = {".": fits["."] & ~fits[","], ",": fits[","] & ~fits["."]}
    mark = max(telling, key=lambda mark: int(telling[mark].sum()))
    count = int(telling[mark].sum())
    if not count or 2 * count == telling["."].sum() + telling[","].sum():
        return None if doubtful or not count else mark
    if count >= 0.02 * doubtful:
        return mark
    return mark if cells[np.flatnonzero(telling[mark])].matches(r"[.,]\d{3}").any() else None


def _looks_grouped(doubtful: TextColumn, whole: TextColumn) -> bool:
    """Whether cells such as 12,500 are grouped thousands, judging by whole numbers such as 950."""
    if not len(doubtful) or not len(whole) or whole.matches(r"\d{5}").any():
        return False
    return bool(doubtful.matches("0$").any()) or min(len(whole), len(doubtful)) >= 5
