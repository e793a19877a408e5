"""Workbooks: xlsx, xls, xlsb and ods."""

import datetime as dt
import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any
from xml.etree import ElementTree

import numpy as np
from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from opcap.errors import InputError
from opcap.tables import limits
from opcap.tables.grid import Column, Grid
from opcap.tables.source import UNPACKING_ERRORS, ZIP_MARK, damaged, unpack
from opcap.tables.words import fold

_FAR_CELL = re.compile(rb' r="([A-Z]{2,3})\d+"[^>/]*>')
_LAST_CELL = re.compile(rb'(?s:.*) r="[A-Z]+(\d+)"[^>/]*>')
_ERROR_CELL = re.compile(rb' r="([A-Z]+)(\d+)"[^>]* t="e"[^>/]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)')
_UNCOMPUTED_CELL = re.compile(rb' r="([A-Z]+)(\d+)"[^>/]*><f>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>')
_Errors = dict[tuple[int, int], str]


def read_workbook(name: str, data: bytes, sheet: str | None) -> Iterator[Grid]:
    """The sheet with this name or number, if there is one; otherwise every visible sheet."""
    try:
        errors = _inspect(name, data) if data.startswith(ZIP_MARK) else {}
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [one for one in workbook.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
        wanted = [one for one in sheets if sheet is not None and fold(one.name) == fold(sheet)]
        wanted = wanted or [one for number, one in enumerate(sheets, 1) if str(number) == sheet]
        for one in wanted or [one for one in sheets if one.visible == SheetVisibleEnum.Visible]:
            cells = workbook.get_sheet_by_name(one.name)
            if cells.end:
                limits.check_shape(name, cells.end[0] + 1, cells.end[1] + 1, limits.SHEET_CELLS)
            rows = cells.to_python(skip_empty_area=False)
            _restore(rows, cells.merged_cell_ranges or [], errors.get(one.name, {}))
            yield Grid(name, tuple(typed_column(column) for column in zip(*rows, strict=True)), one.name)
    except (InputError, KeyboardInterrupt, GeneratorExit, SystemExit):
        raise
    except PasswordError as error:
        raise InputError(f"{name} is protected by a password. Save a copy without one.") from error
    except BaseException as error:  # A panic in the Rust reader is not an Exception.
        raise damaged(name, error) from error


def typed_column(cells: tuple[Any, ...] | list[Any]) -> Column:
    """A column from Python values, which may be of a different type in every cell."""
    is_number = np.fromiter((type(cell) in (int, float) for cell in cells), bool, len(cells))
    return Column.of([cell if type(cell) is str else _text(cell) for cell in cells], is_number)


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e18 else repr(cell)
    if isinstance(cell, dt.date):
        return cell.isoformat()
    return "" if cell is None else str(cell)


def _restore(rows: list[list[Any]], merged: list[Any], errors: _Errors) -> None:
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


def _inspect(name: str, data: bytes) -> dict[str, _Errors]:
    """Check an xlsx file's size before it is loaded, and find the error cells, which would load as blanks."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_unpacked(name, sum(member.file_size for member in archive.infolist()), len(data))
        errors = {}
        for member in archive.infolist():
            # Reading a member to its end also proves that its declared size is true.
            pieces = unpack(name, archive.open(member), lambda: len(data))
            errors[PurePosixPath(member.filename).name] = _scan(name, pieces, "sheets/" in member.filename)
        try:
            book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
            links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        except (KeyError, ElementTree.ParseError, *UNPACKING_ERRORS):
            return {}
    parts = {link.get("Id"): PurePosixPath(link.get("Target", "")).name for link in links}
    return {
        sheet.get("name", ""): errors.get(parts.get(value, ""), {})
        for sheet in book.iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id")
    }


def _scan(name: str, pieces: Iterator[bytes], is_sheet: bool) -> _Errors:
    errors: _Errors = {}
    rows, columns, overlap = 0, 1, b""
    for piece in pieces:
        if not is_sheet:
            continue
        xml, overlap = overlap + piece, piece[-1000:]
        columns = max([columns, *map(_column_number, set(_FAR_CELL.findall(xml)))])
        rows = max(rows, int(last[1]) if (last := _LAST_CELL.match(xml)) else 0)
        limits.check_shape(name, rows, columns, limits.SHEET_CELLS)
        for hint, pattern, prefix in ((b't="e"', _ERROR_CELL, ""), (b"<f>", _UNCOMPUTED_CELL, "=")):
            for cell in pattern.finditer(xml) if hint in xml else ():
                if b't="str"' not in cell[0]:  # A formula may well compute to empty text.
                    place = int(cell[2]) - 1, _column_number(cell[1]) - 1
                    errors[place] = prefix + cell[3].decode(errors="replace")
    return errors


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
