"""Writing out the periods that no cell states alone, and that only the rest of its column or row explains.

By itself 2020.1 may be January, October, a quarter or an amount, and "Feb" has no year.
"""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from opcap.prices.index import MONTHS_IN
from opcap.tables.dates import Span, part_of_year, spelling_of

_NUMERALS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")
_ROMAN = re.compile(r"(\d{4})?[ ./-]*([IVX]{1,4})[ ./-]*(\d{4})?", re.IGNORECASE)
_DECIMAL = re.compile(r"((?:19|20)\d\d)(?:[.,](\d+))?")
_CODED = re.compile(r"[^\W\d]+[-_. ]?(?:(?P<joined>\d{6})|(?P<year>\d{4})[-._M](?P<month>\d\d))")
_SHORTEST_RUN = 8
_MARKS: dict[Span, str] = {"month": "M", "quarter": "Q", "half-year": "H"}


def written_out(cells: list[str]) -> list[str]:
    """The same cells, with such periods in a spelling that stands alone."""
    texts = set(cells)
    spelt = _roman_months(texts) or _decimal_years(texts) or _coded_months(texts)
    return _with_years([spelt.get(cell, cell) for cell in cells])


def _roman_months(texts: set[str]) -> dict[str, str]:
    """Spell out months in Roman numerals. I to IV are quarters, unless higher numerals follow."""
    found = [one for one in map(_ROMAN.fullmatch, texts) if one and one[2].upper() in _NUMERALS]
    if len({one[2] for one in found}) <= 4:
        return {}
    return {one[0]: f"{one[1] or one[3] or ''}M{_NUMERALS.index(one[2].upper()) + 1:02}" for one in found}


def _decimal_years(texts: set[str]) -> dict[str, str]:
    found = [one for one in map(_DECIMAL.fullmatch, texts) if one]
    readings: list[tuple[Span, Callable[[str], int]]] = [
        ("month", lambda digits: int(digits.ljust(2, "0"))),  # A spreadsheet shows 2020.10 as 2020.1.
        ("quarter", lambda digits: int(digits or 0)),
        ("month", lambda digits: int(digits or 0)),
        ("month", _month_of_fraction),
    ]
    for span, part in readings:
        if spelt := _if_a_run(span, {one[0]: (int(one[1]), part(one[2] or "")) for one in found}):
            return spelt
    return {}


def _month_of_fraction(digits: str) -> int:
    """The month of a year with decimals.

    As R dates a series: 2020.083 is February. Some put the middle of the month, 2020.125.
    """
    halves = 24 * float(f"0.{digits}")
    return round(halves) // 2 + 1 if abs(halves - round(halves)) < 0.13 else 0


def _coded_months(texts: set[str]) -> dict[str, str]:
    """Spell out months that follow a prefix, as in VPIZR-202001, MO012020 and X2020.01."""
    found = {
        one[0]: one["joined"] or one["year"] + one["month"] for one in map(_CODED.fullmatch, texts) if one
    }
    year_first = {text: (int(digits[:4]), int(digits[4:])) for text, digits in found.items()}
    year_last = {text: (int(digits[2:]), int(digits[:2])) for text, digits in found.items()}
    return _if_a_run("month", year_first) or _if_a_run("month", year_last)


def _if_a_run(span: Span, parts: dict[str, tuple[int, int]]) -> dict[str, str]:
    """Years and parts of them count as periods if nearly all follow one another, which figures never do."""
    if not parts:
        return {}
    per_year = 12 // MONTHS_IN[span]
    valid = {
        text: (y, part) for text, (y, part) in parts.items() if 1900 <= y < 2100 and 0 < part <= per_year
    }
    steps = np.diff(sorted(year * per_year + part for year, part in valid.values()))
    regular = max((steps == step).sum() for step in {1, per_year // 4})
    if regular + 1 < max(_SHORTEST_RUN, 0.9 * len(parts)) or (steps == 0).any():
        return {}
    return {text: f"{year}{_MARKS[span]}{part:02}" for text, (year, part) in valid.items()}


def _with_years(cells: list[str]) -> list[str]:
    """The year is written once: with one of its months, or by itself ahead of them."""
    bare = {text: part for text in set(cells) if len(text) < 20 and (part := part_of_year(text))}
    if len(set(bare.values())) < 3:
        return cells
    dated = {
        text: (one.span, one.day_first)
        for text in set(cells) - bare.keys()
        if (one := spelling_of(text)) and one.day_first and re.search(r"[^\W\d]|^\d{4}$", text)
    }
    cells = list(cells)
    for span, mark in _MARKS.items():
        rows: list[tuple[int, int, float]] = []
        heading = np.nan
        for at, text in enumerate(cells):
            if text in bare and bare[text][0] == span:
                rows.append((at, bare[text][1], heading))
                heading = np.nan
            elif text in dated and dated[text][0] == span:
                rows.append((at, dated[text][1].month, dated[text][1].year))
            elif text in dated and dated[text][0] == "year":
                if rows and np.isnan(rows[0][2]):
                    break  # The years follow their months, as averages do, so they are no headings.
                heading = dated[text][1].year
        if len(rows) > 1 and not np.isnan([year for _, _, year in rows]).all():
            for (at, month, _), year in zip(rows, _years_between(rows), strict=True):
                cells[at] = f"{year}{mark}{(month - 1) // MONTHS_IN[span] + 1:02}"
    return cells


def _years_between(rows: list[tuple[int, int, float]]) -> list[int]:
    """The year turns wherever the months start again, oldest first or newest first."""
    _, months, years = np.array(rows).T
    steps = np.diff(months)
    direction = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
    turns = direction * np.cumsum([0, *(direction * steps < 0)])
    return (pd.Series(years - turns).ffill().bfill() + turns).astype(int).tolist()
