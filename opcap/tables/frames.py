"""A pandas DataFrame as a grid of cells, so that it is read by the same rules as a file."""

import hashlib
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from opcap.core.errors import InputError
from opcap.tables import limits
from opcap.tables.grid import TextColumn, TextGrid
from opcap.tables.records import arrow_column
from opcap.tables.source import SourceFile
from opcap.tables.workbook import typed_column

NAME = "DataFrame"
_SEPARATOR = pa.scalar("\x1f", pa.large_string())


def read_frame(frame: pd.DataFrame) -> tuple[SourceFile, TextGrid]:
    """The frame's identity and cells. As in a saved file, the headers are row 1 and the data start at 2."""
    if frame.empty:
        raise InputError(f"The {NAME} is empty. Give one with a row for each loss.")
    limits.check_shape(f"The {NAME}", *frame.shape)
    # Numbered columns have no headers: the real ones may be in one of the rows.
    is_numbered = isinstance(frame.columns, pd.RangeIndex)
    headers = ["" if is_numbered else _header(name) for name in frame.columns]
    named = [*_index_columns(frame.index, headers)]
    named += [(header, frame.iloc[:, at]) for at, header in enumerate(headers)]
    columns = tuple(TextColumn.stacked([TextColumn.of([header]), _cells(values)]) for header, values in named)
    return _identity(columns), TextGrid(NAME, columns)


def _header(name: Any) -> str:
    """A column's name as text, without the names that pandas makes up for blank headers."""
    parts = (str(part) for part in (name if isinstance(name, tuple) else (name,)) if part is not None)
    return " ".join(part for part in parts if not re.fullmatch(r"Unnamed: \d+(_level_\d+)?", part))


def _index_columns(index: pd.Index, headers: list[str]) -> list[tuple[str, pd.Series]]:
    """The levels of the index that say something: not bare row numbers."""
    columns = []
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        if name is None and values.inferred_type in ("datetime64", "datetime", "date", "period"):
            name = "index" if "date" in map(str.lower, headers) else "date"
        if name is not None or values.inferred_type != "integer":
            columns.append((_header(name), pd.Series(values)))
    return columns


def _cells(values: pd.Series) -> TextColumn:
    if isinstance(values.dtype, pd.CategoricalDtype):
        labels = TextColumn.stacked([_cells(pd.Series(values.cat.categories)), TextColumn.of([""])])
        return labels[values.cat.codes.to_numpy().astype(np.intp) % len(labels)]
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.astype("str")
    if values.dtype != object:
        try:
            return TextColumn.stacked([*map(arrow_column, pa.table({"cells": values})["cells"].chunks)])
        except (pa.ArrowException, TypeError):
            values = values.astype(object)
    cells = [
        None if is_missing else _plain(cell) for cell, is_missing in zip(values, values.isna(), strict=True)
    ]
    return typed_column(cells)


def _plain(cell: Any) -> Any:
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return str(cell)
    if isinstance(cell, np.floating):
        return float(str(cell))
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if isinstance(cell, str):
        return cell.encode(errors="replace").decode()
    return cell.item() if isinstance(cell, np.generic) else cell


def _identity(columns: tuple[TextColumn, ...]) -> SourceFile:
    """A hash of the cells, by which the same frame given twice is known."""
    digest, size = hashlib.sha256(), 0
    for column in columns:
        cells = column.text.cast(pa.large_string()).combine_chunks()
        whole = pc.binary_join(pa.LargeListArray.from_arrays([0, len(cells)], cells), _SEPARATOR)[
            0
        ].as_buffer()
        digest.update(whole)
        digest.update(b"\n")
        size += whole.size
    return SourceFile(NAME, digest.hexdigest(), size)
