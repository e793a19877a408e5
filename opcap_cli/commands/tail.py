"""`opcap tail`: the extreme-value study of the entity or one cell."""

from collections.abc import Sequence
from dataclasses import replace

from opcap.aggregate.model import Model
from opcap.core.errors import InputError
from opcap.core.files import write_text
from opcap.core.formatting import ABSENT, fixed, level, number
from opcap.core.jsonable import to_jsonable
from opcap.core.notes import Note
from opcap.core.parallel import in_threads
from opcap.core.sample import LossSample
from opcap.core.wording import counted
from opcap.fitting.methods import fit_by_method
from opcap.fitting.model_fit import FEWEST_TO_FIT, fit_cell
from opcap.report import render_tail
from opcap.tables.source import readable_name
from opcap.tail.maxima import BLOCK_LEVELS, RETURN_YEARS, BlockMaxima
from opcap.tail.results import Quantile
from opcap.tail.study import TailStudy, study_tail
from opcap_cli.context import Context
from opcap_cli.gated import gated_book
from opcap_cli.selection import select_losses
from opcap_cli.text import bullets, table
from opcap_cli.undated import bare_amounts, without_time
from warehouse.archive import Archive
from warehouse.method import with_kept_method


def main(context: Context) -> int:
    if amounts := bare_amounts(context):
        _check_threshold(context, amounts.sample)
        context.progress(f"Studying the tail of {len(amounts.sample):,} losses without dates")
        study = without_time(study_tail(amounts.sample, context.settings, mapper=in_threads))
        remarks = [note for note in amounts.notes if note.level != "info"]
        return _show(context, study, remarks, amounts.title, amounts.currency, None)
    settings, book = with_kept_method(Archive(context.home), context.settings)[0], gated_book(context)
    chosen = select_losses(book, context.args.business_line, context.args.event_type)
    sample = chosen.sample
    _check_threshold(context, sample)
    context.progress(f"Fitting a model to {len(sample):,} losses, and studying their tail")
    if chosen.cell and (settings.severity.method_in_use == "cascade" or len(sample) < FEWEST_TO_FIT):
        fit = fit_cell(sample, settings, cell=chosen.cell)
    else:
        own = settings.for_cell(chosen.cell) if chosen.cell else settings
        fit = fit_by_method(sample, own, level=settings.level, seed=settings.seed, is_detailed=False)
    study = study_tail(sample, settings, model=fit.model, mapper=in_threads)
    remarks = [
        Note(note.code, f"The fitted model: {note.text}") for note in fit.notes if note.level == "major"
    ]
    remarks += [note for note in book.notes if note.level != "info"]
    if earlier := book.quality.events_before_window:
        text = f"The window leaves out {counted(earlier, 'earlier event')}; --years or --from widens it."
        remarks.append(Note("events_before_window", text, "info"))
    return _show(
        context, study, remarks, f"{chosen.title}, {sample.start} to {sample.end}", book.currency, fit.model
    )


def _check_threshold(context: Context, sample: LossSample) -> None:
    above, largest = context.settings.tail.above, sample.amounts.max()
    if above is not None and above >= largest:
        raise InputError(
            f"No loss lies above the threshold of {above:,.10g}: the largest is {largest:,.10g}. "
            "Give a lower --above, or none to have it chosen."
        )


def _show(
    context: Context,
    study: TailStudy,
    remarks: list[Note],
    title: str,
    currency: str | None,
    model: Model | None,
) -> int:
    subject = f"{', '.join(map(readable_name, context.files))}: {title}"
    page = (context.args.output or context.home.reports / _page_name(context)).absolute()
    study = replace(study, notes=(*remarks, *study.notes))
    document = to_jsonable(study)
    write_text(page, render_tail(document, subject, currency))
    lines = [
        subject + (f", in {currency}" if currency else ""),
        *_lines(study),
        "",
        f"Plots: {page}",
    ]
    context.emit({**document, "model": model, "currency": currency, "report": page}, lines)
    return 0


def _page_name(context: Context) -> str:
    parts = (context.files[0].stem, context.args.business_line, context.args.event_type)
    words = "".join(letter if letter.isalnum() else " " for letter in " ".join(filter(None, parts))).split()
    return "-".join(["tail", *words])[:60] + ".html"


def _lines(study: TailStudy) -> list[str]:
    lines = [
        "",
        f"Threshold {study.threshold:,.10g}: {study.exceedances:,} of {study.losses:,} losses lie above it.",
        study.threshold_reason,
        *_estimator_lines(study),
        *_process_lines(study),
        *(_maxima_lines(study.block_maxima) if study.block_maxima else ()),
    ]
    for title, methods in (
        (f"Capital at {level(study.level)} by every method", study.capital_by_method),
        (
            "From block maxima: the largest single loss at that level, not a yearly total",
            study.largest_single_loss,
        ),
    ):
        rows = [
            (method.title, _figure(method.value), method.reason or method.note or "") for method in methods
        ]
        lines += ["", title, *table(None, rows)] if rows else []
    return lines + bullets("Notes", [note.text for note in study.notes])


def _figure(value: float | None) -> str:
    return number(value, 4)


def _fixed(value: float | None) -> str:
    return fixed(value, 3)


def _values(quantiles: Sequence[Quantile], columns: int) -> list[str]:
    return [_figure(quantile.value) for quantile in quantiles] or [ABSENT] * columns


def _estimator_lines(study: TailStudy) -> list[str]:
    hill = study.hill
    given = next((fit.quantiles for fit in study.fits if fit.quantiles), hill.quantiles if hill else ())
    rows = [
        [
            fit.estimator,
            *map(_fixed, (fit.shape, fit.shape_error)),
            *map(_figure, (fit.scale, fit.scale_error)),
            *_values(fit.quantiles, len(given)),
            fit.note or "",
        ]
        for fit in study.fits
    ]
    if hill:
        remark = f"Weissman quantiles, from the {hill.k:,} largest losses (MLE-W)."
        rows.append(
            [
                "hill",
                _fixed(hill.shape),
                _fixed(hill.shape_error),
                ABSENT,
                ABSENT,
                *_values(hill.quantiles, 0),
                remark,
            ]
        )
    header = ["Estimator", "Shape", "Error", "Scale", "Error", *(level(each.level) for each in given), ""]
    return ["", "Generalized Pareto fits, and quantiles of one loss", *table(header, rows)]


def _process_lines(study: TailStudy) -> list[str]:
    process = study.point_process
    if process is None:
        return []
    lines = [
        "",
        f"Point process: {number(process.exceedances_per_year, 3)} exceedances a year, "
        f"mu {number(process.mu)}, sigma {number(process.sigma)}",
    ]
    header = ("Expected excess", "Yearly provision", f"Capital for {process.horizon_years:g} years")
    if process.provision:
        rows = [
            (title, *map(number, vars(provision).values()))
            for title, provision in (
                ("Right formula", process.provision),
                ("Threshold counted twice", process.with_threshold_counted_twice),
            )
            if provision
        ]
        lines += table(("", *header), rows)
    by_estimator = [
        (fit.estimator, *(map(number, vars(own.provision).values()) if own.provision else ["infinite"] * 3))
        for fit in study.fits
        if (own := fit.point_process)
    ]
    lines += ["", *table(("Estimator", *header), by_estimator)]
    totals = [
        (
            loss.excess,
            number(loss.expected_loss) if loss.model else ABSENT,
            _figure(loss.capital),
            _figure(loss.unexpected_loss),
        )
        for loss in study.exceedance_losses
    ]
    return [
        *lines,
        "",
        "Yearly total of the exceedances alone",
        *table(("Excess", "Mean", level(study.level), "Unexpected loss"), totals),
    ]


def _maxima_lines(maxima: BlockMaxima) -> list[str]:
    rows = [
        [
            fit.family,
            *map(_figure, (fit.location, fit.scale)),
            *map(_fixed, (fit.shape, fit.ks_p, fit.ad_p)),
            *_values(fit.quantiles, len(BLOCK_LEVELS)),
            *([number(each.value) for each in fit.return_levels] or [ABSENT] * len(RETURN_YEARS)),
        ]
        for fit in maxima.fits
    ]
    header = ["Law", "Location", "Scale", "Shape", "KS p", "AD p", *map(level, BLOCK_LEVELS)]
    return [
        "",
        f"Largest loss of each {maxima.block} ({maxima.blocks} blocks, {maxima.empty_blocks} empty)",
        *table([*header, *(f"{years} years" for years in RETURN_YEARS)], rows),
        *(f"  {fit.family}: {fit.note}" for fit in maxima.fits if fit.note),
        "",
        "Its mean, and the unexpected loss: the quantile less that mean",
        *table(
            ["Law", "Mean", *map(level, BLOCK_LEVELS)],
            [
                [fit.family, _figure(fit.mean), *_values(fit.unexpected_losses, len(BLOCK_LEVELS))]
                for fit in maxima.fits
            ],
        ),
    ]
