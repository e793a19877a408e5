"""Reading one or more loss files into an extract."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.section import group_of
from opcap.extracts.classifying import ClassifiedRows, classify_rows
from opcap.extracts.columns import DATE_FIELDS, LOSS_FIELDS, meaning_of
from opcap.extracts.combining import FileRows, combine
from opcap.extracts.extract import ColumnUse, Extract, ExtractSource, unused_name
from opcap.extracts.matching import match_columns
from opcap.extracts.note_rows import filled_cells
from opcap.extracts.profiles import Matching
from opcap.extracts.reasons import Reason
from opcap.extracts.settings import FIELDS, ExtractSettings
from opcap.extracts.undated import with_stand_in_date
from opcap.tables.files import read_grids
from opcap.tables.frames import read_frame
from opcap.tables.grid import Grid
from opcap.tables.source import SourceFile
from opcap.tables.table import Table, find_table
from opcap.tables.words import fold, quoted

#: A loss file, or its rows in memory.
Losses: TypeAlias = Path | str | pd.DataFrame


def read_extract(paths: Iterable[Losses] | Losses, settings: ExtractSettings | None = None) -> Extract:
    """Read loss files or DataFrames into postings, accounting for every row.

    Poor quality is not an error here: it is described in the result's `quality`, for the gate to judge.

    Args:
        paths: A file or a DataFrame, or several. A DataFrame's columns are recognised as a file's are, and
            its rows are numbered as they would be in a saved file, from 2. It is never changed.
        settings: Which column holds what, and how cells are read, where the data do not settle it.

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
    files: list[FileRows] = []
    for losses in given:
        files += _read_file(losses, settings, {file.source.name for file in files})
        if files[-1].source.rows > 1_000_000:
            pa.default_memory_pool().release_unused()
    return combine(files, settings)


def read_undated(paths: Iterable[Path], settings: ExtractSettings) -> Extract | None:
    """Bare lists of amounts, all on one stand-in date. None if any file has dates, or lacks amounts."""
    files: list[FileRows] = []
    for path in paths:
        file, grids = read_grids(path, sheet=settings.sheet, encoding=settings.encoding)
        for sheet in _choose_sheets(grids, settings):
            if (matching := with_stand_in_date(sheet.matching, settings)) is None:
                return None
            named = replace(file, name=unused_name(file.name, {one.source.name for one in files}))
            files.append(_read_sheet(named, _Sheet(matching), settings))
    return combine(files, settings)


@dataclass(frozen=True)
class _Sheet:
    matching: Matching

    @property
    def table(self) -> Table:
        return self.matching.table

    @property
    def missing(self) -> tuple[str, ...]:
        needs = {"date": DATE_FIELDS, "amount": LOSS_FIELDS}
        return tuple(field for field in needs if not self.matching.first(*needs[field]))

    @property
    def main_fields(self) -> set[str]:
        """The fields that every sheet of one register has."""
        inferred = self.matching.inferred - {"date", "amount", "gross_loss"}
        return (self.matching.found.keys() & set(FIELDS[: FIELDS.index("weight") + 1])) - inferred

    @property
    def is_hinted(self) -> bool:
        """Its date and its amount are both named, or hinted at, by headers."""
        columns = (self.matching.first(*fields) for fields in (DATE_FIELDS, LOSS_FIELDS))
        return all(one and meaning_of(one.header, self.matching.stated) for one in columns)

    def is_summary_of(self, other: "_Sheet") -> bool:
        """Far shorter, and with fewer recognised headers."""
        own, others = (len(sheet.main_fields - sheet.matching.inferred) for sheet in (self, other))
        return own < others and 4 * len(self.table) <= len(other.table)


def _read_file(losses: Losses, settings: ExtractSettings, taken: set[str]) -> list[FileRows]:
    if isinstance(losses, pd.DataFrame):
        file, grid = read_frame(losses)
        grids = [grid]
    elif isinstance(losses, str | os.PathLike):
        file, grids = read_grids(Path(losses), sheet=settings.sheet, encoding=settings.encoding)
    else:
        raise InputError(f"Give the losses as a file's path or a DataFrame, not as {type(losses).__name__}.")
    sheets = _choose_sheets(grids, settings)
    names = [f"{file.name} [{sheet.table.grid.sheet}]" if len(sheets) > 1 else file.name for sheet in sheets]
    return [
        _read_sheet(replace(file, name=unused_name(name, taken)), sheet, settings)
        for name, sheet in zip(names, sheets, strict=True)
    ]


def _read_sheet(file: SourceFile, sheet: _Sheet, settings: ExtractSettings) -> FileRows:
    table, matching, remedy = sheet.table, sheet.matching, ""
    notes = [*table.grid.notes, *matching.notes]
    if not len(table) or all(column.equals("").all() for column in table.columns):
        raise InputError(f"{table.grid.name} has no rows under its first line. Export it again.")
    if sheet.missing:
        rows, remedy = _all_set_aside(table), _remedy(table, sheet.missing)
    else:
        rows = classify_rows(matching, settings, notes)
    fields = sorted(matching.found, key=lambda field: (FIELDS.index(field.rstrip("_23456789")), field))
    by_position = {matching.found[field]: field for field in reversed(fields)}
    unread = sorted({*matching.declined, *matching.stated} - {*fields})
    source = ExtractSource(
        file.name,
        file.sha256,
        file.size,
        table.grid.sheet,
        rows.count,
        {field: table.headers[matching.found[field]] for field in fields},
        tuple(
            ColumnUse(header, by_position.get(position), matching.remarks.get(position, ""))
            for position, header in enumerate(table.headers)
            if position in by_position
            or header != f"column {position + 1}"
            or header in rows.other_headers
            or sheet.missing
        ),
        {field: matching.name_of(matching.found[field]) for field in fields} | dict.fromkeys(unread, ""),
        rows.other_headers,
    )
    return FileRows(source, rows, notes, sheet.missing, remedy)


def _choose_sheets(grids: list[Grid], settings: ExtractSettings) -> list[_Sheet]:
    """The one sheet with a date and an amount, beside which covers, lookups and small summaries may stand."""
    names = [grid.sheet for grid in grids if grid.sheet is not None]
    wanted = None if settings.sheet == "*" else settings.sheet
    if wanted and names and (len(names) > 1 or not (wanted.isdecimal() or fold(wanted) == fold(names[0]))):
        raise InputError(f'{grids[0].file} has no sheet "{wanted}". Its sheets are {quoted(names)}.')
    sheets, errors = [], []
    for grid in grids:
        table = find_table(grid, partial(meaning_of, stated=settings.columns))
        try:
            sheets.append(_Sheet(match_columns(table, settings)))
        except InputError as error:
            errors.append((table.recognised, len(table), error))
    usable = sorted((sheet for sheet in sheets if not sheet.missing), key=lambda sheet: -len(sheet.table))
    usable = [sheet for sheet in usable if sheet.is_hinted] or usable
    if errors:
        recognised, rows, refusal = max(errors, key=lambda failure: failure[:2])
        if not usable or (recognised > 1 and (rows > len(usable[0].table) or settings.sheet == "*")):
            raise refusal
    if not usable:
        return [max(sheets, key=lambda sheet: (sheet.table.recognised, len(sheet.table)))]
    if settings.sheet == "*":
        # A summary beside the sheets of events has fewer fields than they do.
        return [
            sheet for sheet in sheets if sheet.main_fields >= usable[0].main_fields and len(sheet.table)
        ] or usable
    best, others = usable[0], [sheet for sheet in usable[1:] if len(sheet.table)]
    if not others:
        return [best]
    candidates = quoted(sheet.table.grid.sheet for sheet in (best, *others))
    if not all(other.is_summary_of(best) for other in others):
        raise InputError(
            f"{grids[0].file} has losses on several sheets: {candidates}. Choose one with --sheet, or "
            'read them all with --sheet "*".'
        )
    text = (
        f"{grids[0].file}: of the sheets {candidates}, the first and longest was read. To change, give "
        "--sheet."
    )
    best.matching.notes.append(Note("sheet_chosen", text))
    return [best]


def _remedy(table: Table, missing: tuple[str, ...]) -> str:
    options = " ".join(f'--column "{field}=HEADER"' for field in missing)
    return (
        f"{table.grid.name} has no {' and no '.join(missing)} column that could be recognised. Its columns "
        f"are {quoted(table.headers, 60)}. Give {options}."
    )


def _all_set_aside(table: Table) -> ClassifiedRows:
    rows = np.flatnonzero(filled_cells(table, np.arange(len(table)))) + table.first_row
    set_aside = pd.DataFrame({"row": rows, "reason": str(Reason.NO_COLUMN), "detail": ""})
    return ClassifiedRows(pd.DataFrame(), set_aside, 0)
