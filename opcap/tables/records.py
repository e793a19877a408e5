"""Files of named records: Parquet, JSON Lines and JSON arrays."""

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opcap.core.errors import InputError
from opcap.tables import limits
from opcap.tables.decoding import to_utf8
from opcap.tables.grid import TextColumn, TextGrid, check_cell_lengths
from opcap.tables.source import damaged
from opcap.tables.workbook import typed_column


def read_parquet(name: str, data: bytes) -> TextGrid:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        shape = file.metadata
        limits.check_shape(name, shape.num_rows, shape.num_columns)
        size = sum(shape.row_group(group).total_byte_size for group in range(shape.num_row_groups))
        limits.check_unpacked(name, size, len(data))
        names = file.schema_arrow.names
        parts = [[TextColumn.of([header])] for header in names]
        size = 0
        for batch in file.iter_batches(4096, use_threads=False):
            # Repeated values are stored once, so the declared size says little about the unpacked one.
            cells = [arrow_column(values) for values in batch.columns]
            size += sum(column.text.nbytes for column in cells)
            limits.check_unpacked(name, size, limits.UNPACKED_BYTES)
            check_cell_lengths(name, cells, first_row=sum(map(len, parts[0])))
            for part, column in zip(parts, cells, strict=True):
                part.append(column)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise damaged(name, error) from error
    return TextGrid(name, tuple(TextColumn.stacked(part) for part in parts), first_row=0)


def arrow_column(values: pa.Array) -> TextColumn:
    """A column from typed Arrow values."""
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    kind = values.type
    if getattr(kind, "extension_name", "") == "pandas.period":
        import pandas as pd

        periods = pd.PeriodIndex.from_ordinals(values.storage.fill_null(pd.NaT.value), freq=kind.freq)
        return TextColumn.of(pa.array(periods.astype("str")).cast(pa.string()))
    if pa.types.is_duration(kind):  # Arrow would write a bare count of its unit, which passes for an amount.
        seconds = values.cast(pa.duration("s"), safe=False).cast(pa.string())
        return TextColumn.of(pc.binary_join_element_wise(seconds, "seconds", " "))
    is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    try:
        text = values.cast(pa.string())
    except pa.ArrowException:
        return typed_column(values.to_pylist())
    if pa.types.is_floating(kind):
        # Whole numbers keep their digits: they may be ids or yyyymmdd dates.
        is_whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 1e18))
        whole = pc.if_else(is_whole, values, None).cast(pa.int64(), safe=False)
        text = pc.coalesce(whole.cast(pa.string()), text)
    return TextColumn.of(text, np.full(len(values), is_number))


def read_json(name: str, data: bytes, encoding: str | None) -> TextGrid:
    data, notes = to_utf8(name, data, encoding)
    if columns := _regular_lines(name, data):
        return TextGrid(name, columns, first_row=0, notes=notes)
    records = _records(name, data)
    parts: dict[str, list[TextColumn]] = {}
    rows = 0
    while block := list(islice(records, 20_000)):
        for key in dict.fromkeys(key for record in block for key in record):
            if key not in parts:
                limits.check_shape(name, rows + len(block), len(parts) + 1)
                parts[key] = [TextColumn.of([key]), TextColumn.of(pa.repeat("", rows))]
        rows += len(block)
        limits.check_shape(name, rows, len(parts))
        for key, part in parts.items():
            part.append(typed_column([record.get(key) for record in block]))
    return TextGrid(
        name, tuple(TextColumn.stacked(part) for part in parts.values()), first_row=0, notes=notes
    )


def _regular_lines(name: str, data: bytes) -> tuple[TextColumn, ...] | None:
    """JSON Lines through Arrow, if every line is flat and each field keeps the type it starts with."""
    import pyarrow.json

    if not _has_lines(data):
        return None
    kinds: dict[str, set[type]] = {}
    for number, line in enumerate(data[: limits.LINE_BYTES].splitlines()[:-1][:1000], 1):
        for key, value in record.items() if isinstance(record := _line(name, number, line), dict) else ():
            kinds.setdefault(key, set()).update([type(value)] if value is not None else [])
    types = {
        frozenset([int]): pa.int64(),
        frozenset([float]): pa.float64(),
        frozenset([int, float]): pa.float64(),
    }
    schema = pa.schema({key: types.get(frozenset(kind), pa.string()) for key, kind in kinds.items()})
    lines = data.count(b"\n") + (not data.endswith(b"\n"))
    limits.check_shape(name, lines, len(schema))
    try:
        options = pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="error")
        table = pyarrow.json.read_json(
            pa.BufferReader(data), pyarrow.json.ReadOptions(use_threads=False), options
        )
    except pa.ArrowException:
        return None
    if len(table) != lines:
        return None
    return tuple(
        TextColumn.stacked([TextColumn.of([key]), *map(arrow_column, table[key].chunks)])
        for key in schema.names
    )


def _records(name: str, data: bytes) -> Iterator[dict[str, Any]]:
    """One flat record a line, blank lines too, so that row numbers are line numbers."""
    documents: Iterable[Any]
    if _has_lines(data):
        documents = (_line(name, number, line) for number, line in enumerate(data.splitlines(), 1))
    else:
        try:
            documents = _listed_records(json.loads(data))
        except (ValueError, RecursionError) as error:
            raise damaged(name, error) from error
    for number, record in enumerate(documents, 1):
        if not isinstance(record, dict):
            raise InputError(f"{name}, record {number}: expected an object with named fields.")
        flat = {}
        for key, value in record.items():
            if isinstance(value, dict):
                flat.update({f"{key}.{inner}": item for inner, item in value.items()})
            else:
                flat[key] = value
        yield flat


def _has_lines(data: bytes) -> bool:
    lines = data[: limits.LINE_BYTES].strip().splitlines()
    return len(lines) > 1 and lines[0].startswith(b"{") and lines[0].rstrip().endswith(b"}")


def _line(name: str, number: int, line: bytes) -> Any:
    try:
        return json.loads(line) if line.strip() else {}
    except (ValueError, RecursionError) as error:
        raise damaged(f"{name}, line {number},", error) from error


def _listed_records(document: Any) -> list[Any]:
    """An array of records, bare or as the longest array inside an object."""
    if isinstance(document, list):
        return document
    arrays = [value for value in document.values() if isinstance(value, list) and value]
    if found := max((array for array in arrays if isinstance(array[0], dict)), key=len, default=None):
        return found
    wrapped = next(iter(document.values())) if len(document) == 1 else None
    if not isinstance(wrapped, dict):
        return [document]
    return [record for group in _listed_records(wrapped) for record in _with_members(group)]


def _with_members(group: Any) -> list[Any]:
    """A record that holds an array of records, such as a series and its observations, as one for each."""
    arrays = (
        [key for key, value in group.items() if isinstance(value, list)] if isinstance(group, dict) else []
    )
    if len(arrays) != 1 or not all(isinstance(member, dict) for member in group[arrays[0]]):
        return [group]
    shared = {key: value for key, value in group.items() if key != arrays[0]}
    return [shared | member for member in group[arrays[0]]] or [shared]
