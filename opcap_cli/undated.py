"""`opcap fit` and `opcap tail` on a bare list of amounts: everything that needs no dates."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from opcap.core.errors import GateStopped, InputError
from opcap.core.formatting import ABSENT, fixed, level, number, p_value
from opcap.core.jsonable import to_jsonable
from opcap.core.notes import Note
from opcap.core.sample import LossSample
from opcap.core.wording import counted, listed
from opcap.extracts.reading import read_undated
from opcap.fitting.methods import fit_by_method
from opcap.fitting.results import ModelFit
from opcap.frequency.settings import FrequencySettings
from opcap.losses.building import build_book
from opcap.report.wording import model_parts
from opcap.tail.study import TailStudy
from opcap_cli.context import Context
from opcap_cli.selection import select_losses
from opcap_cli.text import bullets, table

_MOST_SHOWN = 20
_LEVELS = (0.5, 0.9, 0.99, 0.999)
#: The statistics take dated losses, so these are spread over ten years. No figure that is shown depends on
#: it.
_START, _END = dt.date(2000, 1, 1), dt.date(2009, 12, 31)


@dataclass(frozen=True)
class Amounts:
    title: str
    sample: LossSample
    currency: str | None
    notes: tuple[Note, ...]


def bare_amounts(context: Context) -> Amounts | None:
    """The FILE arguments, if they have amounts and no dates."""
    settings = context.settings
    if (extract := read_undated(context.files, settings)) is None:
        return None
    quality, limits = extract.quality, settings.gates
    if (
        quality.unreadable_row_share > limits.max_unreadable_rows
        or quality.unreadable_money_share > limits.max_unreadable_money
    ):
        raise GateStopped(
            f"{counted(quality.unreadable_rows, 'row')} cannot be read: "
            f"{listed(quality.unreadable_examples, 3)}. Correct them, or raise gates.max_unreadable_rows and "
            "gates.max_unreadable_money."
        )
    book = build_book(extract, settings=settings.model_copy(update={"start": None, "as_of": None}))
    if book.quality.events_missing_rate:
        raise InputError(
            f"Amounts in {listed(extract.currencies)} cannot be brought into {book.currency} without dates. "
            "Add the dates, or choose one currency with --where."
        )
    if not book.quality.modelled_events:
        raise InputError(
            "There are no losses at or above the collection threshold. Check the file and --threshold."
        )
    chosen = select_losses(book, context.args.business_line, context.args.event_type)
    days = np.linspace(0, (_END - _START).days, len(chosen.sample)).astype("timedelta64[D]")
    sample = replace(
        chosen.sample, dates=np.datetime64(_START) + days, start=_START, end=_END, date_resolution="day"
    )
    text = (
        "The losses have no dates, so there is no frequency, capital or other yearly figure, and no window, "
        'price index or exclusion is applied. If a column holds dates, name it with --column "date=HEADER".'
    )
    notes = [
        Note("no_dates", text),
        *extract.notes,
        *(note for note in book.notes if note.code != "coarse_dates"),
    ]
    if reasons := [f"{reason}: {rows:,}" for reason, rows in book.summary.set_aside.items()]:
        notes.append(Note("rows_set_aside", f"Set aside: {listed(reasons)}."))
    return Amounts(chosen.title, sample, book.currency, tuple(notes))


def without_time(study: TailStudy) -> TailStudy:
    """The parts of a tail study that do not rest on when the losses fell."""
    timed = dict.fromkeys(
        ("return_level", "observed_return_level", "autocorrelation", "rank_autocorrelation")
    )
    return replace(
        study,
        diagnostics=study.diagnostics and replace(study.diagnostics, **timed),  # type: ignore[arg-type]
        fits=tuple(replace(fit, point_process=None) for fit in study.fits),
        point_process=None,
        exceedance_losses=(),
        threshold_plots=replace(study.threshold_plots, dispersion=None, dispersion_block=None),
        block_maxima=None,
        observed_maxima=None,
        capital_by_method=(),
        largest_single_loss=(),
        notes=tuple(
            note for note in study.notes if "block" not in note.code and note.code != "tail_uncapped"
        ),
    )


def fit(context: Context) -> int | None:
    """Choose a severity for a bare list. None if the files have dates, or lack amounts."""
    if (amounts := bare_amounts(context)) is None:
        return None
    context.progress(f"Fitting a severity to {len(amounts.sample):,} losses without dates")
    counts = {"frequency": FrequencySettings(family="poisson"), "period": "year"}
    settings = context.settings.model_copy(update=counts)
    fitted = fit_by_method(amounts.sample, settings, level=settings.level, seed=settings.seed)
    notes = [*amounts.notes, *(note for note in fitted.severity.notes if "capital" not in note.text)]
    severity, model = _without_capital(to_jsonable(fitted.severity)), fitted.model.severity
    quantiles = [{"level": one, "value": float(model.ppf(one))} for one in _LEVELS]
    document = {
        "model": {"frequency": None, "severity": model},
        "method": fitted.method,
        "events": fitted.events,
        "collection_threshold": fitted.collection_threshold,
        "is_threshold_stated": fitted.is_threshold_stated,
        "severity": {**severity, "chosen": model, "notes": notes[len(amounts.notes) :]},
        "frequency": None,
        "quantiles": quantiles,
        "plots": fitted.plots,
        "currency": amounts.currency,
        "notes": notes,
        "warnings": [note.text for note in notes if note.level != "info"],
    }
    context.emit(document, _lines(amounts, fitted, quantiles, notes))
    return 0


def _without_capital(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: None if "capital" in key else _without_capital(item) for key, item in value.items()}
    return list(map(_without_capital, value)) if isinstance(value, list) else value


def _lines(
    amounts: Amounts, fitted: ModelFit, quantiles: list[dict[str, Any]], notes: list[Note]
) -> list[str]:
    rows = [
        (
            each.name + (f" above {number(each.threshold)}" if each.threshold else ""),
            *(fixed(score, 1) for score in (each.log_likelihood, each.bic)),
            *map(p_value, (each.ks_p, each.ad_p)),
            each.reason,
        )
        for each in fitted.severity.candidates[:_MOST_SHOWN]
    ]
    if more := len(fitted.severity.candidates[_MOST_SHOWN:]):
        rows.append((f"and {more} more", *[""] * 4, "--json lists them."))
    rows += [(each.name, *ABSENT * 4, f"Not fitted. {each.reason}") for each in fitted.severity.unfitted]
    return [
        f"{amounts.title.capitalize()}: {fitted.events:,} amounts without dates"
        + (f", in {amounts.currency}" if amounts.currency else ""),
        f"Collection threshold: {number(fitted.collection_threshold, 4)}",
        "",
        f"Severity: {fitted.severity.name}",
        *table(None, model_parts(to_jsonable(fitted.model.severity))),
        "",
        "Quantiles of one loss",
        *table(None, [(level(one["level"]), number(one["value"], 4)) for one in quantiles]),
        "",
        "Severity candidates",
        *table(("Model", "Log-lik.", "BIC", "KS p", "AD p", "Verdict"), rows),
        *bullets("Warnings", [note.text for note in notes if note.level != "info"]),
        *bullets("Notes", [note.text for note in notes if note.level == "info"]),
    ]
