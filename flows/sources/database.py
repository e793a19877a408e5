"""The result of a query, as a Parquet file. Typed values leave the reader no decimal mark to guess."""

import datetime as dt
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy

from flows.sources.secrets import Secrets
from opcap.config.service import SourceSettings
from opcap.core.errors import InputError
from opcap.tables import limits

_BATCH_ROWS = 20_000
_NAME = "The result of source.query"


def run_query(source: SourceSettings, target: Path) -> None:
    """Write the file only once the last row has come. Nothing is ever committed to the database.

    Raises:
        InputError: The result is empty or too large, or a driver or a secret is missing.
        ServiceError: The connection or the query failed.
    """
    secrets = Secrets()
    with secrets.hidden("Querying the source"):
        url, options = sqlalchemy.make_url(secrets.url(source.url or "")), secrets.options(source.options)
        if url.drivername in ("postgres", "postgresql"):
            url = url.set(drivername="postgresql+psycopg")
        if url.drivername.startswith("postgresql+psycopg") and "connect_timeout" not in url.query:
            options.setdefault("connect_timeout", 30)
        engine = sqlalchemy.create_engine(url, connect_args=options, poolclass=sqlalchemy.NullPool)
        with engine.connect() as connection:
            connection.execution_options(stream_results=True, no_parameters=True, postgresql_readonly=True)
            table = _table(connection.exec_driver_sql(source.query or ""))
    pq.write_table(table, target)


def _table(result: "sqlalchemy.CursorResult[Any]") -> pa.Table:
    names = list(result.keys())
    columns: list[list[pa.Array]] = [[] for _ in names]
    rows = size = 0
    for batch in result.partitions(_BATCH_ROWS):
        rows += len(batch)
        limits.check_shape(_NAME, rows, len(names))
        for parts, values in zip(columns, zip(*batch, strict=True), strict=True):
            parts.append(_array(values))
            size += parts[-1].nbytes
        limits.check_unpacked(_NAME, size, size)
    if not rows:
        raise InputError(
            "source.query gave no rows, so nothing was put in the inbox. Check the query and the table."
        )
    return pa.table([_joined(parts) for parts in columns], names)


def _array(values: Sequence[Any]) -> pa.Array:
    plain = [_plain(value) for value in values]
    try:
        # Arrow would cut the times off a column that starts with a date, so kinds must not mix.
        kinds = {type(value) for value in plain if value is not None}
        if len(kinds) <= 1 or kinds == {int, float}:
            return pa.array(plain)
    except (pa.ArrowException, OverflowError):
        pass
    return pa.array([None if value is None else str(value) for value in plain], pa.string())


def _plain(value: Any) -> Any:
    if isinstance(value, Decimal):
        # A whole number may be an id with more digits than a float holds.
        return int(value) if value.is_finite() and value == value.to_integral_value() else float(value)
    if isinstance(value, dt.datetime):
        # The day is the one that the database shows, not that of UTC.
        return value.replace(tzinfo=None)
    return value if value is None or isinstance(value, int | float | str | dt.date) else str(value)


def _joined(parts: Sequence[pa.Array]) -> pa.ChunkedArray:
    """Batches can differ in type, as when the first holds only NULLs or only whole numbers."""
    kinds = {part.type for part in parts} - {pa.null()}
    kind = (
        kinds.pop()
        if len(kinds) == 1
        else pa.float64()
        if kinds == {pa.int64(), pa.float64()}
        else pa.string()
    )
    return pa.chunked_array([part.cast(kind) for part in parts], kind)
