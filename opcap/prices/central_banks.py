"""Exchange-rate files whose series are known by a central bank's own code or layout."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from opcap.tables.currencies import currency_codes, currency_named
from opcap.tables.dates import date_column
from opcap.tables.grid import TextColumn, TextGrid
from opcap.tables.numbers import number_column
from opcap.tables.words import fold, word_lists

_TOP_ROWS = 120
_SAMPLED = 200


@dataclass(frozen=True)
class PublishedSeries:
    """A column of rates: units of `counted` per unit of `per`. None where the file does not say."""

    position: int
    counted: str | None
    per: str | None
    #: The rows that it is on, if not all.
    rows: np.ndarray | None = None
    #: How many units of `per` a rate is the price of.
    units: float = 1.0


@dataclass(frozen=True)
class Publication:
    """Where a file has its dates and its rates."""

    grid: TextGrid
    dates: int
    #: The grid's first row of rates.
    top: int
    series: tuple[PublishedSeries, ...]
    #: The order of day and month that its publisher uses.
    day_first: bool | None = None
    #: Rates of one day replace one another, as the bulletins of a trading day do.
    last_of_day: bool = False


def published_rates(grid: TextGrid) -> Publication | None:
    """The file's series, if a code, a header or the layout says what they are rates of."""
    if len(grid) < _TOP_ROWS < 10 * len(grid.columns) and any(
        column.matches(r"^RXI").sum() for column in grid.columns[:8]
    ):
        grid = _with_dates_down(grid)
    if not (dated := date_position(grid)):
        return None
    dates, top = dated
    if bulletin := _brazilian_bulletin(grid, dates, top):
        return bulletin
    above = grid.top_rows(top)[-_TOP_ROWS:]
    headers = [[row[at] for row in reversed(above) if row[at]][:12] for at in range(len(grid.columns))]
    names = [fold(cells[0]) if cells else "" for cells in headers]
    figures = figure_positions(grid, dates, top)
    if selling := [at for at in figures if re.fullmatch(r"((cotacao|taxa) ?(de )?)?venda", names[at])]:
        return None if _names_currencies(grid, top) else _brazilian_api(grid, dates, top, selling[0], names)
    series = _series_by_row(grid, top, figures)
    if not series and not _names_currencies(grid, top):
        for at in figure_positions(grid, dates, top, or_whole=True):
            named = (
                PublishedSeries(at, *pair, units=units_in(one))
                for one in headers[at]
                if (pair := pair_named(one))
            )
            series += islice(named, 1)
        series = series or _only_series(above, names, figures)
    is_latin = any(one.counted in ("COP", "MXN", "BRL") for one in series)
    is_latin &= bool(re.search("fecha|vigencia|^data$", names[dates]))
    # Banxico's English downloads put the month first.
    is_english = any(one.counted == "MXN" for one in series) and names[dates] == "date"
    is_english &= any(re.fullmatch(r"SF\d+", cell) for cells in headers for cell in cells)
    day_first = True if is_latin else False if is_english else None
    return Publication(grid, dates, top, tuple(series), day_first) if series else None


def _with_dates_down(grid: TextGrid) -> TextGrid:
    """Transpose an H.10 download that has a row for each series."""
    if not (date_column(TextColumn.of(list(grid.top_rows(1)[0]))).spans() >= 0).mean() > 0.3:
        return grid
    return TextGrid(
        grid.file, tuple(TextColumn.of(list(row)) for row in grid.top_rows(len(grid))), grid.sheet
    )


def _series_by_row(grid: TextGrid, top: int, figures: list[int]) -> list[PublishedSeries]:
    """One column of rates, and one that gives each row's series by its code."""
    for column in grid.columns[:20] if len(figures) == 1 else ():
        codes, which = column[top:].distinct
        if len(codes) < 200 and all(
            pairs := [pair_named(code) if " " not in code else None for code in codes]
        ):
            return [PublishedSeries(figures[0], *pair, which == at) for at, pair in enumerate(pairs) if pair]
    return []


def _only_series(above: list[tuple[str, ...]], names: list[str], figures: list[int]) -> list[PublishedSeries]:
    """One that its own header does not describe, but a title or the other headers do."""
    # Banxico's page of the dollar has three columns: as determined (FIX), as published, and for payments.
    is_banxico = any(re.search(r"\bdof\b|official gazette|for payments|to settle", name) for name in names)
    fix = [at for at in figures if re.search(r"^(date of )?determina[ct]ion|\bfix\b", names[at])]
    if fix and is_banxico:
        return [PublishedSeries(fix[0], "MXN", "USD")]
    pairs = {pair for row in above for cell in row if (pair := pair_named(cell))}
    pairs |= {("COP", "USD")} if any(re.fullmatch("vigencia ?desde", name) for name in names) else set()
    return [PublishedSeries(figures[0], *pairs.pop())] if len(figures) == len(pairs) == 1 else []


def pair_named(text: str) -> tuple[str, str] | None:
    """The currency counted and the one that it is counted per, by a series' code or by its title."""
    lists = word_lists("opcap.prices", "series")
    countries, code = lists["federal_reserve_countries"], text.strip().upper()
    if found := re.fullmatch(r"(?:DEX|AEX|EX)([A-Z]{2})([A-Z]{2})(?:_\d{8})?", code):  # FRED
        return _both(countries.get(found[1]), countries.get(found[2]))
    if found := re.search(r"\bRXI(\$US)?_N\.[A-Z]\.([A-Z]{2})$", code):  # H.10
        return _both("USD", countries.get(found[2])) if found[1] else _both(countries.get(found[2]), "USD")
    if found := re.fullmatch(r"FX[MA]?([A-Z]{3})([A-Z]{3})(?:\.V)?", code):  # The Bank of Canada
        return _both(found[2], found[1])
    if found := re.search(r"\bEXR\.[A-Z]\.([A-Z]{3})\.([A-Z]{3})\.SP00", code):  # The ECB
        return _both(found[1], found[2])
    if code in lists["banxico_series"]:
        return "MXN", lists["banxico_series"][code]
    words = fold(text)
    if re.search(r"\btc?rm\b|representativa del mercado", words):
        return "COP", "USD"
    if re.search(r"\bptax\b|taxa de cambio livre dolar americano", words) and not re.search(
        r"\beuro?\b", words
    ):
        return "BRL", "USD"
    is_mexican = re.search(
        r"\bfix\b|solventar obligaciones|settle (liabilities|obligations)|\be u a\b", words
    )
    if is_mexican and re.search(r"pesos? p[oe]r (u ?s )?doll?ar", words):
        return "MXN", "USD"
    if found := re.search(r"((?:\w+ ){1,3})(?:per|por|par|pro|je|to one) (?:10* )?((?:\w+ ?){1,3})", words):
        return _both(currency_named(found[1].strip()), currency_named(found[2].strip()))
    return None


def units_in(text: str) -> float:
    """The 100 of "JPY100", "100 JPY" or "francs per 100 yen"; otherwise 1."""
    found = re.search(r"(?<![\d.,=])(?<!= )1(?:[,.' ]?0){1,5}(?![\d.,])", text)
    return float(re.sub(r"\D", "", found[0])) if found else 1.0


def _both(counted: str | None, per: str | None) -> tuple[str, str] | None:
    is_pair = counted != per and {counted, per} <= currency_codes()
    return (counted, per) if counted and per and is_pair else None


def date_position(grid: TextGrid) -> tuple[int, int] | None:
    """The column that dates the rates, and the row where they start. Of a first and a last day, the first."""
    found = []
    for position, column in enumerate(grid.columns[:12]):
        top = column[: _TOP_ROWS + _SAMPLED]
        is_date = (date_column(top).spans() >= 0) & top.matches(
            r"^\d{4}$|^\d{6,8}$|\d[-/ ]\w|\w[-/ ]\d|\d\.\d+\.\d"
        )
        is_date &= ~top.matches(r"^\d[\d ]*[.,]\d+$| - ")
        # A date among the notes above a table stands alone.
        starts = np.flatnonzero(is_date & np.append(is_date[1:], True))
        if len(starts) and is_date[starts[0] :].mean() > 0.5:
            header = fold(column[max(starts[0] - 1, 0) : starts[0]].text.to_pylist()[0]) if starts[0] else ""
            is_other = bool(re.search(r"hasta|\bto\b|end|until|realtime|\b(ano|year)\b", header))
            found.append((is_other, position, int(starts[0])))
    return min(found)[1:] if found else None


def figure_positions(grid: TextGrid, dates: int, top: int, *, or_whole: bool = False) -> list[int]:
    """The columns of numbers beside the dates, without counters and parts of the date."""
    positions = []
    for position, column in enumerate(grid.columns):
        sample = column[top:].filled_sample(_SAMPLED)
        if position != dates and len(sample) and number_column(sample).read().is_unreadable.mean() < 0.5:
            positions += [position] if or_whole or sample.matches(r"\d[.,]\d").any() else []
    return positions


def _names_currencies(grid: TextGrid, top: int) -> bool:
    """Rows of several currencies, whose rates no header can describe alone."""
    samples = (set(column[top : top + 50_000].distinct[0]) for column in grid.columns[:20])
    return any(len(cells & currency_codes()) > 1 for cells in samples)


def _brazilian_bulletin(grid: TextGrid, dates: int, top: int) -> Publication | None:
    """PTAX without a header: date, number, A or B, currency, buying and selling rate, and two parities."""
    if (
        dates != 0
        or len(grid.columns) < 6
        or not grid.columns[2][top:].filled_sample().matches("^[AB]$").all()
    ):
        return None
    codes, which = grid.columns[3][top:].distinct
    if not set(codes) & currency_codes():
        return None
    series = (
        PublishedSeries(5, "BRL", code, which == at)
        for at, code in enumerate(codes)
        if code in currency_codes()
    )
    return Publication(grid, dates, top, tuple(series), day_first=True)


def _brazilian_api(grid: TextGrid, dates: int, top: int, selling: int, names: list[str]) -> Publication:
    """PTAX's selling rate. The file names no currency, but only the dollar has no parity other than 1."""
    parities = [at for at, name in enumerate(names) if "paridade" in name]
    is_dollar = all(np.nanmax(np.abs(_numbers(grid.columns[at][top:]) - 1)) == 0 for at in parities)
    closing = next(_closing_bulletins(grid, top), None)
    series = PublishedSeries(selling, "BRL", "USD" if is_dollar else None, closing)
    return Publication(grid, dates, top, (series,), day_first=True, last_of_day=True)


def _numbers(column: TextColumn) -> np.ndarray:
    return number_column(column).read().values


def _closing_bulletins(grid: TextGrid, top: int) -> Iterator[np.ndarray]:
    for column in grid.columns:
        if (is_closing := column[top:].matches("^Fechamento( PTAX)?$")).any():
            yield is_closing
