"""Reading exchange rates: a central bank's series, a column per currency, or a row per date and currency."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from opcap.core.arrays import Dates, Floats
from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.section import group_of
from opcap.prices.central_banks import Publication, date_position, figure_positions, published_rates, units_in
from opcap.prices.periods import series_pattern
from opcap.prices.rates import ExchangeRates, RateSeries
from opcap.prices.settings import PriceSettings
from opcap.tables.choices import read_dates
from opcap.tables.currencies import currency_codes, currency_named, rough_rates
from opcap.tables.dates import date_column
from opcap.tables.files import read_grids
from opcap.tables.grid import TextColumn
from opcap.tables.numbers import number_column, shared_mark
from opcap.tables.table import TextTable, find_table
from opcap.tables.words import fold, quoted

#: How much better one reading must fit the rough rates than the next, as a log ratio, to be beyond doubt.
_DECISIVE = 0.9
#: A rate that is never within this factor of the rough rate is implausible.
_PLAUSIBLE_FACTOR = 4.0
_UNIT_WORDS = {"tens": 1, "hundreds": 2, "thousands": 3, "hundre": 2, "tusen": 3}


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
    notes: list[Note] = []
    needed = set(currencies) & currency_codes() | ({settings.currency} if settings.currency else set())
    published = max(filter(None, map(published_rates, grids)), key=lambda one: len(one.grid), default=None)
    if published:
        quotes, base, is_per_base = _published_quotes(published, needed, settings, notes)
        # The file's own codes say what its rates are, whatever the settings for other files say.
        settings = settings.model_copy(update={"fx_base": None, "fx_quote": None})
    else:
        tables = (find_table(grid, _meaning) for grid in grids)
        table = max(tables, key=lambda table: (table.recognised, len(table)))
        quotes, base, is_per_base = _quotes(table, needed, settings, notes)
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
    notes += _implausible(source.name, base, series)
    return ExchangeRates(source, base, tuple(series), tuple(notes))


def _implausible(name: str, base: str, series: list[RateSeries]) -> list[Note]:
    """Rates that are far from their usual size, whatever the file and the settings say of them."""
    rough, notes = rough_rates(), []
    for one in (one for one in series if {one.currency, base} <= rough.keys()):
        usual, rates = rough[one.currency] / rough[base], np.array(one.rates)
        if np.abs(np.log(rates / usual)).min() > np.log(_PLAUSIBLE_FACTOR):
            is_inverse = np.abs(np.log(rates * usual)).min() < np.log(2)
            text = (
                f"The exchange rate of {one.currency} is not plausible: {name} was read as 1 {base} = "
                f"{rates[-1]:.6g} {one.currency}, where about {usual:.2g} is usual. "
            )
            if is_inverse:
                text += "It looks quoted the other way round: check --fx-quote."
            else:
                text += (
                    'Check --fx-base. If it is quoted per 100 units, write "100" beside the currency\'s code '
                    'or in a column "units".'
                )
            notes.append(Note("rate_implausible", text, "major"))
    return notes


def _without_units(label: str) -> str:
    """ "JPY" for "JPY100", "100 JPY" or "JPY (100)"."""
    found = re.fullmatch(r"(?:1[0,.' ]* ?)?([A-Za-z]{3})(?:[ _]?\(?1[0,.' ]*\)?)?", label)
    return found[1].upper() if found else label


def _meaning(header: str) -> str | None:
    if series_pattern("headers", "period").search(fold(header)) or re.search(
        r"\b(date|fecha|year)\b", fold(header)
    ):
        return "date"
    for role in ("currency", "counter", "base", "units", "multiplier"):
        if series_pattern("exchange", role).search(fold(header)):
            return role
    if _without_units(header) in currency_codes():
        return _without_units(header)
    if series_pattern("exchange", "rate").search(fold(header)) or _pair(header):
        return "rate"
    return named if len(header) > 3 and (named := currency_named(header)) in currency_codes() else None


def _codes_in(header: str) -> list[str]:
    words = re.sub(r"^([A-Z]{3})([A-Z]{3})$", r"\1 \2", re.sub(r"\d", "", header))
    return [word.upper() for word in fold(words).split() if word.upper() in currency_codes() - {"ALL", "TOP"}]


def _pair(header: str) -> tuple[str, str] | None:
    """The currency counted and the one it is counted per: "USD per EUR", or the market's "EURUSD"."""
    codes = _codes_in(header)
    if len(codes) != 2:
        return None
    return (codes[0], codes[1]) if re.search(r"\b(per|por)\b", fold(header)) else (codes[1], codes[0])


def _published_quotes(
    published: Publication, needed: set[str], settings: PriceSettings, notes: list[Note]
) -> tuple[pd.DataFrame, str | None, bool | None]:
    """Rates against the one currency that all the series share."""
    grid, top = published.grid, published.top
    headers = tuple(column[top - 1 : top].cells()[0] if top else "" for column in grid.columns)
    table = TextTable(grid, headers, tuple(column[top:] for column in grid.columns), top, 0)
    dates = _dates(
        table,
        published.dates,
        settings.day_first if published.day_first is None else published.day_first,
        notes,
    )
    frames: dict[tuple[str, str], pd.DataFrame] = {}
    for series in published.series:
        quotes = _checked(table, dates, {"": table.columns[series.position]}, may_be_empty=True)
        quotes["rate"] /= series.units
        quotes = quotes if series.rows is None else quotes[series.rows[quotes.index]]
        if published.last_of_day:
            times = table.columns[published.dates][quotes.index.to_numpy()].cells()
            quotes = quotes.iloc[np.argsort(times, kind="stable")].drop_duplicates("date", keep="last")
        counted, per = series.counted or "", series.per
        if published.last_of_day:
            per = settings.fx_currency or _brazilian_currency(grid.name, per, needed)
        if len(quotes):
            frames.setdefault((counted, per or ""), quotes)
    if not frames:
        raise InputError(f"{grid.name} has no exchange rates under its header. Export it again.")
    shared = set.intersection(*map(set, frames))
    if not shared:
        raise InputError(f"{grid.name} quotes against several base currencies. Keep the rates against one.")
    base = next(code for code in reversed(next(iter(frames))) if code in shared)
    is_per_base = any(per == base for _, per in frames)
    against_base = [
        quotes.assign(
            currency=per if counted == base else counted,
            rate=quotes["rate"] ** (1 if (per == base) == is_per_base else -1),
        )
        for (counted, per), quotes in frames.items()
    ]
    return pd.concat(against_base), base, is_per_base


def _brazilian_currency(name: str, implied: str | None, needed: set[str]) -> str:
    """The currency of a PTAX download, which does not name the one that was asked for."""
    others = needed - {"BRL"}
    if implied and (implied in others or not others):
        return implied
    if not implied and len(others) == 1 and others != {"USD"}:
        return others.pop()
    raise InputError(f"{name} does not say which currency its rates are of. Give it with --fx-currency.")


def _unnamed_quotes(
    table: TextTable, needed: set[str], settings: PriceSettings, notes: list[Note]
) -> tuple[pd.DataFrame, str | None, bool | None] | None:
    """One series that names no currency: the settings do, or else the extract's two currencies."""
    grid, dated = table.grid, date_position(table.grid)
    figures = figure_positions(grid, *dated) if dated else []
    if not dated or len(figures) != 1:
        return None
    stated = {code for code in (settings.fx_currency, settings.fx_base) if code}
    pair = stated if len(stated) == 2 else stated | needed
    if len(pair) != 2:
        raise InputError(
            f"{grid.name} has one series of rates and does not say of which currency. Give --fx-currency and "
            "--fx-base, and --fx-quote per_base if a rate is units of that currency per unit of the base, or "
            "in_base if it is the reverse."
        )
    free = sorted(pair - stated, key=lambda code: code != settings.currency)
    base = settings.fx_base or free[0]
    (currency,) = pair - {base}
    body = TextTable(grid, table.headers, tuple(column[dated[1] :] for column in grid.columns), dated[1], 0)
    quotes = _checked(
        body, _dates(body, dated[0], settings.day_first, notes), {currency: body.columns[figures[0]]}
    )
    if not settings.fx_currency:
        rough = rough_rates()
        size = abs(np.log(quotes["rate"].median()))
        if pair <= rough.keys() and abs(size - abs(np.log(rough[currency] / rough[base]))) > _DECISIVE:
            raise InputError(
                f"{grid.name} names no currency, and its figures do not look like rates between {base} and "
                f"{currency}. If they are, give --fx-currency {currency} --fx-base {base}."
            )
        text = (
            f"{grid.name} names no currency, and was taken to hold rates between {currency} and {base}, the "
            f"two that are needed. To confirm that, give --fx-currency {currency} --fx-base {base}."
        )
        notes.append(Note("rate_currency_assumed", text, "warning" if stated else "major"))
    return quotes, base, None


def _quotes(
    table: TextTable, needed: set[str], settings: PriceSettings, notes: list[Note]
) -> tuple[pd.DataFrame, str | None, bool | None]:
    """Rows of date, currency and rate; and the base and the direction, if the file states them."""
    roles: dict[str, int] = {}
    for position, header in enumerate(table.headers):
        roles.setdefault(_meaning(header) or "", position)
    if not table.header_rows and len(table.columns) == 3:
        roles = {"date": 0, "currency": 1, "rate": 2}
    wide = {code: at for code, at in roles.items() if code in currency_codes()}
    pairs = {at: pair for at, header in enumerate(table.headers) if (pair := _pair(header))}
    if "base" in roles and "counter" in roles:  # A rate is the price of the base in the quote currency.
        roles["currency"] = roles.pop("base")
    elif "rate" in roles and not wide and not pairs and (coded := _code_position(table)) is not None:
        roles.setdefault("currency", coded)
    if "date" not in roles or not (wide or pairs or {"currency", "rate"} <= roles.keys()):
        if unnamed := _unnamed_quotes(table, needed, settings, notes):
            return unnamed
        raise InputError(
            f"{table.grid.name} is not a table of exchange rates. It needs the columns date, currency and "
            f"rate, or a date and one column per currency code. Its columns are {quoted(table.headers)}."
        )
    dates = _dates(table, roles["date"], settings.day_first, notes)
    if {"currency", "rate"} <= roles.keys():
        return _long_quotes(table, roles, dates)
    if wide:
        quotes = _by_column(table, dates, wide)
        return quotes, None, False if any(units_in(table.headers[at]) > 1 for at in wide.values()) else None
    for side in (1, 0):
        if len(bases := {pair[side] for pair in pairs.values()}) == 1:
            quotes = _by_column(table, dates, {pair[1 - side]: at for at, pair in pairs.items()})
            # "USD/EUR" is written both ways round, so only "per" and the market's joined codes are trusted.
            is_clear = not any("/" in table.headers[at] for at in pairs)
            return quotes, bases.pop(), side == 1 if is_clear else None
    raise InputError(f"{table.grid.name} quotes against several base currencies. Keep the rates against one.")


def _code_position(table: TextTable) -> int | None:
    """A column of currency codes under a header that does not say so, as the Swiss National Bank's "D1"."""
    for position, column in enumerate(table.columns[:20]):
        labels = column.filled_sample().cells()
        if labels and np.mean([_without_units(label) in currency_codes() for label in labels]) > 0.7:
            return position
    return None


def _by_column(table: TextTable, dates: Dates, positions: dict[str, int]) -> pd.DataFrame:
    quotes = _checked(table, dates, {code: table.columns[at] for code, at in positions.items()})
    units = {code: units_in(table.headers[at]) for code, at in positions.items()}
    return quotes.assign(rate=quotes["rate"] / quotes["currency"].map(units))


def _row_units(table: TextTable, roles: dict[str, int]) -> Floats:
    """How many units of its currency each row's rate is the price of."""
    if "multiplier" in roles:
        texts, which = table.columns[roles["multiplier"]].distinct
        powers = [
            int(text) if re.fullmatch(r"\d", text) else _UNIT_WORDS.get(fold(text), 0) for text in texts
        ]
        units = 10.0 ** np.array(powers)[which]
    elif "units" in roles:
        units = np.nan_to_num(number_column(table.columns[roles["units"]]).read().values, nan=1)
    else:
        units = np.full(len(table), units_in(table.headers[roles["rate"]]))
    labels, which = table.columns[roles["currency"]].distinct
    return np.where(units > 1, units, np.array(list(map(units_in, labels)))[which])


def _dates(table: TextTable, position: int, day_first: bool | None, notes: list[Note]) -> Dates:
    """The file's own order wins, as --day-first may be meant for the extract."""
    header, column = table.headers[position], table.columns[position]
    stated = day_first if date_column(column).proven_day_first is None else None
    return read_dates(table.grid, {header: column}, stated, notes)[header][0]


def _long_quotes(
    table: TextTable, roles: dict[str, int], dates: Dates
) -> tuple[pd.DataFrame, str | None, bool | None]:
    quotes = _checked(table, dates, {"": table.columns[roles["rate"]]})

    def codes(role: str) -> np.ndarray:
        texts, which = table.columns[roles[role]].distinct
        return np.array([currency_named(_without_units(text)) or text.upper() for text in texts])[which][
            quotes.index
        ]

    quotes["currency"] = codes("currency")
    units = _row_units(table, roles)[quotes.index]
    quotes["rate"] /= units
    if any(re.search(r"\bdevku[am]\b", title) for title in table.titles):  # The Swiss National Bank's cubes.
        kinds = table.columns[1][quotes.index.to_numpy()]
        is_month_end = kinds.equals("M1") & kinds.equals("M0").any()
        return quotes[~is_month_end], "CHF", False
    for role in ("counter", "base"):
        if role in roles:
            bases = set(codes(role))
            if len(bases) == 1:
                is_denominator = "denom" in fold(table.headers[roles[role]])
                return quotes, str(bases.pop()), False if role == "counter" else is_denominator or None
            if role == "counter" and quotes["currency"].nunique() == 1:
                return quotes.assign(currency=codes(role)), str(quotes["currency"].iloc[0]), True
            raise InputError(
                f"{table.grid.name} quotes against {quoted(sorted(bases))}. Keep the rates against one."
            )
    header = fold(table.headers[roles["rate"]])
    if len(named := _codes_in(header)) != 1:
        return quotes, None, False if (units > 1).any() else None
    code = named[0].lower()
    if re.search(rf"\b(per|por) {code}\b", header):
        return quotes, named[0], True
    return (
        quotes,
        named[0],
        False if re.search(rf"\b(to|in|en) {code}\b|\b{code} (per|por)\b", header) else None,
    )


def _checked(
    table: TextTable, dates: Dates, columns: dict[str, TextColumn], *, may_be_empty: bool = False
) -> pd.DataFrame:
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
    if quotes.empty and not may_be_empty:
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
    typical, rough = rates.median(), rough_rates()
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
