"""From an extract to the book: merge postings, convert currencies, adjust prices, and cut the window."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from opcap.core.arrays import Floats
from opcap.core.errors import InputError
from opcap.core.formatting import exact
from opcap.core.notes import Note
from opcap.core.sample import DAYS_PER_YEAR
from opcap.core.section import group_of
from opcap.core.wording import counted, listed
from opcap.extracts.combining import in_file_order, rows_set_aside
from opcap.extracts.extract import Extract, Reason, continues_row
from opcap.losses.book import EVENT_COLUMNS, Book, BookQuality, BookSummary, WindowSummary
from opcap.losses.collection import Collection, apply_thresholds
from opcap.losses.conversion import missing_rate_remedy, posting_factors, reporting_currency, set_aside_money
from opcap.losses.counting import CountedEvents, count_events
from opcap.losses.events import Grouping, event_descriptions, event_labels, group_postings, split_by_cell
from opcap.losses.exclusions import Exclusions
from opcap.losses.indexing import PriceFactors, adjusted_gap, price_factors, relative_gap
from opcap.losses.ledger import Ledger
from opcap.losses.settings import LossSettings
from opcap.losses.window import Window, choose_window, largest_left_out, nearly_empty_stretches
from opcap.prices.index import PriceIndex
from opcap.prices.rates import ExchangeRates
from opcap.tables.grid import Mask, Positions

_NO_WINDOW = Window(dt.date(1970, 1, 1), dt.date(1970, 1, 1), "day")
_SHARED_OUT = ("booked_amount", "nominal_amount", "amount", "insurance_recovery")


def build_book(
    extract: Extract,
    prices: PriceIndex | None = None,
    rates: ExchangeRates | None = None,
    settings: LossSettings | None = None,
    exclusions: Exclusions | None = None,
) -> Book:
    """Sum postings into events, convert and price-adjust them, and choose the window to model.

    A missing price or rate is not an error here: it is described in `quality`, for the gate to judge.

    Args:
        extract: The postings, from `read_extract`.
        prices: A price index. Without one, amounts stay in the money of their day.
        rates: Exchange rates, needed when the postings are in several currencies.
        settings: The window, the collection threshold and the reporting currency. With `as_of`, only the
            postings booked by then count.
        exclusions: Events that are left out of the regulatory figures, the model or both.

    Returns:
        The events, whose `sample()` is what a model is fitted to.

    Raises:
        InputError: The window starts after the last event, or an exclusion matches no event.
    """
    if not isinstance(extract, Extract):
        raise InputError(
            f"A book is built from an Extract, not a {type(extract).__name__}. Use read_extract."
        )
    settings, postings = group_of(settings, LossSettings), extract.postings
    notes = [note for table in (prices, rates) if table for note in table.notes]
    grouping = group_postings(postings)
    currency = reporting_currency(postings["currency"], settings.currency, notes)
    if exclusions:
        exclusions.check_against(extract)
    factors = posting_factors(postings, grouping, currency, rates, settings, notes)
    ledger = Ledger(
        extract, grouping, factors, settings, exclusions, set_aside_money(extract, currency, rates)
    )
    net = ledger.event_losses(~ledger.is_later)
    dated = grouping.dates[(net > 0) | np.isnan(net)]
    window = choose_window(dated, settings, notes) if len(dated) else _NO_WINDOW
    counted_events = count_events(ledger, net, window, notes)
    chosen, net, dates = counted_events.numbers, counted_events.losses, counted_events.dates
    ledger = replace(ledger, book_events=chosen, earlier=counted_events.earlier)

    is_used = (net > 0)[grouping.event] & ~ledger.is_later
    rows_used = int((is_used & ~continues_row(postings)).sum())
    converted = np.where(counted_events.is_counted, postings["amount"].to_numpy() * factors, 0.0)
    notes += _later_postings(ledger, is_used, window)
    countries = pd.Series(event_labels(postings["country"], grouping)[chosen])
    indexed = price_factors(
        dates, countries, prices if len(dates) else None, window, settings.accept_price_jumps, notes
    )
    events = _events(ledger, counted_events, indexed, window)
    notes += largest_left_out(events["nominal_amount"].to_numpy(), dates, window)
    collection = apply_thresholds(events, ledger, indexed.highest, notes)
    _apply_exclusions(events, ledger, notes)
    events, parts = _with_cells(events, split_by_cell(postings, grouping, converted), chosen, notes)
    set_aside = _set_aside(extract, grouping, net, ledger.is_later, notes)
    if rows_used > 3 * len(events):
        text = (
            f"{rows_used:,} rows share only {counted(len(events), 'event id')}. If that column does not "
            'identify events, give --column "event_id=".'
        )
        notes.append(Note("many_postings", text, "major" if rows_used > 10 * len(events) else "warning"))

    threshold = collection.lowest
    summary = _summary(ledger, events, set_aside, rows_used, window, currency, collection)
    in_events = float(events["nominal_amount"].sum())
    is_in_window = events["is_in_window"].to_numpy()
    unconverted = postings[counted_events.lacks_rate[grouping.event] & np.isnan(converted)]
    quality = BookQuality(
        modelled_events=summary.window.modelled_events,
        years=((window.as_of - window.start).days + 1) / DAYS_PER_YEAR,
        has_price_index=prices is not None,
        events_missing_price=int(np.isnan(indexed.factors[is_in_window]).sum()),
        missing_price_remedy=indexed.remedy,
        events_missing_rate=int(counted_events.lacks_rate.sum()),
        missing_rate_remedy=missing_rate_remedy(unconverted, currency, rates) if len(unconverted) else "",
        row_difference=summary.rows - summary.rows_used - summary.rows_merged - summary.rows_set_aside,
        nominal_difference=relative_gap(
            converted[is_used].sum(), in_events, np.abs(converted[is_used]).sum()
        ),
        parts_difference=relative_gap(parts["nominal_amount"].sum(), in_events),
        adjusted_difference=adjusted_gap(events, countries, prices, window),
        nearly_empty_stretches=nearly_empty_stretches(dates[collection.is_comparable], window),
        events_before_window=int((dates < np.datetime64(window.start)).sum()),
        events_after_as_of=int((dates > np.datetime64(window.as_of)).sum()),
    )
    return Book(
        events,
        parts,
        set_aside,
        window.start,
        window.as_of,
        currency,
        threshold,
        window.resolution,
        summary,
        quality,
        tuple(notes),
        ledger,
    )


def _later_postings(ledger: Ledger, is_used: Mask, window: Window) -> list[Note]:
    """Note the postings after the window's end, which count when no as-of date is stated."""
    is_after = is_used & (ledger.dates > np.datetime64(window.as_of))
    later = int((is_after & window.holds(ledger.grouping.dates)[ledger.event]).sum())
    text = (
        f"The model counts {counted(later, 'posting')} booked after {window.as_of}, the end of the last "
        "event's month. With --as-of, it sees only what was booked by that date."
    )
    return [Note("later_postings_counted", text, "info")] if later and ledger.settings.as_of is None else []


def _apply_exclusions(events: pd.DataFrame, ledger: Ledger, notes: list[Note]) -> None:
    left_out = {
        "by the exclusions file": ledger.is_excluded("model")[ledger.book_events],
        "as credit-related": ledger.is_credit_related("model")[ledger.book_events],
    }
    for why, is_out in left_out.items():
        if len(out := events[is_out & events["is_in_window"]]):
            events["is_modelled"] &= ~is_out
            largest = out.sort_values("amount", ascending=False)["event_id"].fillna("one without an id")
            text = (
                f"The model leaves out {counted(len(out), 'event')} {why}, of {exact(out['amount'].sum())} "
                f"in all: {listed(largest)}."
            )
            notes.append(Note("model_exclusions", text))


def _events(ledger: Ledger, events: CountedEvents, indexed: PriceFactors, window: Window) -> pd.DataFrame:
    postings, grouping, chosen = ledger.postings, ledger.grouping, events.numbers
    weights, nominal = postings["weight"].to_numpy(), events.losses[chosen]
    return pd.DataFrame(
        {
            **{name: postings[name].array.take(events.first) for name in ("event_id", "file", "row")},
            "date": events.dates.astype("datetime64[s]"),
            "legal_entity": event_labels(postings["legal_entity"], grouping)[chosen],
            "description": event_descriptions(postings, grouping).take(chosen),
            "booked_amount": np.abs(
                grouping.total(postings["amount"].to_numpy() * events.is_counted)[chosen]
            ),
            "nominal_amount": nominal,
            "price_factor": indexed.factors,
            "amount": nominal * indexed.factors,
            "insurance_recovery": grouping.total(ledger.insurance * events.is_counted)[chosen],
            "weight": np.nan_to_num(grouping.first_known(weights, ~np.isnan(weights))[chosen], nan=1.0),
            "is_in_window": window.holds(events.dates),
        },
        copy=False,
    )


def _with_cells(
    events: pd.DataFrame, shares: pd.DataFrame, chosen: Positions, notes: list[Note]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The events, each under the cell of its largest part, and the parts."""
    shares = shares.assign(event=pd.Index(chosen).get_indexer(shares["event"]))
    shares = shares[shares["event"] >= 0].sort_values("event", kind="stable", ignore_index=True)
    labels = ["business_line", "event_type"]
    if len(shares) == len(events):
        events = events.assign(**shares[labels])[list(EVENT_COLUMNS)]
        return events, events.assign(event=shares["event"])
    largest = shares.sort_values(["event", "share"], ascending=[True, False]).drop_duplicates("event")
    events = events.assign(**largest[labels].reset_index(drop=True))[list(EVENT_COLUMNS)]
    parts = events.take(shares["event"]).reset_index(drop=True).assign(**shares[[*labels, "event"]])
    parts[list(_SHARED_OUT)] = parts[list(_SHARED_OUT)].mul(shares["share"], axis=0)
    text = (
        f"{counted(int((largest['share'] < 1).sum()), 'event')} spread over several cells counted once for "
        "the bank, while each cell kept its part."
    )
    notes.append(Note("events_in_several_cells", text, "info"))
    return events, parts


def _set_aside(
    extract: Extract, grouping: Grouping, net: Floats, is_later: Mask, notes: list[Note]
) -> pd.DataFrame:
    """The extract's rows, and the postings of events that came to no loss or cannot be converted."""
    if (net > 0).all() and not is_later.any():
        return extract.set_aside
    postings, total = extract.postings, net[grouping.event]
    had_loss = grouping.total(np.fmax(postings["amount"], postings["gross_loss"]).to_numpy() > 0) > 0
    is_recovered = (total <= 0) & had_loss[grouping.event]
    reasons = {
        Reason.NO_RATE: np.isnan(total),
        Reason.RECOVERED: is_recovered,
        Reason.ZERO: (total == 0) & ~is_recovered,
        Reason.NEGATIVE: (total < 0) & ~is_recovered,
    }
    reasons = {reason: rows & ~is_later for reason, rows in reasons.items()} | {Reason.LATER: is_later}
    reasons = {reason: rows & ~continues_row(postings) for reason, rows in reasons.items()}
    if negative := int(reasons[Reason.NEGATIVE].sum()):
        text = (
            f"Set aside as gains: {counted(negative, 'negative amount')} with no loss under the same event "
            "id. Reversals of losses need that id to be netted."
        )
        notes.append(Note("negative_amounts", text))
    frames = [
        extract.set_aside,
        *(rows_set_aside(postings[rows], reason) for reason, rows in reasons.items()),
    ]
    return in_file_order(pd.concat(frames), [source.name for source in extract.sources])


def _summary(
    ledger: Ledger,
    events: pd.DataFrame,
    set_aside: pd.DataFrame,
    postings_used: int,
    window: Window,
    currency: str | None,
    collection: Collection,
) -> BookSummary:
    first_dates = ledger.grouping.dates[ledger.book_events]
    earlier = (ledger.postings["amount"].to_numpy() * ledger.factors)[ledger.earlier]
    is_in_window, is_modelled, has_dates = (
        events["is_in_window"],
        events["is_modelled"],
        window is not _NO_WINDOW,
    )
    return BookSummary(
        rows=ledger.extract.quality.rows,
        rows_used=len(events),
        rows_merged=postings_used - len(events),
        rows_set_aside=len(set_aside),
        events=len(events),
        total=float(events["nominal_amount"].sum() + np.nansum(earlier)),
        first_date=first_dates.min().item() if len(events) else None,
        last_date=first_dates.max().item() if len(events) else None,
        set_aside={
            reason: int(rows) for reason, rows in set_aside["reason"].value_counts().sort_index().items()
        },
        window=WindowSummary(
            start=window.start if has_dates else None,
            end=window.as_of if has_dates else None,
            events=int(is_in_window.sum()),
            adjusted_total=float(events["amount"][is_in_window].sum()),
            nominal_total=float(events["nominal_amount"][is_in_window].sum()),
            modelled_events=int(is_modelled.sum()),
            modelled_total=float(events["amount"][is_modelled].sum()),
        ),
        currency=currency,
        collection_threshold=collection.lowest,
        is_threshold_stated=collection.is_stated,
    )
