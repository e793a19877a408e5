"""Tables for spreadsheets, in which a label must never turn into a formula."""

import datetime as dt
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Any, Protocol
from zipfile import ZIP_DEFLATED, ZipFile

import pandas as pd
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError
from xlsxwriter.utility import xl_rowcol_to_cell

from opcap.core.files import replacing
from opcap.report.sheet_rows import fitted_to_cell, rows_xml

SHEET_ROWS = 1_048_575


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would calculate gets a leading apostrophe. The byte-order mark is for Excel."""
    guarded = {
        name: column.astype("str").str.replace(r"^(\s*[=+\-@]|[\t\r])", r"'\1", regex=True)
        for name, column in table.items()
        if pd.api.types.is_string_dtype(column)
        or isinstance(column.dtype, pd.CategoricalDtype)
        or column.dtype == object
    }
    with replacing(path) as scratch:
        table.assign(**guarded).to_csv(scratch, index=False, encoding="utf-8-sig")


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A sheet per table, or several for a table that is too long for one. Text is stored as text."""
    sheets = {
        name if number == 1 else f"{name} {number}": table[first : first + SHEET_ROWS]
        for name, table in tables.items()
        for number, first in enumerate(range(0, max(len(table), 1), SHEET_ROWS), start=1)
    }
    rows = {f"xl/worksheets/sheet{number}.xml": each for number, each in enumerate(sheets.values(), 1)}
    with (
        replacing(path) as scratch,
        ZipFile(_without_rows(sheets)) as outline,
        ZipFile(scratch, "w", ZIP_DEFLATED, compresslevel=2) as workbook,
    ):
        for name in outline.namelist():
            with workbook.open(name, "w") as part:
                xml = outline.read(name)
                part.writelines(_with_rows(xml.decode(), rows[name]) if name in rows else [xml])


def _without_rows(sheets: Mapping[str, pd.DataFrame]) -> io.BytesIO:
    """The workbook with its headers, and a date in the first cell below them to bring in that style."""
    outline = io.BytesIO()
    with xlsxwriter.Workbook(outline, {"in_memory": True, "default_date_format": "yyyy-mm-dd"}) as workbook:
        for name, table in sheets.items():
            sheet = _add_sheet(workbook, name)
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, len(table.columns) - 1, 18)
            sheet.write_row(0, 0, list(table.columns), workbook.add_format({"bold": True}))
            sheet.write_datetime(1, 0, dt.date(2000, 1, 1))
    return outline


def _with_rows(sheet: str, table: pd.DataFrame) -> Iterator[bytes]:
    """The XML of a sheet from `_without_rows`, with the table's rows in place of the date."""
    before, date_style, after = re.split(r'<row r="2".*?<c r="A2" s="(\d+)".*?</row>', sheet)
    last_cell = xl_rowcol_to_cell(len(table), max(len(table.columns) - 1, 0))
    yield re.sub('<dimension ref=".*?"', f'<dimension ref="A1:{last_cell}"', before).encode()
    yield from rows_xml(table, date_style)
    yield after.encode()


class SheetForm(Protocol):
    """A sheet with a title, some rows of headings, and rows of cells."""

    @property
    def name(self) -> str: ...
    @property
    def title(self) -> str: ...
    @property
    def headings(self) -> list[list[Any]]: ...
    @property
    def rows(self) -> list[list[Any]]: ...


def write_forms(forms: Iterable[SheetForm], path: Path) -> None:
    with _workbook(path) as workbook:
        title = workbook.add_format({"bold": True, "font_size": 13})
        heading = workbook.add_format(
            {"bold": True, "text_wrap": True, "align": "center", "valign": "top", "bg_color": "#E8ECF1"}
        )
        styles = {
            int: workbook.add_format({"num_format": "#,##0"}),
            float: workbook.add_format({"num_format": "#,##0.00"}),
            str: workbook.add_format({"text_wrap": True, "valign": "top"}),
        }
        for form in forms:
            sheet, top = _add_sheet(workbook, form.name), 2 + len(form.headings)
            for at, cells in enumerate(zip_longest(*form.rows, *form.headings[-1:])):
                widths = (len(cell) if isinstance(cell, str) else 19 for cell in cells if cell is not None)
                sheet.set_column(at, at, min(max(widths, default=12) + 2, 60 if form.headings else 110))
            sheet.write(0, 0, form.title, title)
            sheet.freeze_panes(top if form.headings else 0, 0)
            for number, row in enumerate(form.headings, 2):
                sheet.write_row(number, 0, row, heading)
            for number, row in enumerate(form.rows, top):
                for at, cell in enumerate(row):
                    sheet.write(
                        number,
                        at,
                        cell,
                        next((styles[kind] for kind in styles if isinstance(cell, kind)), None),
                    )


@contextmanager
def _workbook(path: Path) -> Iterator[xlsxwriter.Workbook]:
    options = {"constant_memory": True, "default_date_format": "yyyy-mm-dd"}
    with replacing(path) as scratch:
        try:
            with xlsxwriter.Workbook(scratch, options) as workbook:
                yield workbook
        except FileCreateError as error:
            raise error.args[0] from error


def _add_sheet(workbook: xlsxwriter.Workbook, name: str) -> Any:
    sheet = workbook.add_worksheet(name)
    sheet.add_write_handler(str, _write_text)
    return sheet


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> int:
    """Never as a formula or a link. An overlong cell is cut, as it would otherwise end its row."""
    return sheet.write_string(row, column, fitted_to_cell(text), *style)
