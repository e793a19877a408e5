"""Workbooks: xlsx, xls, xlsb and ods."""

import datetime as dt
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from opcap.core.errors import InputError
from opcap.tables import limits
from opcap.tables.grid import TextColumn, TextGrid
from opcap.tables.source import ZIP_MARK, damaged
from opcap.tables.words import fold
from opcap.tables.xlsx import Unloaded, counts_from_1904, inspect

#: An xls file's record of the 1904 date system, and the start of the record that always follows it.
_XLS_1904 = b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00"


def read_workbook(name: str, data: bytes, sheet: str | None) -> Iterator[TextGrid]:
    """The sheet with this name or number, if there is one; otherwise every visible sheet."""
    try:
        unloaded = inspect(name, data) if data.startswith(ZIP_MARK) else {}
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        is_1904 = counts_from_1904(data) if data.startswith(ZIP_MARK) else _XLS_1904 in data
        sheets = [one for one in workbook.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
        wanted = [one for one in sheets if sheet is not None and fold(one.name) == fold(sheet)]
        wanted = wanted or [one for number, one in enumerate(sheets, 1) if str(number) == sheet]
        for one in wanted or [one for one in sheets if one.visible == SheetVisibleEnum.Visible]:
            cells = workbook.get_sheet_by_name(one.name)
            if cells.end:
                limits.check_shape(name, cells.end[0] + 1, cells.end[1] + 1, limits.SHEET_CELLS)
            rows = cells.to_python(skip_empty_area=False)
            shown = unloaded.get(one.name, Unloaded())
            _restore(rows, cells.merged_cell_ranges or [], shown.errors)
            columns = [typed_column(column) for column in zip(*rows, strict=True)]
            typed, names = _with_currencies(columns, shown.currencies), tuple(each.name for each in sheets)
            yield TextGrid(name, typed, one.name, counts_from_1904=is_1904, sheets=names)
    except (InputError, KeyboardInterrupt, GeneratorExit, SystemExit):
        raise
    except PasswordError as error:
        raise InputError(f"{name} is protected by a password. Save a copy without one.") from error
    except BaseException as error:  # A panic in the Rust reader is not an Exception.
        raise damaged(name, error) from error


def typed_column(cells: tuple[Any, ...] | list[Any]) -> TextColumn:
    """A column from Python values, which may be of a different type in every cell."""
    is_number = np.fromiter((type(cell) in (int, float) for cell in cells), bool, len(cells))
    return TextColumn.of([cell if type(cell) is str else _text(cell) for cell in cells], is_number)


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e18 else repr(cell)
    if isinstance(cell, dt.date):
        return cell.isoformat()
    return "" if cell is None else str(cell)


def _with_currencies(
    columns: list[TextColumn], formats: dict[tuple[int, int], str]
) -> tuple[TextColumn, ...]:
    """Keep the currencies of a column of numbers whose formats show more than one."""
    by_column: dict[int, dict[int, str]] = {}
    is_number = [column.stored() for column in columns]
    for (row, at), currency in formats.items():
        if at < len(columns) and row < len(columns[at]) and is_number[at][row]:
            by_column.setdefault(at, {})[row] = currency
    for at, by_row in by_column.items():
        if len(set(by_row.values())) > 1:
            shown = np.array([by_row.get(row) for row in range(len(columns[at]))], object)
            columns[at] = replace(columns[at], formatted_currencies=shown)
    return tuple(columns)


def _restore(rows: list[list[Any]], merged: list[Any], errors: dict[tuple[int, int], str]) -> None:
    """Show what the user sees: a label or date on each row it is merged over, and errors such as #REF!."""
    height, width = len(rows), len(rows[0]) if rows else 0
    for (top, left), (bottom, _) in merged:
        if top < height and left < width and isinstance(rows[top][left], str | dt.date):
            if isinstance(rows[top][left], str) and not re.search(r"[^\W\d]", rows[top][left]):
                continue  # An amount typed as text must not be counted once a row.
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    for (row_index, column), text in errors.items():
        if 0 <= row_index < height and column < width and rows[row_index][column] == "":
            rows[row_index][column] = text
