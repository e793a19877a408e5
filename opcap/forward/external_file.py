"""Other banks' losses: in one money, scaled for size, and without the bank's own."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from opcap.core.errors import InputError
from opcap.core.formatting import percent, stated
from opcap.core.notes import Note
from opcap.core.wording import counted, listed
from opcap.extracts.extract import Extract
from opcap.extracts.reading import read_extract
from opcap.forward.settings import ForwardSettings
from opcap.losses.book import Book
from opcap.losses.building import build_book
from opcap.losses.conversion import reporting_currency
from opcap.losses.settings import LossSettings
from opcap.prices.index_reading import read_prices
from opcap.prices.rate_reading import read_rates
from opcap.prices.settings import PriceSettings
from opcap.tables.record import Recorded
from opcap.tables.source import SourceFile
from opcap.tables.words import spellings

_INCOME = ("source income", "gross income", "source gross income", "income", "revenue", "ingresos brutos")
_MOST_UNREADABLE = 0.02
#: Only the tail is used, so only the largest losses are archived.
_MOST_KEPT = 20_000


@dataclass(frozen=True)
class ExternalLosses(Recorded):
    source: SourceFile
    #: The largest scaled losses, each with the scaled amount from which its source's losses were collected.
    amounts: tuple[float, ...]
    thresholds: tuple[float, ...]
    #: How many losses there are in all, and how many of them were scaled for size.
    events: int
    scaled: int
    currency: str | None
    notes: tuple[Note, ...] = ()


def size_factors(source_income: np.ndarray, own_income: float, exponent: float) -> np.ndarray:
    """What each loss is multiplied by; 1 where its source's income is not known."""
    return np.nan_to_num((own_income / source_income) ** exponent, nan=1.0)


def read_external(
    path: Path, settings: LossSettings, options: ForwardSettings, own: Extract
) -> ExternalLosses:
    """The file is read as an extract is, but by none of the settings that describe the bank's own."""
    shared = settings.model_dump(include=set(PriceSettings.model_fields) - {"sheet", "currency"})
    currency = reporting_currency(own.postings["currency"], settings.currency, []) if settings.fx else None
    as_of = settings.as_of or own.postings["date"].max().strftime("%Y-%m")
    its = LossSettings(**shared, columns=options.external_columns, currency=currency, as_of=as_of, years=200)
    extract = read_extract(path, its)
    book = _book(extract, its)
    events = extract.rows_of(book.events[book.events["is_in_window"]])
    header = next(
        (name for name in events if spellings(name) & {key for one in _INCOME for key in spellings(one)}),
        None,
    )
    notes = [
        Note(note.code, f"External losses: {note.text}", "warning")
        for note in extract.notes
        if note.level != "info" and not (header and f'"{header}"' in note.text)
    ]
    is_own = _are_among(events, own)
    if is_own.any():
        text = f"Left out of the external losses as the bank's own: {counted(int(is_own.sum()), 'event')}."
        notes.append(Note("external_own_events", text, "info"))
    threshold = options.external_threshold or float(events["nominal_amount"].min())
    events = events[~is_own & (events["nominal_amount"] >= threshold)]
    income = _incomes(events, header)
    factors = size_factors(income, _own_income(income, options, notes), options.size_exponent)
    table = pd.DataFrame({"amount": events["amount"], "threshold": threshold * events["price_factor"]})
    table = table.mul(factors, axis=0).nlargest(_MOST_KEPT, "amount")
    source = extract.sources[0]
    return ExternalLosses(
        SourceFile(source.name, source.sha256, source.size),
        tuple(table["amount"].tolist()),
        tuple(table["threshold"].tolist()),
        len(events),
        int(np.count_nonzero(~np.isnan(income))) if options.size_exponent else 0,
        book.currency,
        tuple(notes),
    )


def _book(extract: Extract, settings: LossSettings) -> Book:
    name, quality = extract.sources[0].name, extract.quality
    if quality.missing_fields:
        raise InputError(
            f"The external losses in {name} have no column for the "
            f"{' or the '.join(quality.missing_fields)}. "
            "Name it in forward.external_columns."
        )
    if quality.unreadable_row_share > _MOST_UNREADABLE or extract.postings.empty:
        raise InputError(
            f"{percent(quality.unreadable_row_share)} of the external losses in {name} cannot be read, and "
            f"{len(extract.postings):,} can. Correct the others: {listed(quality.unreadable_examples, 3)}."
        )
    prices = read_prices(settings.cpi, settings, extract.countries) if settings.cpi else None
    rates = read_rates(settings.fx, settings, extract.currencies) if settings.fx else None
    book = build_book(extract, prices, rates, settings)
    if remedy := book.quality.missing_rate_remedy or book.quality.missing_price_remedy:
        raise InputError(f"The external losses in {name} cannot be adjusted. {remedy}")
    if not book.summary.window.events:
        raise InputError(
            f"{name} has no external loss up to the as-of date, {settings.as_of}. Give an earlier set."
        )
    return book


def _are_among(events: pd.DataFrame, own: Extract) -> np.ndarray:
    """Two of id, date and amount must agree, since two sources may well number their events alike."""
    theirs = events[["event_id", "date"]].assign(amount=events["booked_amount"].round(2))
    ours = own.postings[["event_id", "date"]].assign(amount=own.postings["amount"].round(2))
    ours = ours[ours["amount"] >= theirs["amount"].min()]
    found = np.zeros(len(events), bool)
    for pair in (["date", "amount"], ["event_id", "date"], ["event_id", "amount"]):
        known = pd.MultiIndex.from_frame(ours[pair].dropna())
        found |= pd.MultiIndex.from_frame(theirs[pair]).isin(known)
    return found


def _incomes(events: pd.DataFrame, header: str | None) -> np.ndarray:
    if header is None:
        return np.full(len(events), np.nan)
    income = pd.to_numeric(events[header], errors="coerce")
    if len(bad := events[events[header].notna() & ~income.between(1e-300, 1e300)]):
        first = bad.iloc[0]
        raise InputError(
            f'{first["file"]}, row {first["row"]}: {header} is "{first[header]}", and must be a number '
            "above zero. "
            "Correct it, or leave it blank where it is not known."
        )
    return income.to_numpy(float, na_value=np.nan)


def _own_income(income: np.ndarray, options: ForwardSettings, notes: list[Note]) -> float:
    """One factor on all losses leaves the shape as it is, so this matters only if some are not scaled."""
    known = income[~np.isnan(income)]
    if options.gross_income or not len(known) or not options.size_exponent:
        return options.gross_income or 1.0
    median = float(np.median(known))
    text = (
        "forward.gross_income is not set, so external losses are scaled to their median source, "
        f"{stated(median)}."
    )
    notes.append(Note("own_income_assumed", text, "info" if len(known) == len(income) else "warning"))
    return median
