"""Reading loss files into an extract: work out each table's reading, apply it, and combine the rows."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.section import group_of
from opcap.extracts.applying.dates import date_columns
from opcap.extracts.applying.fields import Fields
from opcap.extracts.applying.layout_rows import filled_cells
from opcap.extracts.applying.rows import ClassifiedRows, classify_rows, sift_rows
from opcap.extracts.combining import FileRows, combine
from opcap.extracts.extract import (
    POSTING_TYPES,
    ColumnUse,
    Extract,
    ExtractSource,
    Reason,
    unused_name,
    with_types,
)
from opcap.extracts.inferring.conventions import Conventions, contradicts_sign, sign_of_postings
from opcap.extracts.inferring.copies import with_copies
from opcap.extracts.inferring.layout import DESCRIPTIVE_FIELDS, TableLayout, choose_tables, with_stand_in_date
from opcap.extracts.inferring.unread import note_unread_rows
from opcap.extracts.record import Reading
from opcap.extracts.settings import FIELDS, ExtractSettings
from opcap.tables.files import read_grids
from opcap.tables.frames import read_frame
from opcap.tables.source import SourceFile
from opcap.tables.words import quoted

#: A loss file, or its rows in memory.
Losses: TypeAlias = Path | str | pd.DataFrame
#: The columns of postings on which the capital or the returns depend.
_COMPARED = {
    name: POSTING_TYPES[name]
    for name in (
        "event_id",
        "date",
        "amount",
        "insurance_recovery",
        "currency",
        "country",
        "business_line",
        "event_type",
        "legal_entity",
        "weight",
        "threshold",
        "credit_related",
    )
}


def read_extract(
    paths: Iterable[Losses] | Losses, settings: ExtractSettings | None = None, history: Extract | None = None
) -> Extract:
    """Read loss files or DataFrames into postings, accounting for every row.

    Poor quality is not an error here: it is described in the result's `quality`, for the gate to judge.

    Args:
        paths: A file or a DataFrame, or several. A DataFrame's columns are recognised as a file's are, and
            its rows are numbered as they would be in a saved file, from 2. It is never changed.
        settings: Which column holds what, and how cells are read, where the data do not settle it.
        history: An earlier extract, whose reading is obeyed where the settings are silent. A file that does
            not fit it is read afresh, and its source's `differences` say how it differs.

    Returns:
        The postings, the rows set aside with their reasons, and notes of what was assumed.

    Raises:
        InputError: A file holds no table, or can be read in two ways that give different figures.
    """
    settings = group_of(settings, ExtractSettings)
    is_several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes | Mapping | pd.DataFrame)
    given = list(paths) if is_several else [paths]  # type: ignore[arg-type]
    if not given:
        raise InputError("No loss file was given. Name at least one.")
    stored = [source for source in reversed(history.sources if history else ()) if source.reading]
    tables: list[_ReadTable] = []
    for losses in given:
        tables += _read_file(losses, settings, stored, {one.file.name for one in tables})
        if len(tables[-1].rows.postings) > 1_000_000:
            pa.default_memory_pool().release_unused()
    earlier_ids = [history.postings["event_id"]] if history and settings.extracts == "increments" else []
    return _combined(tables, settings, earlier_ids)


def read_undated(paths: Iterable[Path], settings: ExtractSettings) -> Extract | None:
    """Bare lists of amounts, all on one stand-in date. None if any file has dates, or lacks amounts."""
    tables: list[_ReadTable] = []
    for path in paths:
        file, grids = read_grids(path, sheet=settings.sheet, encoding=settings.encoding)
        for layout in choose_tables(grids, settings, ()):
            if (matching := with_stand_in_date(layout.matching, settings)) is None:
                return None
            named = replace(file, name=unused_name(file.name, {one.file.name for one in tables}))
            tables.append(_read_table(named, TableLayout(matching), settings))
    return _combined(tables, settings, [])


@dataclass(frozen=True)
class _ReadTable:
    """One table with its reading applied. The postings still have the file's own sign and unit."""

    file: SourceFile
    layout: TableLayout
    reading: Reading
    rows: ClassifiedRows
    notes: list[Note]
    differences: list[str]
    remarks: dict[int, str]


def _read_file(
    losses: Losses, settings: ExtractSettings, stored: Sequence[ExtractSource], taken: set[str]
) -> list[_ReadTable]:
    if isinstance(losses, pd.DataFrame):
        file, grid = read_frame(losses)
        grids = [grid]
    elif isinstance(losses, str | os.PathLike):
        encoding = settings.encoding or next((one.reading.encoding for one in stored if one.reading), None)
        settings = settings.model_copy(update={"encoding": encoding})
        file, grids = read_grids(Path(losses), sheet=settings.sheet, encoding=encoding)
    else:
        raise InputError(f"Give the losses as a file's path or a DataFrame, not as {type(losses).__name__}.")
    layouts, tables = choose_tables(grids, settings, stored), []
    for layout in layouts:
        name = f"{file.name} [{layout.table.grid.sheet}]" if len(layouts) > 1 else file.name
        table = _read_table(replace(file, name=unused_name(name, taken)), layout, settings)
        tables.append(_with_new_columns(table, settings))
    return tables


def _read_table(file: SourceFile, layout: TableLayout, settings: ExtractSettings) -> _ReadTable:
    table, matching = layout.table, layout.matching
    if not len(table) or all(column.equals("").all() for column in table.columns):
        raise InputError(f"{table.grid.name} has no rows under its first line. Export it again.")
    reading = _column_reading(layout, settings)
    fields = Fields(table, matching.found, settings.decimal_mark, [*table.grid.notes, *matching.notes])
    differences, remarks = list(layout.differences), dict(matching.remarks)
    if layout.missing:
        filled = np.flatnonzero(filled_cells(table, np.arange(len(table)))) + table.first_row
        set_aside = pd.DataFrame({"row": filled, "reason": str(Reason.NO_COLUMN), "detail": ""})
        rows = ClassifiedRows(pd.DataFrame(), set_aside, 0)
    else:
        dates = date_columns(fields)
        reading = Conventions(fields, settings, layout.stored, differences, remarks).settle(reading, dates)
        sifted = sift_rows(fields, dates, reading, settings)
        if sifted.repeats:
            reading = with_copies(fields, sifted.repeats, reading)
        rows = classify_rows(fields, sifted, reading)
        note_unread_rows(fields, rows.set_aside)
    return _ReadTable(file, layout, reading, rows, fields.notes, differences, remarks)


def _column_reading(layout: TableLayout, settings: ExtractSettings) -> Reading:
    table, matching, stored = layout.table, layout.matching, layout.stored
    fields = sorted(matching.found, key=lambda field: (FIELDS.index(field.rstrip("_23456789")), field))
    unread = sorted({*matching.declined, *matching.stated} - {*fields})
    # A new column that is not read stays unknown, so that each later file has it examined again.
    unknown = (
        set(layout.added) - set(matching.found.values()) if layout.is_kept and not layout.differences else ()
    )
    prefix = f"{table.grid.name}: "
    return Reading(
        sheet="*" if (settings.sheet or stored.sheet) == "*" else table.grid.sheet,
        sheets=table.grid.sheets,
        encoding=settings.encoding,
        separator=table.grid.separator,
        header_row=table.first_row - 1 if table.header_rows else None,
        headers=tuple(header for at, header in enumerate(table.headers) if at not in unknown),
        columns={field: table.name_of(matching.found[field]) for field in fields} | dict.fromkeys(unread, ""),
        stated_columns=dict(matching.stated),
        inferred_fields=tuple(sorted(matching.inferred)),
        converted_into=matching.converted_into,
        warnings=tuple(
            replace(note, text=note.text.removeprefix(prefix))
            for note in matching.notes
            if note.level != "info" and note.text.startswith(prefix) and note.code != "sheet_chosen"
        ),
    )


def _with_new_columns(kept: _ReadTable, settings: ExtractSettings) -> _ReadTable:
    """Read the table the other way too. If its postings then differ, so does the file from its reading."""
    layout, table = kept.layout, kept.layout.table
    if fresh := layout.alternative:
        old = layout.matching.found
        changes = [
            f'"{table.headers[at]}" would be read as the {field.replace("_", " ")}'
            + (f' in place of "{table.headers[old[field]]}"' if field in old else ", where it was not")
            for field, at in fresh.found.items()
            if at not in old.values() and field not in DESCRIPTIVE_FIELDS
        ]
        other = _read_table(kept.file, TableLayout(fresh, layout.stored, layout.differences), settings)
        if not _have_same_figures(kept.rows.postings, other.rows.postings):
            return replace(other, differences=[*changes, *other.differences])
    new = [
        table.headers[at]
        for at in layout.added
        if not table.columns[at].equals("").all() or table.headers[at] != f"column {at + 1}"
    ]
    if new and not kept.differences:
        text = f"{table.grid.name} has new columns, which change no figure: {quoted(new)}."
        kept.notes.append(Note("columns_added", text, "info"))
    return kept


def _have_same_figures(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    if len(one) != len(other):
        return False
    one, other = (with_types(frame, _COMPARED) for frame in (one, other))
    for frame in (one, other):  # Ids matter only in which rows they join.
        frame["event_id"] = np.where(
            frame["event_id"].duplicated(keep=False), pd.factorize(frame["event_id"])[0], -1
        )
        frame[["insurance_recovery", "weight"]] = frame[["insurance_recovery", "weight"]].fillna(
            {"insurance_recovery": 0, "weight": 1}
        )
        frame["credit_related"] = frame["credit_related"].fillna(False)
    return one.equals(other)


def _combined(tables: list[_ReadTable], settings: ExtractSettings, earlier_ids: list[pd.Series]) -> Extract:
    files = []
    for table in tables:
        others = [one.rows.postings for one in tables if one is not table and not one.layout.missing]
        is_open = not table.layout.missing and not settings.loss_sign
        files.append(
            _file_rows(_with_sign(table, others, earlier_ids, settings) if is_open else table, settings)
        )
    return combine(files, settings)


def _with_sign(
    table: _ReadTable, others: list[pd.DataFrame], earlier_ids: list[pd.Series], settings: ExtractSettings
) -> _ReadTable:
    """Confirm the sign of the losses by the postings, beside those of the other files."""
    postings, stored, differences = table.rows.postings, table.layout.stored.loss_sign, table.differences
    if stored is None:
        sign = sign_of_postings(table.file.name, postings, others)
    elif contradicts_sign(postings, table.reading.sign, [*earlier_ids, *(one["event_id"] for one in others)]):
        sign = "negative" if stored == "positive" else "positive"
        differences = [*differences, f"its losses are {sign} amounts, where they were {stored}"]
    else:
        sign = stored
    if sign != table.reading.loss_sign:
        signed = settings.model_copy(update={"loss_sign": sign})
        table = replace(_read_table(table.file, table.layout, signed), differences=differences)
    if sign == "negative":
        text = f"{table.file.name}: losses are booked as negative amounts, so every sign was reversed."
        if positive := int(((postings["amount"] > 0) & (postings["amount"] != -postings["recovery"])).sum()):
            text += (
                f" Its positive amounts ({positive:,}) count as reversals; if not, give --loss-sign positive."
            )
        table.notes.append(Note("signs_reversed", text, "warning" if positive else "info"))
    return table


def _file_rows(read: _ReadTable, settings: ExtractSettings) -> FileRows:
    table, found, missing = read.layout.table, read.layout.matching.found, read.layout.missing
    fields = [field for field, header in read.reading.columns.items() if header]
    by_position, remarks = {found[field]: field for field in reversed(fields)}, dict(read.remarks)
    for condition in settings.where:
        for position in table.positions_of(condition.partition("=")[0].removesuffix("!")):
            remarks.setdefault(position, f'rows are chosen by "{condition}"')
    source = ExtractSource(
        read.file.name,
        read.file.sha256,
        read.file.size,
        table.grid.sheet,
        read.rows.count,
        {field: table.headers[found[field]] for field in fields},
        tuple(
            ColumnUse(header, by_position.get(position), remarks.get(position, ""))
            for position, header in enumerate(table.headers)
            if position in by_position
            or header != f"column {position + 1}"
            or header in read.rows.other_headers
            or missing
        ),
        read.reading.columns,
        read.rows.other_headers,
        read.reading,
        tuple(read.differences),
    )
    options = " ".join(f'--column "{field}=HEADER"' for field in missing)
    remedy = (
        f"{table.grid.name} has no {' and no '.join(missing)} column that could be recognised. Its columns "
        f"are {quoted(table.headers, 60)}. Give {options}."
    )
    if read.differences:
        remedy += f" It differs from the history's files: {'; '.join(read.differences)}."
    return FileRows(source, read.rows, read.notes, missing, remedy if missing else "")
