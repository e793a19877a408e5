"""Any supported file as grids of cells. The content decides the format, never the file's name."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from opcap.core.errors import InputError
from opcap.tables import limits
from opcap.tables.delimited import read_delimited
from opcap.tables.grid import TextColumn, TextGrid
from opcap.tables.markup import read_markup
from opcap.tables.records import read_json, read_parquet
from opcap.tables.source import ZIP_MARK, SourceFile, identify, read_bytes, readable_name, unwrapped
from opcap.tables.workbook import read_workbook

_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"


def read_grids(
    path: Path | str, *, sheet: str | None = None, encoding: str | None = None, is_small: bool = False
) -> tuple[SourceFile, list[TextGrid]]:
    """The grids that have any cells: only that of `sheet` if the file has such a sheet, else all.

    `is_small` holds a table of a few entries, such as scenarios, to a lower limit of size.
    """
    name = TextColumn.of([readable_name(Path(path))]).cells()[0]
    data = read_bytes(Path(path))
    with ThreadPoolExecutor(1) as pool:
        source = pool.submit(identify, name, data)
        content = unwrapped(name, data)
        if is_small:
            limits.check_small_table(name, len(content))
        grids = _grids(name, content, sheet, encoding)
    return source.result(), grids


def _grids(name: str, data: bytes, sheet: str | None, encoding: str | None) -> list[TextGrid]:
    # Without byte-order marks and UTF-16's zeros, the first characters can be told in any encoding.
    opening = data[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    try:
        if data.startswith((ZIP_MARK, _OLD_EXCEL_MARK)):
            grids = list(read_workbook(name, data, sheet))
        elif data.startswith(b"PAR1"):
            grids = [read_parquet(name, data)]
        elif re.match(rb'\{\s*["}]|\[\s*[\[\]{]', opening):
            grids = [read_json(name, data, encoding)]
        elif re.match(rb"(?i)<(\?xml|!|html|table|head|meta|style|body|div)", opening):
            grids = read_markup(name, data, encoding)
            grids = [grid for grid in grids if grid.sheet == sheet] or grids
        else:
            grids = [read_delimited(name, data, encoding)]
    except UnicodeError as error:
        raise InputError(f"{name} holds broken text ({error}). Export it again.") from error
    except MemoryError as error:
        raise InputError(f"{name} does not fit in memory. Split it, or export fewer columns.") from error
    grids = [grid for grid in grids if len(grid)]
    if not grids:
        raise InputError(f"{name} is empty{f' on sheet {sheet}' if sheet else ''}. Export it again.")
    return grids
