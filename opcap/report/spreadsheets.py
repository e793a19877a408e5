"""Tables for spreadsheets, in which a label must never turn into a formula."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from opcap.core.files import replacing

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
    options = {
        "strings_to_formulas": False,
        "strings_to_urls": False,
        "constant_memory": True,
        "default_date_format": "yyyy-mm-dd",
    }
    with replacing(path) as scratch:
        try:
            with xlsxwriter.Workbook(scratch, options) as workbook:
                for name, table in tables.items():
                    for number, first in enumerate(range(0, max(len(table), 1), SHEET_ROWS), start=1):
                        _add_sheet(
                            workbook,
                            name if number == 1 else f"{name} {number}",
                            table[first : first + SHEET_ROWS],
                        )
        except FileCreateError as error:
            raise error.args[0] from error


def _add_sheet(workbook: xlsxwriter.Workbook, name: str, table: pd.DataFrame) -> None:
    sheet = workbook.add_worksheet(name)
    # Whatever the options say, `write` takes text in braces for an array formula.
    sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
    sheet.freeze_panes(1, 0)
    sheet.set_column(0, len(table.columns) - 1, 18)
    sheet.write_row(0, 0, list(table.columns), workbook.add_format({"bold": True}))
    for number, row in enumerate(
        table.astype(object).where(table.notna(), None).itertuples(index=False), start=1
    ):
        sheet.write_row(number, 0, row)
