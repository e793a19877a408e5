"""Reading exchange rates: a column per currency as the ECB has them, or rows of date, currency and rate."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from opcap.core.arrays import Dates
from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.section import group_of
from opcap.prices.periods import series_pattern
from opcap.prices.rates import ExchangeRates, RateSeries
from opcap.prices.settings import PriceSettings
from opcap.tables.choices import read_dates
from opcap.tables.currencies import currency_codes, currency_of
from opcap.tables.dates import date_column
from opcap.tables.files import read_grids
from opcap.tables.grid import Column
from opcap.tables.numbers import number_column, shared_mark
from opcap.tables.table import Table, find_table
from opcap.tables.words import fold, quoted, word_lists

#: How much better one reading must fit the rough rates than the next, as a log ratio, to be beyond doubt.
_DECISIVE = 0.9


def read_rates(
    path: Path | str, settings: PriceSettings | None = None, currencies: Iterable[str] = ()
) -> ExchangeRates:
    """Read exchange rates as a central bank publishes them.

    Args:
        path: The file.
        settings: The reporting currency; and `fx_base` and `fx_quote` where the file does not say.
        currencies: The extract's currencies. Only their rates are kept, or all if none is named.

    Returns:
        The rates against one base currency, with a note that shows which way round they were read.

    Raises:
        InputError: The file holds no rates, has two for one day, or does not say what they are rates of.
    """
    settings = group_of(settings, PriceSettings)
    source, grids = read_grids(path, encoding=settings.encoding)
    table = max(
        (find_table(grid, _meaning) for grid in grids), key=lambda table: (table.recognised, len(table))
    )
    notes: list[Note] = []
    quotes, base, is_per_base = _quotes(table, settings, notes)
    needed = set(currencies) | ({settings.currency} if settings.currency else set())
    base, is_per_base = _convention(source.name, quotes, base, is_per_base, needed, settings, notes)
    series = []
    for currency, rows in quotes.drop_duplicates().sort_values("date").groupby("currency"):
        if currency != base and (not needed or currency in needed):
            if rows["date"].duplicated().any():
                day = rows["date"][rows["date"].duplicated()].iloc[0]
                raise InputError(
                    f"{source.name} has different rates for {currency} on {day:%Y-%m-%d}. Keep one."
                )
            dates = tuple(rows["date"].to_numpy().astype("datetime64[D]").astype(str).tolist())
            series.append(
                RateSeries(currency, dates, tuple((rows["rate"] ** (1 if is_per_base else -1)).tolist()))
            )
    return ExchangeRates(source, base, tuple(series), tuple(notes))


def _meaning(header: str) -> str | None:
    if series_pattern("headers", "period").search(fold(header)) or re.search(
        r"\b(date|fecha|year)\b", fold(header)
    ):
        return "date"
    for role in ("currency", "counter", "base", "units"):
        if series_pattern("exchange", role).search(fold(header)):
            return role
    if header.upper() in currency_codes():
        return header.upper()
    return "rate" if series_pattern("exchange", "rate").search(fold(header)) or _pair(header) else None


def _codes_in(header: str) -> list[str]:
    words = re.sub(r"^([A-Z]{3})([A-Z]{3})$", r"\1 \2", header)
    return [word.upper() for word in fold(words).split() if word.upper() in currency_codes() - {"ALL", "TOP"}]


def _pair(header: str) -> tuple[str, str] | None:
    """The currency counted and the one it is counted per: "USD per EUR", or the market's "EURUSD"."""
    codes = _codes_in(header)
    if len(codes) != 2:
        return None
    return (codes[0], codes[1]) if re.search(r"\b(per|por)\b", fold(header)) else (codes[1], codes[0])


def _quotes(
    table: Table, settings: PriceSettings, notes: list[Note]
) -> tuple[pd.DataFrame, str | None, bool | None]:
    """Rows of date, currency and rate; and the base and the direction, if the file states them."""
    roles: dict[str, int] = {}
    for position, header in enumerate(table.headers):
        roles.setdefault(_meaning(header) or "", position)
    if not table.header_rows and len(table.columns) == 3:
        roles = {"date": 0, "currency": 1, "rate": 2}
    wide = {code: at for code, at in roles.items() if code in currency_codes()}
    pairs = {at: pair for at, header in enumerate(table.headers) if (pair := _pair(header))}
    if "base" in roles and "counter" in roles:
        roles["currency"] = roles.pop("counter")
    if "date" not in roles or not (wide or pairs or {"currency", "rate"} <= roles.keys()):
        raise InputError(
            f"{table.grid.name} is not a table of exchange rates. It needs the columns date, currency and "
            f"rate, or a date and one column per currency code. Its columns are {quoted(table.headers)}."
        )
    dates = _dates(table, roles["date"], settings, notes)
    if {"currency", "rate"} <= roles.keys():
        return _long_quotes(table, roles, dates)
    if wide:
        return _checked(table, dates, {code: table.columns[at] for code, at in wide.items()}), None, None
    for side in (1, 0):
        if len(bases := {pair[side] for pair in pairs.values()}) == 1:
            quotes = _checked(table, dates, {pair[1 - side]: table.columns[at] for at, pair in pairs.items()})
            # "USD/EUR" is written both ways round, so only "per" and the market's joined codes are trusted.
            is_clear = not any("/" in table.headers[at] for at in pairs)
            return quotes, bases.pop(), side == 1 if is_clear else None
    raise InputError(f"{table.grid.name} quotes against several base currencies. Keep the rates against one.")


def _dates(table: Table, position: int, settings: PriceSettings, notes: list[Note]) -> Dates:
    """The file's own order wins, as --day-first may be meant for the extract."""
    header, column = table.headers[position], table.columns[position]
    stated = settings.day_first if date_column(column).proven_day_first is None else None
    return read_dates(table.grid, {header: column}, stated, notes)[header][0]


def _long_quotes(
    table: Table, roles: dict[str, int], dates: Dates
) -> tuple[pd.DataFrame, str | None, bool | None]:
    quotes = _checked(table, dates, {"": table.columns[roles["rate"]]})

    def codes(role: str) -> np.ndarray:
        texts, which = table.columns[roles[role]].distinct
        return np.array([currency_of(text) or text.upper() for text in texts])[which][quotes.index]

    quotes["currency"] = codes("currency")
    if "units" in roles:  # As in "100 JPY".
        quotes["rate"] /= np.nan_to_num(number_column(table.columns[roles["units"]]).read().values, nan=1)[
            quotes.index
        ]
    for role in ("counter", "base"):
        if role in roles:
            bases = set(codes(role))
            if len(bases) == 1:
                return quotes, str(bases.pop()), False if role == "counter" else None
            if role == "counter" and quotes["currency"].nunique() == 1:
                return quotes.assign(currency=codes(role)), str(quotes["currency"].iloc[0]), True
            raise InputError(
                f"{table.grid.name} quotes against {quoted(sorted(bases))}. Keep the rates against one."
            )
    header = fold(table.headers[roles["rate"]])
    if len(named := _codes_in(header)) != 1:
        return quotes, None, None
    code = named[0].lower()
    if re.search(rf"\b(per|por) {code}\b", header):
        return quotes, named[0], True
    return (
        quotes,
        named[0],
        False if re.search(rf"\b(to|in|en) {code}\b|\b{code} (per|por)\b", header) else None,
    )


def _checked(table: Table, dates: Dates, columns: dict[str, Column]) -> pd.DataFrame:
    parsed = {code: number_column(column) for code, column in columns.items()}
    frames = []
    for code, column in parsed.items():
        rates = column.read(column.proven_mark or shared_mark(list(parsed.values())))
        is_bad = np.where(np.isnat(dates), rates.values > 0, rates.is_unreadable | (rates.values <= 0))
        if is_bad.any():
            row = int(is_bad.argmax())
            raise InputError(
                f"{table.grid.name}, row {row + table.first_row}: "
                f"{quoted(filter(None, (cells[row : row + 1].cells()[0] for cells in table.columns)), 6)} "
                "is not a date with a positive rate. Correct the row or remove it."
            )
        frames.append(pd.DataFrame({"date": dates, "currency": code, "rate": rates.values}).dropna())
    quotes = pd.concat(frames)
    if quotes.empty:
        raise InputError(f"{table.grid.name} has no exchange rates under its header. Export it again.")
    return quotes


def _convention(
    name: str,
    quotes: pd.DataFrame,
    base: str | None,
    is_per_base: bool | None,
    needed: set[str],
    settings: PriceSettings,
    notes: list[Note],
) -> tuple[str, bool]:
    """The base and the direction. What the file and the settings leave open, the rates' sizes tell."""
    rates = quotes.groupby("currency")["rate"]
    typical, rough = rates.median(), word_lists("opcap.prices", "series")["rough_rates"]
    base = settings.fx_base or base or next((code for code, rows in rates if (rows == 1).all()), None)
    is_per_base = is_per_base if settings.fx_quote is None else settings.fx_quote == "per_base"
    likely = dict.fromkeys([*filter(None, [settings.currency]), *sorted(needed), "EUR", "USD"])
    bases = [base] if base else [code for code in likely if code not in typical.index]
    if not bases:
        raise InputError(f"{name} does not say which currency its rates are against. Give it with --fx-base.")

    def misfit(reading: tuple[str, bool]) -> float:
        known = [
            code for code in typical.index if code in rough and reading[0] in rough and code != reading[0]
        ]
        expected = np.log([rough[code] / rough[reading[0]] for code in known]) * (1 if reading[1] else -1)
        return float(np.mean(np.abs(np.log(typical[known].to_numpy()) - expected))) if known else 0.0

    # A base that the extract needs, and that the table lacks, is far likelier than one that merely fits.
    readings = [(code, way) for code in bases for way in (True, False) if is_per_base in (None, way)]
    readings.sort(key=lambda one: misfit(one) + (0 if one[0] in needed or not needed else 0.5))
    if len(typical) > 20 and "EUR" in bases and is_per_base is not False and misfit(("EUR", True)) < 0.3:
        is_as_good = misfit(("EUR", True)) < misfit(readings[0]) + 0.1
        readings = [("EUR", True)] if is_as_good else readings
    base, is_per_base = readings[0]
    rivals = [misfit(one) for one in readings[1:] if one[0] == base or one[0] in needed]
    is_doubtful = bool(rivals) and min(rivals) - misfit(readings[0]) < _DECISIVE
    others = quotes[quotes["currency"] != base]
    shown = others[others["currency"].isin(needed)]
    if len(others):
        last = (shown if len(shown) else others).sort_values("date").iloc[-1]
        one, other = (base, last["currency"]) if is_per_base else (last["currency"], base)
        text = (
            f"Exchange rates: {name}, read as 1 {one} = {last['rate']:g} {other} on {last['date']:%Y-%m-%d}."
        )
        if is_doubtful:
            text += (
                " The file does not say which way round it is quoted; confirm with --fx-quote "
                f"{'per_base' if is_per_base else 'in_base'}, or give the other."
            )
        notes.append(Note("rate_convention", text, "major" if is_doubtful else "info"))
    return base, is_per_base
