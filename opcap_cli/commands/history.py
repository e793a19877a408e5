"""`opcap history`: the capital at each past month end, from the losses known then."""

import datetime as dt
import sys
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from opcap.assessment.gates.checks import raise_if_stopped
from opcap.assessment.month_ends import capital_at, month_ends, with_changes
from opcap.assessment.notes import all_notes
from opcap.core.errors import FitError, InputError
from opcap.core.files import write_text
from opcap.core.formatting import count, level, number, percent
from opcap.core.jsonable import to_jsonable
from opcap.core.notes import Note
from opcap.core.wording import counted
from opcap.report.rendering import render_month_ends
from opcap_cli.context import Context
from opcap_cli.data_lines import column_lines
from opcap_cli.gated import check_files
from opcap_cli.text import bullets, table
from warehouse.archive import Archive
from warehouse.method import with_kept_method

Item = TypeVar("Item")
_BAR_WIDTH = 30


def main(context: Context) -> int:
    wanted = context.args.months
    if wanted < 1:
        raise InputError(f"--months takes a whole number of 1 or more, not {wanted}.")
    settings, notes = with_kept_method(Archive(context.home), context.settings)
    checked = check_files(context)
    context.progress("\n".join(column_lines(checked.document())))
    raise_if_stopped(checked.gates)
    inputs, book = checked.inputs, checked.book or checked.inputs.book(settings)
    first = max(book.events["date"].min().date(), settings.start or dt.date.min)
    days = month_ends(first, book.as_of, wanted)
    if not days:
        raise InputError(f"No month ends between {first} and {book.as_of}. Give a later --as-of.")
    months = with_changes([capital_at(inputs, settings, day) for day in _with_progress(days)])
    if all(month.capital_at_risk is None for month in months):
        raise FitError(f"No month end has a capital. {months[-1].reason}")
    notes += all_notes(checked.gates, inputs.extract, book)
    if len(days) < wanted:
        notes.append(Note("short_history", f"The losses reach back only {counted(len(days), 'month end')}."))

    page = (context.args.output or context.home.reports / "history.html").absolute()
    history = to_jsonable(
        {
            "months": months,
            "level": settings.level,
            "method": settings.severity.method_in_use,
            "currency": book.currency,
            "report": page,
            "warnings": [note.text for note in notes if note.level != "info"],
            "notes": [note.text for note in notes if note.level == "info"],
        }
    )
    write_text(page, render_month_ends(history, ", ".join(path.name for path in context.files)))
    context.emit(history, [*_lines(history), *bullets("Warnings", history["warnings"]), "", f"Chart: {page}"])
    return 0


def _with_progress(items: Sequence[Item]) -> Iterator[Item]:
    """Draws a bar on standard error: in place at a terminal, and otherwise as a few lines."""
    total, is_terminal = len(items), sys.stderr.isatty()
    for done in range(total + 1):
        if is_terminal or done == total or done % max(total // 4, 1) == 0:
            filled = _BAR_WIDTH * done // total
            bar = f"[{'#' * filled}{'-' * (_BAR_WIDTH - filled)}] {done}/{total} month ends"
            print(bar, end="\r" if is_terminal and done < total else "\n", file=sys.stderr, flush=True)
        yield from items[done : done + 1]


def _lines(history: dict[str, Any]) -> list[str]:
    months = history["months"]
    highest = max(month["capital_at_risk"] or 0 for month in months) or 1
    rows = [
        (
            month["as_of"],
            count(month["events"]),
            number(month["capital_at_risk"], 4),
            percent(month["change"], signed=True),
            number(month["largest_loss"], 4),
            "#" * round(_BAR_WIDTH * (month["capital_at_risk"] or 0) / highest),
        )
        for month in months
    ]
    unit = f", in {history['currency']}" if history["currency"] else ""
    remarks: dict[str, list[str]] = {}
    for month in months:
        for text in filter(None, [month["reason"], *month["warnings"]]):
            remarks.setdefault(text, []).append(month["as_of"][:7])
    return [
        f"Capital at {level(history['level'])} by the {history['method']}, in each month's prices{unit}",
        *table(("Month end", "Events", "Capital", "Change", "Largest loss", ""), rows),
        *bullets("Remarks", (f"{', '.join(when)}: {text}" for text, when in remarks.items())),
    ]
