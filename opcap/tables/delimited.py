"""Separated text. Arrow reads the regular lines; Python's reader takes titles, notes and other odd ones."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv
from numpy.typing import NDArray

from opcap.core.errors import InputError
from opcap.tables import bulk, dialects, limits
from opcap.tables.decoding import to_utf8
from opcap.tables.dialects import SAMPLE_BYTES
from opcap.tables.grid import TextColumn, TextGrid

_SEPARATORS = "\t;|,~^\x1f"
_MOST_ODD_LINES = 20_000
_VALUE = re.compile(r"\s*[-+(]?\d[\d.,:/ MQT-]*\)?\s*")
_Cells = tuple[list[pa.ChunkedArray], NDArray[np.int32] | None]


def read_delimited(name: str, data: bytes, encoding: str | None) -> TextGrid:
    data, notes = to_utf8(name, data, encoding)
    _check_line_lengths(name, data)
    try:
        data, separator = _plainly_separated(data)
        sample = data[:SAMPLE_BYTES].decode(errors="ignore")
        width = _usual_width(islice(_rows(io.StringIO(sample, newline=""), separator), 2000))
        lines = _count_lines(data)
        limits.check_shape(name, lines, width)
        has_padded_quotes = separator != "\t" and f'{separator} "' in sample
        fast = None if has_padded_quotes else _read_regular(name, data, separator, width, lines)
        text, widths = fast or _read_irregular(name, data, separator)
    except csv.Error as error:
        raise InputError(
            f"{name} has a cell longer than the limit of {limits.CELL_BYTES:,} bytes. "
            "Look for a quotation mark that is never closed."
        ) from error
    columns = tuple(TextColumn.of(text.pop(0)) for _ in range(len(text)))
    grid = TextGrid(name, columns, separator=separator, widths=widths, notes=notes)
    if len(grid) < lines:
        _check_quotes_closed(grid, separator, width)
    if not data.endswith((b"\n", b"\r")):
        _check_last_line(name, data[-SAMPLE_BYTES:].decode(errors="ignore"), separator, width)
    return grid


def _plainly_separated(data: bytes) -> tuple[bytes, str]:
    if ruled := dialects.ruled_to_tabs(data):
        return ruled, "\t"
    data = dialects.plainly_quoted(data)
    if dialects.is_one_column_of_amounts(data):
        return data, "\t"
    separator = _separator(data[:SAMPLE_BYTES].decode(errors="ignore"))
    return (data, separator) if separator else (dialects.aligned_to_tabs(data), "\t")


def _count_lines(data: bytes) -> int:
    end, codes = ord("\n" if b"\n" in data else "\r"), np.frombuffer(data, np.uint8)
    ends = sum(
        np.count_nonzero(codes[at : at + SAMPLE_BYTES] == end) for at in range(0, len(data), SAMPLE_BYTES)
    )
    return int(ends) + (not data.endswith((b"\n", b"\r")))


def _rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _usual_width(rows: Iterable[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(widths, key=lambda width: (widths[width], width), default=1)


def _separator(sample: str) -> str | None:
    """The one that leaves the most whole numbers and dates, which a decimal comma does not."""
    if declared := re.match(r'"?sep=(.)"?\s*[\r\n]', sample):
        return declared[1] if declared[1] in _SEPARATORS else None
    lines = io.StringIO(sample, newline="").readlines()[:400]
    aligned = dialects.count_aligned(lines)
    scores = {}
    for separator in (separator for separator in _SEPARATORS if separator in sample):
        # Line by line, so that one stray quotation mark cannot hide the rest.
        rows = [
            row for line in lines for row in _rows([line[: limits.CELL_BYTES]], separator) if len(row) > 1
        ]
        values = sum(bool(_VALUE.fullmatch(cell)) for row in rows for cell in row[:50] if len(cell) < 40)
        values -= sum(";" in cell or "\t" in cell for row in rows for cell in row) if separator == "," else 0
        width = _usual_width(rows)
        is_general = len(rows) >= 0.5 * sum(bool(line.strip()) for line in lines)
        # Prose above space-aligned figures has commas too.
        if len(rows) > aligned and (values > 0 or is_general):
            scores[separator] = (is_general, values, sum(len(row) == width for row in rows))
    return max(scores, key=scores.__getitem__, default=None)


def _check_line_lengths(name: str, data: bytes) -> None:
    for start in range(0, len(data) - limits.LINE_BYTES, limits.LINE_BYTES // 4):
        if all(data.find(end, start, start + limits.LINE_BYTES) < 0 for end in (b"\n", b"\r")):
            raise InputError(
                f"{name} has a line longer than the limit of {limits.LINE_BYTES // limits.MEGABYTE} MB. "
                "Give a table with one row a line."
            )


def _read_regular(name: str, data: bytes, separator: str, width: int, lines: int) -> _Cells | None:
    """Parse the text with Arrow. None if too many lines have an unusual number of cells."""
    odd_lines: dict[int, str] = {}

    def keep(line: arrow_csv.InvalidRow) -> str:
        odd_lines[line.number - 1] = line.text
        return "skip" if len(odd_lines) <= _MOST_ODD_LINES else "error"

    # Arrow numbers its odd lines only when it works alone, so first try whether there are any.
    table = _parse(data, separator, width, None)
    if table is None or len(table) != lines:
        del table
        table = _parse(data, separator, width, keep)
    if table is None:
        return None
    if not odd_lines:
        return table.columns, None
    odd_rows = [next(_rows([line], separator), []) for line in odd_lines.values()]
    is_odd = np.zeros(len(table) + len(odd_rows), bool)
    is_odd[list(odd_lines)] = True
    widths = np.full(len(is_odd), width, np.int32)
    widths[is_odd] = [len(row) for row in odd_rows]
    limits.check_shape(name, len(widths), int(widths.max()))
    order = np.argsort(np.argsort(is_odd, kind="stable"), kind="stable")
    blocks = [([column.combine_chunks() for column in table.columns], len(table)), _block(odd_rows)]
    del table
    return [column.take(order) for column in _joined(blocks)], widths


def _parse(
    data: bytes, separator: str, width: int, on_odd_line: Callable[[arrow_csv.InvalidRow], str] | None
) -> pa.Table | None:
    names, is_careful = [str(position) for position in range(width)], on_odd_line is not None
    block_size = 2 * limits.LINE_BYTES if is_careful else max(limits.MEGABYTE, len(data) // 64)
    try:
        return arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(column_names=names, use_threads=not is_careful, block_size=block_size),
            arrow_csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=is_careful,
                ignore_empty_lines=False,
                invalid_row_handler=on_odd_line,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None


def _read_irregular(name: str, data: bytes, separator: str) -> _Cells:
    rows = _rows(io.TextIOWrapper(io.BytesIO(data), "utf-8", newline=""), separator)
    blocks, widths, widest = [], [], 0
    while block := list(islice(rows, 20_000)):
        widths += [len(row) for row in block]
        widest = max(widest, *widths[-len(block) :])
        limits.check_shape(name, len(widths), widest)
        blocks.append(_block(block))
    return _joined(blocks), np.array(widths, np.int32)


def _block(rows: list[list[str]]) -> tuple[list[pa.Array], int]:
    return [pa.array(cells, pa.string()) for cells in zip_longest(*rows, fillvalue="")], len(rows)


def _joined(blocks: list[tuple[list[pa.Array], int]]) -> list[pa.ChunkedArray]:
    """Blocks of rows one under another, the narrower ones padded with blanks."""
    return [
        pa.chunked_array(
            [cells[position] if position < len(cells) else pa.repeat("", rows) for cells, rows in blocks],
            pa.string(),
        )
        for position in range(max((len(cells) for cells, _ in blocks), default=0))
    ]


def _check_quotes_closed(grid: TextGrid, separator: str, width: int) -> None:
    """Refuse a file in which a stray quotation mark has swallowed later rows into one cell."""
    mark = f"\\x{ord(separator):02x}"
    # A line of the cell that has a row's separators, a digit, and not the space that prose puts after them.
    whole_row = rf"[\r\n](?:[^\r\n{mark}]*{mark}){{{min(max(width - 1, 1), 20)}}}"
    for column in grid.columns:
        if not bulk.occurs(column.text, r"[\r\n]"):
            continue
        swallowed = column.matches(whole_row) & column.matches(rf"[\r\n].*(?:\d{mark}\S|{mark}\d)")
        is_short = np.zeros(len(grid), bool) if grid.widths is None else grid.widths < width
        swallowed |= column.matches(rf"[\r\n].*{mark}") & is_short & column.matches(rf"{mark}\d|\d{mark}\S")
        if swallowed.any():
            raise InputError(
                f"{grid.name}, row {int(swallowed.argmax()) + 1}: a quotation mark is never closed, so the "
                "rows after it run into one cell. Remove it or close it."
            )


def _check_last_line(name: str, ending: str, separator: str, width: int) -> None:
    """Refuse a file that stops without a line end, partway through a row like those before it."""
    *earlier, last = re.split(r"\r\n|\r|\n", ending)[-6:]
    rows = [next(_rows([line], separator), []) for line in earlier]
    if not rows or any(len(row) != width for row in rows):
        return
    cells = next(_rows([last], separator), [])
    has_open_quote = last.count('"') % 2 == 1 and bool(re.search(f'(^|{re.escape(separator)})"[^"]*$', last))
    shapes = [
        re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", row[0].strip())) for row in (cells or [""], rows[-1])
    ]
    is_like_a_row = bool(shapes[0]) and shapes[1].startswith(shapes[0]) and "9" in shapes[0]
    is_like_a_row |= len(cells) > 1 and any(row[0] == cells[0] != "" for row in rows)
    if has_open_quote or (len(cells) < width and is_like_a_row):
        raise InputError(
            f'{name} is cut off: it ends in the middle of a row ("{last[-60:]}"). Copy or export it again.'
        )
