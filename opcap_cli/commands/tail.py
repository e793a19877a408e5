"""`opcap tail`: the extreme-value study of the bank or one cell."""

from dataclasses import replace

from opcap.aggregate.model import Model
from opcap.core.errors import InputError
from opcap.core.files import write_text
from opcap.core.jsonable import to_jsonable
from opcap.core.notes import Note
from opcap.core.parallel import in_threads
from opcap.core.sample import LossSample
from opcap.core.wording import counted
from opcap.fitting.methods import fit_by_method
from opcap.fitting.model_fit import FEWEST_TO_FIT, fit_cell
from opcap.report import render_tail
from opcap.report.tables.tail import all_tables
from opcap.tables.source import readable_name
from opcap.tail.study import TailStudy, study_tail
from opcap_cli.context import Context
from opcap_cli.gated import gated_book
from opcap_cli.selection import select_losses
from opcap_cli.text import bullets, described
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
        "",
        f"Threshold {study.threshold:,.10g}: {study.exceedances:,} of {study.losses:,} losses lie above it.",
        study.threshold_reason,
        *described(all_tables(document)),
        *bullets("Notes", [note.text for note in study.notes]),
        "",
        f"Plots: {page}",
    ]
    context.emit({**document, "model": model, "currency": currency, "report": page}, lines)
    return 0


def _page_name(context: Context) -> str:
    parts = (context.files[0].stem, context.args.business_line, context.args.event_type)
    words = "".join(letter if letter.isalnum() else " " for letter in " ".join(filter(None, parts))).split()
    return "-".join(["tail", *words])[:60] + ".html"
