"""Columns of dates and periods in any usual spelling. The column, not the cell, decides their order."""

import datetime as dt
import re
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opcap.core.arrays import Dates
from opcap.tables.grid import Mask, Positions, TextColumn
from opcap.tables.words import fold, word_lists

Span = Literal["day", "month", "quarter", "half-year", "year"]
SPANS: tuple[Span, ...] = ("day", "month", "quarter", "half-year", "year")
#: Two-digit years up to this one are in the 2000s.
CENTURY_PIVOT = 45

_CLOCK = r"[T :_,-]+\d{1,2}[:h]\d\d(?::\d\d(?:[.,:]\d+)?)?|[ -]\d\d\.\d\d\.\d\d(?:[.,]\d+)?|T\d{6}"
_ZONE = r"(?: ?[AaPp]\.? ?[Mm]\.?)?(?: ?(?:Z|UTC|GMT|Uhr|hrs?|[A-Z]{1,3}T)\b)?(?: ?[-+]\d\d(?::?\d\d)?)?"
_TIME = f"(?:{_CLOCK}){_ZONE}"
_EPOCH, _NOT_A_DAY = dt.date(1970, 1, 1), np.iinfo(np.int64).min
_ISO_DAY = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_SERIAL = re.compile(r"^(\d{5})(?:[.,]\d+)?$")
_DAYS_TO_1904 = 1462
_PERIOD = r"(?P<period>0?0?[1-9]|0?1[0-6])"
_YEAR = r"(?:FY ?)?(?P<year>(?:19|20)\d\d)"
_POSTING_PERIODS = (
    re.compile(rf"(?P<mark>P ?)?{_PERIOD}[-./ ]+{_YEAR}", re.IGNORECASE),
    re.compile(rf"{_YEAR}(?:[-./ ]*(?P<mark>P ?)|[-./ ]+|(?=0\d\d$)){_PERIOD}", re.IGNORECASE),
    re.compile(rf"(?P<mark>)(?=0\d{{6}}$){_PERIOD}{_YEAR}"),
)
_FISCAL_YEAR = re.compile(
    r"(?P<mark>(?:FY|GJ|EJ|AF|fiscal(?: year)?)[ .'-]*)?(?P<first>(?:19|20)?\d\d)"
    r"(?: ?[-–/_] ?(?:FY ?)?(?P<second>(?:19|20)?\d\d))?(?P<suffix> ?FY)?",
    re.IGNORECASE,
)
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}


@dataclass(frozen=True)
class Spelling:
    """What one cell can mean: the first day of its period, under each order of its parts."""

    span: Span
    day_first: dt.date | None
    month_first: dt.date | None
    #: For 21-03-04, the reading that starts with the year.
    year_first: dt.date | None = None
    #: The text between the numbers, where their order is open.
    separator: str | None = None


@dataclass(frozen=True)
class DateColumn:
    """The distinct spellings of a column, so that it can be asked for its order and then read with one."""

    texts: list[str]
    spellings: list[Spelling | None]
    which: Positions
    is_missing: Mask
    has_fiscal_years: bool = False

    def example(self, day_first: bool, month_first: bool) -> tuple[int, str]:
        """How many cells can be read in exactly these ways, to differing dates; and the first of them."""
        chosen = [
            at
            for at, one in enumerate(self.spellings)
            if one
            and one.day_first != one.month_first
            and (one.day_first is not None, one.month_first is not None) == (day_first, month_first)
        ]
        if not chosen:
            return 0, ""
        return int(np.isin(self.which, chosen).sum()), self.texts[chosen[0]]

    @property
    def proven_day_first(self) -> bool | None:
        """The order that nearly all telling cells need; None if none tells, or they contradict each other."""
        days, months = self.example(True, False)[0], self.example(False, True)[0]
        return None if 20 * min(days, months) >= max(days, months) else days > months

    def read(self, day_first: bool) -> Dates:
        days = [one and (one.day_first if day_first else one.month_first) for one in self.spellings]
        counts = np.array(
            [day.toordinal() - _EPOCH.toordinal() if day else _NOT_A_DAY for day in days], np.int64
        )
        return counts.view("datetime64[D]").take(self.which)

    def spans(self) -> Positions:
        """Each cell's position in `SPANS`, or -1."""
        return np.array([SPANS.index(one.span) if one else -1 for one in self.spellings], np.int8).take(
            self.which
        )


def date_column(column: TextColumn, counts_from_1904: bool = False) -> DateColumn:
    texts = column.text
    if len(pc.unique(texts[:20_000])) > 5_000:  # Times of day: drop them first, or every cell is distinct.
        is_iso = pc.all(pc.match_substring_regex(texts, r"^(?:\d{4}-\d\d-\d\d[T ]\d\d:|$)")).as_py()
        texts = pc.utf8_slice_codeunits(texts, 0, 10) if is_iso else _without_time(texts)
    distinct, which = TextColumn(texts).distinct
    fiscal = _fiscal_years(distinct)
    explained = fiscal or _posting_periods(distinct) or _spelt_out(distinct)
    if counts_from_1904:
        explained = [_SERIAL.sub(lambda days: str(int(days[1]) + _DAYS_TO_1904), text) for text in explained]
    spellings = _with_year_order([spelling_of(text) for text in explained])
    return DateColumn(distinct, spellings, which, TextColumn.of(distinct).is_missing()[which], bool(fiscal))


def _without_time(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.replace_substring_regex(
        pc.replace_substring_regex(texts, r"^(\d{5})[.,]\d+$", r"\1"), _TIME, " "
    )


def _fiscal_years(texts: list[str]) -> list[str] | None:
    """FY2017/18, 2017-2018 or FY17 as 2017, if the column is of that kind. Alone, 2011-12 is December."""

    def year(text: str) -> str | None:
        found = _FISCAL_YEAR.fullmatch(text)
        if not found or not (found["mark"] or found["suffix"] or found["second"]):
            return None
        first = _year(found["first"])
        return str(first) if not found["second"] or int(found["second"]) % 100 == (first + 1) % 100 else None

    worded = [text for text in texts[:200] if re.search(r"\d", text)]
    years = [text for text in worded if year(text)]
    if len(years) < 0.8 * len(worded) or not years or (len(years) == 1 and spelling_of(years[0])):
        return None
    return [year(text) or text for text in texts]


def _posting_periods(texts: list[str]) -> list[str] | None:
    """A ledger's periods, such as 003.2024 or 2024-P03, as months. Closing periods 13 to 16 are December."""
    worded = [text for text in texts[:2000] if re.search(r"\d", text)]
    for pattern in _POSTING_PERIODS:
        found = list(filter(None, map(pattern.fullmatch, worded)))
        is_ledger = any(one["mark"] or len(one["period"]) == 3 or int(one["period"]) > 12 for one in found)
        is_monthly = sum(int(one["period"]) <= 12 for one in found) >= 0.6 * len(found)
        if is_ledger and is_monthly and len(found) >= 0.8 * len(worded):
            periods = ((text, pattern.fullmatch(text)) for text in texts)
            return [
                f"{one['year']}-{min(int(one['period']), 12):02}" if one else text for text, one in periods
            ]
    return None


def _spelt_out(texts: list[str]) -> list[str]:
    """Spell out digits that only their column explains: 210304 as a day, and 2021.1 as October."""
    sixes = [text for text in texts if len(text) == 6 and text.isdecimal()]
    days = sum(bool(_from_three([text[:2], text[2:4], text[4:]], "/")) for text in sixes[:500])
    months = sum(bool(_from_digits(text)) for text in sixes[:500])
    if len(sixes) >= max(10, 0.6 * len(texts)) and days >= 0.98 * len(sixes[:500]) > 1.2 * months:
        return [re.sub(r"^(\d\d?)(\d\d)(\d\d)$", r"\1/\2/\3", text) for text in texts]
    pointed = {text[5:] for text in texts[:5000] if len(text) < 8 and re.fullmatch(r"\d{4}\.\d\d?", text)}
    if {"01", "1"} <= pointed <= {f"{month:02}".rstrip("0") for month in range(1, 13)}:
        return [re.sub(r"^(\d{4}\.1)$", r"\g<1>0", text) for text in texts]
    # A spreadsheet takes 003.2020 for a number, and shows it as 3.202.
    if any(re.fullmatch(r"\d\d?\.20\d\d", text) for text in texts[:50]):
        return [re.sub(r"^(\d\d?\.20\d)$", r"\g<1>0", text) for text in texts]
    return texts


def _with_year_order(spellings: list[Spelling | None]) -> list[Spelling | None]:
    """Read 21-03-04 year first only if the other way round scatters the column over far more years."""
    short = [one for one in spellings if one and one.separator and one.year_first]
    if len(short) < max(10, 0.98 * sum(bool(one and one.separator) for one in spellings)):
        return spellings
    leading = {one.year_first.year for one in short if one.year_first}
    trailing = {day.year for one in short if (day := one.day_first or one.month_first)}
    if trailing and len(trailing) < 1.5 * len(leading):
        return spellings
    return [
        replace(one, day_first=one.year_first, month_first=one.year_first, separator=None)
        if one and one.separator
        else one
        for one in spellings
    ]


def spelling_of(text: str) -> Spelling | None:
    if match := _ISO_DAY.fullmatch(text):
        return _fixed("day", *map(int, match.groups()))
    text = re.sub(r" \([A-Za-z ]+\)$", "", text)  # JavaScript ends a date with the name of its zone.
    if len(text) > 60:
        return None
    if match := re.fullmatch(r"(\d{5})[.,]\d+|(\d+)(?:\.0)?", text):
        return _from_digits(match[1] or match[2])
    if re.fullmatch(r"(1[.,\s]9|2[.,\s]0)\d\d", text):  # A year, formatted like any number.
        return _from_digits(text[0] + text[2:])
    text = re.sub(rf"{_TIME}|\[\w+\]$", " ", text).strip()
    tokens = re.findall(r"\d+|[^\W\d]+", fold(text))
    names = [token for token in tokens if not token.isdecimal() and token not in _vocabulary("date_fillers")]
    numbers = [token for token in tokens if token.isdecimal()]
    if not numbers or text.startswith("-"):
        return None
    if names:
        return _from_words(names, numbers)
    if len(numbers) == 1:
        return _from_digits(numbers[0])
    if len(numbers) == 2:
        # 2020.5 is more likely an amount than May.
        return None if re.fullmatch(r"\d+[.,]\d|\d+,\d+", text) else _part_of_year("month", 1, numbers)
    return _from_three(numbers, re.sub(r"[\w\s]", "", text)[:1] or " ") if len(numbers) == 3 else None


def part_of_year(text: str) -> tuple[Span, int] | None:
    """The span and the first month of a period named without its year: "Feb", "M02", "Q3", "HALF2"."""
    spelling = spelling_of(f"2001 {text}") if re.search(r"[^\W\d]", text) else None
    if spelling and spelling.day_first and spelling.span not in ("day", "year"):
        return spelling.span, spelling.day_first.month
    return None


@cache
def _vocabulary(name: str) -> frozenset[str]:
    return frozenset(word_lists("opcap.tables", "vocabulary")[name].split())


@cache
def _months() -> dict[str, int]:
    lines = word_lists("opcap.tables", "vocabulary")["months"]
    return {name: number for number, line in enumerate(lines, 1) for name in line.split()}


def _date(year: int, month: int, day: int) -> dt.date | None:
    try:
        return dt.date(year, month, day) if 1700 <= year <= 2100 else None
    except (ValueError, OverflowError):
        return None


def _fixed(span: Span, year: int, month: int = 1, day: int = 1) -> Spelling | None:
    date = _date(year, month, day)
    return Spelling(span, date, date) if date else None


def _year(digits: str) -> int:
    return int(digits) if len(digits) != 2 else int(digits) + (2000 if int(digits) <= CENTURY_PIVOT else 1900)


def _from_digits(digits: str) -> Spelling | None:
    number, length = int(digits), len(digits)
    if length == 4:
        return _fixed("year", number)
    if length == 6:
        return _fixed("month", number // 100, number % 100)
    if length in (8, 12, 14) and digits[:2] in ("19", "20"):
        compact = _fixed("day", int(digits[:4]), int(digits[4:6]), int(digits[6:8]))
        if compact:
            return compact
    if length in (7, 8):
        padded = digits.zfill(8)
        return _from_three([padded[:2], padded[2:4], padded[4:]], "/")
    if length == 5 and number >= 10_000:  # Excel's count of days.
        day = dt.date(1899, 12, 30) + dt.timedelta(number)
    elif length in (9, 10, 12, 13):  # Seconds or milliseconds since 1970, as JSON exports have them.
        day = _EPOCH + dt.timedelta(seconds=number // (1000 if length > 10 else 1))
    else:
        return None
    return _fixed("day", day.year, day.month, day.day)


def _from_three(numbers: list[str], separator: str) -> Spelling | None:
    first, second, third = map(int, numbers)
    if len(numbers[0]) == 4:
        return _fixed("day", first, second, third)
    year = _year(numbers[2])
    day_first, month_first = _date(year, second, first), _date(year, first, second)
    year_first = _date(_year(numbers[0]), second, third) if len(numbers[2]) <= 2 else None
    if day_first or month_first or year_first:
        return Spelling("day", day_first, month_first, year_first, separator)
    return None


def _from_words(names: list[str], numbers: list[str]) -> Spelling | None:
    # In "mar., 3 ene 2023" the first name is a weekday.
    if names[-1] in _months() and names[:-1] in ([], ["mar"]):
        month = _months()[names[-1]]
        if len(numbers) == 1:
            return _fixed("month", _year(numbers[0]), month)
        day, year = reversed(numbers[:2]) if len(numbers[0]) == 4 else numbers[:2]
        return _fixed("day", _year(year), month, int(day)) if len(numbers) == 2 else None
    numbers = numbers + [_ROMAN[name] for name in names if name in _ROMAN]
    names = [name for name in names if name not in _ROMAN] or ["q"]
    if names == ["m", "d"] and len(numbers) == 3:
        return _fixed("day", *map(int, numbers))
    if len(names) > 1 or len(numbers) != 2:
        return None
    if names[0] in ("m", "mm"):
        return _part_of_year("month", 1, numbers)
    if names[0] in _vocabulary("quarters"):
        return _part_of_year("quarter", 3, numbers)
    return _part_of_year("half-year", 6, numbers) if names[0] in _vocabulary("half_years") else None


def _part_of_year(span: Span, months: int, numbers: list[str]) -> Spelling | None:
    year, part = numbers if len(numbers[0]) == 4 else reversed(numbers)
    is_whole_year = len(year) == 4 or (span != "month" and len(year) == 2)
    return (
        _fixed(span, _year(year), (int(part) - 1) * months + 1) if is_whole_year and len(part) < 3 else None
    )
