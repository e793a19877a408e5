"""The adjusted gate: is the book whole, in one money, and long enough to model?"""

from functools import partial

import numpy as np
import pandas as pd

from opcap.assessment.gates.checks import Check, Gate, figure_check
from opcap.assessment.gates.rules import between, expect
from opcap.assessment.gates.tables import event_rows
from opcap.assessment.history import Baseline
from opcap.config.limits import GateLimits
from opcap.core.formatting import exact, number
from opcap.core.wording import counted, listed
from opcap.extracts.extract import Extract
from opcap.losses.book import Book

ROUNDING = 1e-9


def gate(extract: Extract, book: Book, limits: GateLimits, last: Baseline | None = None) -> Gate:
    """`last` is the run before, whose losses these should resemble."""
    quality, events = book.quality, book.events
    convertible = [
        figure_check(
            "rates_known",
            "Every event has an exchange rate",
            "fatal",
            quality.events_missing_rate,
            quality.missing_rate_remedy,
            at_most=0,
        ),
        Check(
            "prices_known",
            "Every event has a price index value",
            "fatal",
            events.loc[events["is_in_window"], ["file", "row", "price_factor"]],
            [expect("column_values_to_not_be_null", column="price_factor")],
            quality.missing_price_remedy,
        ),
    ]
    if quality.events_missing_rate or quality.events_missing_price:
        return Gate("adjusted", convertible)
    checks = [*convertible, *_event_checks(extract, book, limits), *_window_checks(book, limits)]
    if last and quality.modelled_events:
        checks += [_no_suspect_loss(book, limits, last), _steady(book, limits, last)]
    return Gate("adjusted", checks, partial(event_rows, extract, book))


def _event_checks(extract: Extract, book: Book, limits: GateLimits) -> list[Check]:
    quality, summary = book.quality, book.summary
    modelled = book.events.loc[book.events["is_modelled"], ["file", "row", "amount"]]
    differences = ("row_difference", "nominal_difference", "parts_difference", "adjusted_difference")
    netted = len(book.set_aside) - len(extract.set_aside)
    on_reading = extract.set_aside["reason"].value_counts()
    added = {reason: rows - on_reading.get(reason, 0) for reason, rows in summary.set_aside.items()}
    reasons = [f"{reason}: {rows:,}" for reason, rows in added.items() if rows]
    return [
        Check(
            "enough_events",
            f"There are at least {limits.min_events} events to model",
            "stop" if len(modelled) >= 2 else "fatal",
            modelled,
            [expect("table_row_count_to_be_between", min_value=limits.min_events)],
            f"A model needs {limits.min_events} events (gates.min_events), and this one would have "
            f"{quality.modelled_events:,}. "
            + (
                f"The extract has {summary.events:,}: widen the window with --years, --from or --as-of, or "
                "lower --threshold."
                if summary.events > quality.modelled_events
                else "Give a longer history of losses."
            ),
        ),
        Check(
            "reconciles",
            "Rows and totals reconcile with the extract",
            "stop",
            pd.DataFrame({"difference": [float(getattr(quality, name)) for name in differences]}),
            between("difference", -ROUNDING, ROUNDING),
            f"The book does not reconcile with the extract: {quality.row_difference} rows are unaccounted "
            f"for, and the totals differ by {quality.nominal_difference:.2g} (nominal), "
            f"{quality.parts_difference:.2g} (by cell) and {quality.adjusted_difference:.2g} (adjusted). "
            "Look for huge amounts that cancel; otherwise report this.",
        ),
        Check(
            "losses_positive",
            "Every modelled loss is positive and finite",
            "fatal",
            modelled,
            between("amount", 1e-300),
            "{count} of the adjusted losses are not positive, finite amounts. Check the price index and "
            "the rates.",
        ),
        Check(
            "no_events_set_aside",
            "No event is set aside once its rows are added up",
            "warning",
            book.set_aside,
            [expect("table_row_count_to_be_between", max_value=len(extract.set_aside))],
            f"Adding up each event's rows set aside {counted(netted, 'more row')} ({listed(reasons)})"
            f"{_money_set_aside(book)}.",
        ),
    ]


def _money_set_aside(book: Book) -> str:
    """The gross losses and the reductions on the postings that are in no event of the book."""
    if (ledger := book.ledger) is None:
        return ""
    is_out = np.ones(len(ledger.grouping.first), bool)
    is_out[ledger.book_events] = False
    is_aside = is_out[ledger.event] | ledger.is_later
    gross, back = ledger.gross[is_aside], ledger.recovery[is_aside].sum()
    sums = {"losses": gross[gross > 0].sum(), "recoveries and reductions": back - gross[gross < 0].sum()}
    shown = [f"{exact(total)} of {name}" for name, total in sums.items() if total]
    return f", with {' and '.join(shown)}" if shown else ""


def _window_checks(book: Book, limits: GateLimits) -> list[Check]:
    quality = book.quality
    stretches = [
        f"{stretch.start} to {stretch.end} has {counted(stretch.events, 'event')} where about "
        f"{stretch.expected_events:,.0f} were to be expected"
        for stretch in quality.nearly_empty_stretches
    ]
    return [
        figure_check(
            "has_price_index",
            "Amounts are adjusted for inflation",
            "warning",
            quality.has_price_index,
            "No price index was given, so amounts are not adjusted for inflation. Unless they already are, "
            "give --cpi FILE.",
            at_least=1,
        ),
        figure_check(
            "enough_years",
            f"The window covers at least {limits.min_years:g} years",
            "major",
            round(quality.years, 2),
            f"The window covers only {quality.years:.1f} years. Under {limits.min_years:g} years, rare "
            "large losses are likely to be missing from the data, and the capital is unreliable.",
            at_least=limits.min_years,
        ),
        Check(
            "no_empty_stretch",
            "No stretch of the window is nearly empty",
            "major",
            pd.DataFrame({"stretch": stretches}),
            [expect("table_row_count_to_be_between", max_value=0)],
            "Part of the window is nearly empty, which lowers the frequency and the capital: "
            f"{listed(stretches, 3)}. If losses were not being collected then, leave it out with --from or "
            "--as-of.",
        ),
    ]


def _no_suspect_loss(book: Book, limits: GateLimits, last: Baseline) -> Check:
    """A loss far above all before it may be real, so it stops nothing."""
    largest = book.events[book.events["is_in_window"]].nlargest(100, "amount")
    findings = [
        f"{'' if pd.isna(row.event_id) else f'event {row.event_id} of '}{row.date:%Y-%m-%d}, "
        f"{exact(row.nominal_amount)}"
        for row in largest.itertuples()
    ]
    return Check(
        "suspect_loss",
        "No loss is far above the largest of the last run",
        "major",
        largest[["file", "row", "amount"]].assign(finding=findings),
        between("amount", highest=limits.max_loss_over_largest * last.largest_loss),
        f"The largest loss is now {number(largest['amount'].max() / last.largest_loss, 2)} times that of run "
        f"{last.run_id}, and it drives the capital. Check it for zeros too many. If it is wrong, withdraw "
        "this run and send a corrected extract.",
    )


def _steady(book: Book, limits: GateLimits, last: Baseline) -> Check:
    window, years = book.summary.window, book.quality.years
    count = window.events / years / last.yearly_events - 1
    total = window.adjusted_total / years / last.yearly_total - 1
    return Check(
        "data_steady",
        "The losses are much as in the last run",
        "warning",
        pd.DataFrame({"change": [count, total]}),
        between("change", -limits.max_data_change, limits.max_data_change),
        f"Since run {last.run_id} the yearly number of losses changed by {count:+.0%} and their yearly "
        f"total by {total:+.0%}. Check that the extract is complete and in the same unit.",
    )
