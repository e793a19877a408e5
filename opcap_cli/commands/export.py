"""`opcap export`: an archived run's tables, for a spreadsheet or another system."""

from pathlib import Path

import pandas as pd

from opcap.core.files import replacing
from opcap.report.sheet_rows import CELL_LENGTH
from opcap.report.spreadsheets import write_csv, write_workbook
from opcap.report.tables.sheets import study_sheets
from opcap_cli.context import Context
from opcap_cli.home_files import check_output
from warehouse.archive import Archive

TABLES = {
    "run": "runs",
    "measures": "measures",
    "cells": "allocations",
    "warnings": "run_warnings",
    "gates": "gate_results",
    "candidates": "candidates",
    "figures": "figures",
    "files": "run_files",
    "set_aside": "set_aside_rows",
}
_MANY_ROWS = 50_000
_NO_LIMIT = "risk_appetite is a share of the bank's, and no limit"


def main(context: Context) -> int:
    archive, output = Archive(context.home), context.args.output
    document = archive.document(context.args.run)
    run_id = document["run_id"]
    tables = dict(zip(TABLES, archive.tables(run_id, TABLES.values()), strict=True))
    if document["status"] == "completed":
        tables["events"] = archive.completed(run_id).book().events

    kind = context.args.format or "xlsx"
    target: Path = (output or context.home.root / "exports" / run_id).absolute()
    if kind == "xlsx":
        is_folder = output is None or target.suffix.lower() != ".xlsx"
        files = [target / f"{run_id}.xlsx" if is_folder else target]
        if (rows := sum(map(len, tables.values()))) > _MANY_ROWS:
            context.progress(f"Writing {rows:,} rows to a workbook")
        tables |= study_sheets(document) | {"cells": tables["cells"].assign(remark=_NO_LIMIT)}
        write_workbook({name: _for_cells(table) for name, table in tables.items()}, files[0])
    else:
        files = [target / f"{name}.{kind}" for name in tables]
        for path in files:
            check_output(context.home, path)
        for table, path in zip(tables.values(), files, strict=True):
            if kind == "csv":
                write_csv(_for_cells(table), path)
            else:
                with replacing(path) as scratch:
                    table.to_parquet(scratch, index=False)
    context.emit({"run_id": run_id, "files": files}, map(str, files))
    return 0


def _for_cells(table: pd.DataFrame) -> pd.DataFrame:
    """A model that lists its losses would be cut short in a cell, and then be a different model."""
    if "model" not in table:
        return table
    notice = "Too long for a spreadsheet cell: export as Parquet, or see `opcap show --json`."
    return table.assign(
        model=table["model"].mask(table["model"].astype("str").str.len() > CELL_LENGTH, notice)
    )
