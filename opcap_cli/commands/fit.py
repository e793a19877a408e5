"""`opcap fit`: every severity and frequency candidate, why it lost, and the capital it implies."""

from dataclasses import replace

from opcap.assessment.models import Challenger, fit_with_challenger
from opcap.core.formatting import number, p_value
from opcap.core.jsonable import to_jsonable
from opcap.core.notes import Note
from opcap.fitting.model_fit import unmatched_pins
from opcap.fitting.results import CountComparison, ModelFit
from opcap.fitting.settings import FitSettings, Pins
from opcap.frequency.selection import FrequencySelection
from opcap.losses.book import Book
from opcap.report.tables import models
from opcap.report.wording import model_parts
from opcap_cli import undated
from opcap_cli.context import Context
from opcap_cli.gated import gated_book
from opcap_cli.selection import Selection, select_losses
from opcap_cli.text import bullets, described, table
from warehouse.archive import Archive
from warehouse.method import with_kept_method

_NOT_BORROWED = Note(
    "cell_fitted_alone",
    "This is the blend of the cell's losses alone. In a run it also borrows from the bank.",
)


def main(context: Context) -> int:
    if (status := undated.fit(context)) is not None:
        return status
    (settings, kept), book = with_kept_method(Archive(context.home), context.settings), gated_book(context)
    losses = select_losses(book, context.args.business_line, context.args.event_type)
    context.progress(f"Fitting models to {len(losses.sample):,} losses")
    own = _pinned(context, settings, losses)
    entity = fit_with_challenger(
        losses.sample, own, level=settings.level, seed=settings.seed, has_all_plots=True
    )
    fit, other = entity.fit, entity.challenger
    stray = unmatched_pins(settings, book.cell_samples()) if settings.cells else ()
    fit = replace(fit, notes=(*fit.notes, *entity.notes, *kept, *stray, *book.notes))
    if fit.method == "blend" and losses.cell and len(losses.sample) < len(book.sample()):
        fit = replace(fit, notes=(_NOT_BORROWED, *fit.notes))

    document = to_jsonable(fit)
    for part in ("severity", "frequency"):
        document[part]["chosen"] = document["model"][part]
    document["warnings"] = [note.text for note in fit.notes if note.level != "info"]
    document["method"] = fit.method
    document["challenger"] = other and {**other.summary(), "candidates": other.fit.severity.candidates}
    context.emit({**document, "currency": book.currency}, _lines(fit, other, losses, book))
    return 0


def _pinned(context: Context, settings: FitSettings, losses: Selection) -> FitSettings:
    """One cell has its own pins, and those given on the command line go before them."""
    args = context.args
    if losses.cell is None or not (args.business_line or args.event_type):
        return settings
    own = settings.by_method(settings.severity.method_in_use).for_cell(losses.cell)
    is_flagged = any(getattr(args, f"severity.{pin}") is not None for pin in Pins.model_fields)
    return own.model_copy(update={"severity": settings.severity}) if is_flagged else own


def _lines(fit: ModelFit, other: Challenger | None, losses: Selection, book: Book) -> list[str]:
    sample, chosen = losses.sample, fit.severity.candidates[0]
    threshold = "as stated" if fit.is_threshold_stated else "not stated, so taken from the smallest loss"
    if fit.highest_threshold is not None:
        threshold = f"the lowest; each loss has its own, up to {number(fit.highest_threshold, 4)}"
    return [
        f"{losses.title.capitalize()}: {fit.events:,} events from {sample.start} to {sample.end}"
        + (f", in {book.currency}" if book.currency else ""),
        f"Collection threshold: {number(fit.collection_threshold, 4)} ({threshold})",
        "",
        f"Severity: {chosen.name}",
        *table(None, model_parts(to_jsonable(chosen.model))),
        f"Frequency: {fit.model.frequency.family}, {number(fit.model.frequency.yearly_mean)} losses a year",
        f"Capital at {100 * fit.level:.10g}%: {number(chosen.capital, absent='too extreme to compute')}",
        *([f"Challenger: {number(other.capital_at_risk)} by the {other.fit.method}"] if other else []),
        *_method_lines(fit, ""),
        *(_method_lines(other.fit, ", for the challenger") if other else []),
        *_frequency_lines(fit.frequency, fit.highest_threshold),
        *_comparison_lines(fit.count_comparison),
        *bullets(
            "Warnings",
            [note.text for level in ("major", "warning") for note in fit.notes if note.level == level],
        ),
        *bullets("Notes", [note.text for note in fit.notes if note.level == "info"]),
    ]


def _method_lines(fit: ModelFit, role: str) -> list[str]:
    first, *others = models.severities(to_jsonable(fit.severity))
    return [*described([replace(first, title=first.title + role), *others]), *_threshold_lines(fit)]


def _threshold_lines(fit: ModelFit) -> list[str]:
    trials = fit.severity.thresholds
    tails = list(dict.fromkeys(trial.tail for trial in trials))
    capitals = {(trial.threshold, trial.tail): trial.capital for trial in trials if trial.tail_passed}
    rows = [
        (
            number(threshold),
            f"{count:,}",
            *(number(capitals.get((threshold, tail))) for tail in tails),
        )
        for threshold, count in dict.fromkeys((trial.threshold, trial.exceedances) for trial in trials)
        if any((threshold, tail) in capitals for tail in tails)
    ]
    title = "Capital by threshold, with the observed losses below it (where the tail passes)"
    return ["", title, *table(("Threshold", "Losses above", *tails), rows)] if rows else []


def _frequency_lines(frequency: FrequencySelection, highest: float | None) -> list[str]:
    stated = to_jsonable(frequency)
    laws = models.frequencies(stated)
    title = laws.title + (f", for losses of {number(highest)} or more" if highest else "")
    return [
        *described([replace(laws, title=title), models.count_moments(stated)]),
        *_finding_lines(frequency),
    ]


def _finding_lines(frequency: FrequencySelection) -> list[str]:
    found, shown = frequency.findings, []
    if found.variance_to_mean is not None:
        shown.append(f"variance {found.variance_to_mean:,.2f} times the mean")
    if found.autocorrelation is not None:
        shown.append(f"autocorrelation {found.autocorrelation:.2f} (p {p_value(found.autocorrelation_p)})")
    if found.trend_per_year is not None:
        shown.append(f"trend {found.trend_per_year:+.1%} a year (p {p_value(found.trend_p)})")
    return ["", f"  Counts: {', '.join(shown)}."] if shown else []


def _comparison_lines(comparison: CountComparison | None) -> list[str]:
    if comparison is None:
        return []
    measure, figures = (
        "Unexpected loss",
        (comparison.poisson_unexpected_loss, comparison.negative_binomial_unexpected_loss),
    )
    if None in figures:
        measure, figures = "Capital", (comparison.poisson_capital, comparison.negative_binomial_capital)
    change = "" if comparison.change is None else f" ({comparison.change:+.1%})"
    plain, dispersed = map(number, figures)
    return [f"  {measure}: {plain} under Poisson, {dispersed} under negative binomial{change}."]
