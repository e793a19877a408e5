"""Reading the small tables of scenarios, policies and control scores."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.scope import SCOPE_COLUMNS, Scope
from opcap.core.wording import listed
from opcap.extracts.extract import Extract
from opcap.extracts.settings import ExtractSettings
from opcap.extracts.sheets import Layout, Row, read_sheet
from opcap.forward.labels import known_labels, named_scope
from opcap.tables.currencies import SHARED_SIGNS
from opcap.tables.source import SourceFile
from opcap.tables.words import quoted

_LAYOUT = Layout("opcap.forward", ("name", "use", *SCOPE_COLUMNS), ("expires",), has_totals=False)
#: Columns of one of these tables that say nothing about the figures if they stand in another.
_HARMLESS = ("name", "use", "score")


@dataclass(frozen=True)
class Entries:
    """A table's rows, each with the cells that it concerns."""

    source: SourceFile
    rows: list[tuple[Row, Scope]]
    #: The currencies that its headers or cells name.
    currencies: tuple[str, ...]
    notes: tuple[Note, ...]


def read_entries(
    path: Path,
    required: tuple[str, ...],
    optional: tuple[str, ...],
    settings: ExtractSettings,
    extract: Extract | None,
    layout: Layout = _LAYOUT,
) -> Entries:
    """`extract` gives the bank's own labels. A stated model has none."""
    sheet = read_sheet(path, layout, required, (*SCOPE_COLUMNS, *optional), settings)
    name, notes, columns = sheet.source.name, list(sheet.notes), ", ".join((*required, *optional))
    if sheet.is_scaled:
        raise InputError(f"{name} seems to be in thousands or millions. Write its amounts out in full.")
    for header in sheet.unread:
        if (meaning := _LAYOUT.meaning(header)) and meaning not in _HARMLESS:
            raise InputError(
                f'{name}: the column "{header}" cannot be honoured. This table has {columns}, for a '
                f"{', '.join(SCOPE_COLUMNS)} or the whole bank. Clear the column, or rename it if it is "
                "only a remark."
            )
    if sheet.unread_figures:
        text = (
            f"{name}: the column {quoted(sheet.unread_figures)} holds figures and was not read. If it is "
            f"one of {columns}, rename it."
        )
        notes.append(Note("column_unread", text))
    if remarks := [header for header in sheet.unread if header not in sheet.unread_figures]:
        notes.append(
            Note(
                "columns_as_remarks",
                f"{name}: taken for remarks, which change nothing: {quoted(remarks)}.",
                "info",
            )
        )
    if sheet.passed_over:
        notes.append(Note("rows_passed_over", f"Taken for headings or notes: {listed(sheet.passed_over)}."))
    known = known_labels(extract)
    rows = [
        (row, named_scope(map(row.texts.get, SCOPE_COLUMNS), known, settings, row.place))
        for row in sheet.rows
    ]
    return Entries(sheet.source, rows, tuple(sorted(sheet.currencies)), tuple(notes))


def check_currency(source: SourceFile, currencies: Collection[str], reporting: str | None) -> None:
    """These tables are not converted, so one that names another currency is refused."""
    others = [mark for mark in currencies if reporting not in SHARED_SIGNS.get(mark, (mark,))]
    if (reporting and others) or len(others) > 1:
        raise InputError(
            f"{source.name} has amounts in {' and '.join(others)}, and they are not converted. State them "
            f"all in {reporting or 'the currency of the losses'}."
        )


def figure(row: Row, name: str, purpose: str, *, above: float = 0.0, below: float = math.inf) -> float:
    """A figure that the row must have, strictly between the bounds. `purpose` says what needs it."""
    if name not in row.numbers:
        raise InputError(f"{row.place}: {name} is blank, and {purpose} needs it. Fill it in.")
    if not above < (value := row.numbers[name]) < below:
        allowed = f"above {above:g}" + ("" if below == math.inf else f" and below {below:g}")
        raise InputError(f"{row.place}: {name} is {value:,.10g}, and must be {allowed}. Correct it.")
    return value
