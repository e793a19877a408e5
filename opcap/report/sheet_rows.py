"""A table's rows as the XML of a worksheet, made a column at a time.

The libraries that write workbooks take one cell at a time, which is over a minute for a large bank's events.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from xlsxwriter.utility import xl_col_to_name

#: The most characters that a spreadsheet cell holds.
CELL_LENGTH = 32_767
_CUT = " … [cut short: export as CSV or Parquet for the whole text]"
_ROWS_AT_ONCE = 20_000
_DAY_ZERO = pd.Timestamp("1899-12-30")
#: Spreadsheets count days wrongly before March 1900, so earlier dates are written as text.
_FIRST_DAY = 61
_NOT_IN_XML = "[\x00-\x08\x0b-\x1f\ufffe\uffff]"
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


def rows_xml(table: pd.DataFrame, date_style: str) -> Iterator[bytes]:
    """The rows below the header, in pieces. `date_style` is the number of the workbook's style for dates."""
    for first in range(0, len(table), _ROWS_AT_ONCE):
        rows = table[first : first + _ROWS_AT_ONCE]
        numbers = pa.array(np.arange(len(rows)) + first + 2).cast(pa.string())
        cells = [
            _joined(f'<c r="{xl_col_to_name(at)}', numbers, '"', _contents(column, date_style), "</c>")
            for at, (_, column) in enumerate(rows.items())
        ]
        lines = _joined('<row r="', numbers, '">', *(each.fill_null("") for each in cells), "</row>")
        yield "".join(lines.to_pylist()).encode()


def fitted_to_cell(text: str) -> str:
    """The text, cut with a remark if a cell cannot hold it."""
    units = text.encode("utf-16-le", "replace") if 2 * len(text) > CELL_LENGTH else b""
    if len(units) <= 2 * CELL_LENGTH:
        return text
    return units[: 2 * (CELL_LENGTH - len(_CUT))].decode("utf-16-le", "ignore") + _CUT


def _contents(column: pd.Series, date_style: str) -> pa.Array:
    """Each cell from its type to its value; null for a cell that stays empty."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy()
        return _contents(column.cat.categories.to_series(), date_style).take(pa.array(codes, mask=codes < 0))
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "boolean":
        return _joined(' t="b"><v>', _as_text(column.astype("Int8")), "</v>")
    if kind in _NUMBERS:
        values = column if pd.api.types.is_integer_dtype(column) else column.astype(float)
        cells, is_odd = _joined("><v>", _as_text(values), "</v>"), np.isinf(column.astype(float))
    elif kind in ("date", "datetime", "datetime64"):
        days = (pd.to_datetime(column).dt.tz_localize(None) - _DAY_ZERO) / pd.Timedelta(days=1)
        cells, is_odd = _joined(f' s="{date_style}"><v>', _as_text(days), "</v>"), days < _FIRST_DAY
    else:
        return _text_cells(column)
    return pc.if_else(pa.array(is_odd.to_numpy()), _text_cells(column), cells) if is_odd.any() else cells


def _text_cells(column: pd.Series) -> pa.Array:
    """Always as text, and never as a formula or a link."""
    text = column.astype("str")
    if (2 * text.str.len() > CELL_LENGTH).any():
        text = text.map(fitted_to_cell, na_action="ignore")
    # A spreadsheet reads _x0041_ as the character of that number.
    text = text.str.replace("_(x[0-9A-Fa-f]{4})", r"_x005F_\1", regex=True)
    if text.str.contains(_NOT_IN_XML).any():
        text = text.str.replace(_NOT_IN_XML, lambda found: f"_x{ord(found[0]):04X}_", regex=True)
    for mark, name in (("&", "&amp;"), ("<", "&lt;"), (">", "&gt;")):
        text = text.str.replace(mark, name)
    return _joined(' t="inlineStr"><is><t xml:space="preserve">', _as_text(text), "</t></is>")


def _as_text(values: pd.Series) -> pa.Array:
    text = pa.array(values, from_pandas=True).cast(pa.string())
    return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text


def _joined(*parts: str | pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")
