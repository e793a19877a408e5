"""`opcap fit`: every severity and frequency candidate, why it lost, and the capital it implies."""

from dataclasses import replace
from functools import partial

from opcap.assessment.models import Challenger, fit_with_challenger
from opcap.core.formatting import ABSENT, fixed, number, p_value, percent
from opcap.core.jsonable import to_jsonable
from opcap.core.notes import Note
from opcap.fitting.model_fit import unmatched_pins
from opcap.fitting.results import Candidate, CountComparison, ModelFit, SeveritySelection
from opcap.fitting.settings import FitSettings, Pins
from opcap.frequency.selection import FrequencySelection
from opcap.losses.book import Book
from opcap.severity.base import Severity
from opcap_cli import undated
from opcap_cli.context import Context
from opcap_cli.gated import gated_book
from opcap_cli.selection import Selection, select_losses
from opcap_cli.text import bullets, table
from warehouse.archive import Archive
from warehouse.method import with_kept_method

_NOT_BORROWED = Note(
    "cell_fitted_alone",
    "This is the blend of the cell's losses alone. In a run it also borrows from the entity.",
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
        *_parameter_lines(chosen.model),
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


def _parameter_lines(severity: Severity) -> list[str]:
    stated = severity.to_dict()
    parts = [
        stated,
        *stated.get("components", []),
        *(stated[key] for key in ("body", "tail") if key in stated),
    ]
    return [
        f"  {part['family']}: {_parameters(part)}"
        for part in parts
        if part["family"] not in ("empirical", "blend")
    ]


def _parameters(stated: dict) -> str:
    shown = {key: value for key, value in stated.items() if key != "periods_per_year"}
    if stated["family"] == "mixture":
        shown["weights"] = " and ".join(f"{weight:.5g}" for weight in stated["weights"])
    return ", ".join(
        f"{key} {value if isinstance(value, str) else f'{value:,.6g}'}"
        for key, value in shown.items()
        if key != "family" and isinstance(value, str | int | float)
    )


def _name(candidate: Candidate) -> str:
    return candidate.name + (f" above {number(candidate.threshold)}" if candidate.threshold else "")


def _method_lines(fit: ModelFit, role: str) -> list[str]:
    if fit.method == "blend":
        return _blend_lines(fit.severity, role)
    return [*_severity_lines(fit, role), *_threshold_lines(fit)]


def _blend_lines(severity: SeveritySelection, role: str) -> list[str]:
    members = [
        (
            _name(each),
            percent(1.0 if each.is_chosen else each.weight),
            number(each.capital),
            fixed(each.tail_shape),
            *map(p_value, (each.ks_p, each.ad_p, each.upper_ad_p)),
        )
        for each in severity.candidates
    ]
    priors = [
        (each.name, number(each.capital), percent(each.change, signed=True)) for each in severity.priors
    ]
    return [
        "",
        f"The blend and its members{role}",
        *table(("Model", "Weight", "Capital", "Tail shape", "KS p", "AD p", "Upper AD p"), members),
        "",
        "What the priors contribute to the capital",
        *table(None, priors),
    ]


def _severity_lines(fit: ModelFit, role: str) -> list[str]:
    rows = [
        (
            _name(each),
            *map(partial(fixed, decimals=1), (each.log_likelihood, each.bic)),
            *map(p_value, (each.ks_p, each.ad_p)),
            number(each.capital),
            each.reason,
        )
        for each in fit.severity.candidates
    ]
    rows += [(each.name, *ABSENT * 5, f"Not fitted. {each.reason}") for each in fit.severity.unfitted]
    return [
        "",
        f"Severity candidates{role}",
        *table(("Model", "Log-lik.", "BIC", "KS p", "AD p", "Capital", "Verdict"), rows),
    ]


def _threshold_lines(fit: ModelFit) -> list[str]:
    trials = fit.severity.thresholds
    tails = list(dict.fromkeys(trial.tail for trial in trials))
    capitals = {(trial.threshold, trial.tail): trial.capital for trial in trials if trial.tail_passed}
    rows = [
        (
            number(threshold),
            f"{count:,}",
            *(
                number(
                    capitals.get((threshold, tail)),
                )
                for tail in tails
            ),
        )
        for threshold, count in dict.fromkeys((trial.threshold, trial.exceedances) for trial in trials)
        if any((threshold, tail) in capitals for tail in tails)
    ]
    title = "Capital by threshold, with the observed losses below it (where the tail passes)"
    return ["", title, *table(("Threshold", "Losses above", *tails), rows)] if rows else []


def _frequency_lines(frequency: FrequencySelection, highest: float | None) -> list[str]:
    rows = [
        (
            each.family,
            _parameters(each.model.to_dict()) if each.model else ABSENT,
            *map(partial(fixed, decimals=1), (each.log_likelihood, each.bic)),
            *map(p_value, (each.ad_p, each.chi_square_p)),
            each.reason,
        )
        for each in sorted(
            frequency.candidates, key=lambda each: (each.family != frequency.chosen.family, each.bic)
        )
    ]
    header = ("Family", "Parameters", "Log-lik.", "BIC", "AD p", "Chi-sq. p", "Verdict")
    return [
        "",
        f"Frequency candidates, per {frequency.period}"
        + (f", for losses of {number(highest)} or more" if highest else ""),
        *table(header, rows),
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
