"""The result of a query, as a Parquet file. Typed values leave the reader no decimal mark to guess."""

import contextlib
import datetime as dt
import sqlite3
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy

from flows.sources.secrets import Secrets
from opcap.config.service import SourceSettings
from opcap.core.errors import InputError
from opcap.tables import limits

_BATCH_ROWS = 20_000
_READ_ONLY = {
    "mysql": "SET SESSION TRANSACTION READ ONLY",
    "mariadb": "SET SESSION TRANSACTION READ ONLY",
    "oracle": "SET TRANSACTION READ ONLY",
}
_NAME = "The result of source.query"


def run_query(source: SourceSettings, target: Path) -> None:
    """Write the file only once the last row has come. The database is opened read-only.

    Raises:
        InputError: The result is empty or too large, or a driver, a secret or the database's file is missing.
        ServiceError: The connection or the query failed.
    """
    secrets = Secrets()
    with secrets.hidden("Querying the source"):
        url, options = sqlalchemy.make_url(secrets.url(source.url or "")), secrets.options(source.options)
        with _read_only(url, options) as connection:
            zone = ZoneInfo(source.timezone) if source.timezone else None
            table = _table(connection.exec_driver_sql(source.query or ""), zone)
    pq.write_table(table, target)


@contextlib.contextmanager
def _read_only(url: sqlalchemy.URL, options: dict[str, Any]) -> Iterator[sqlalchemy.Connection]:
    """A connection that cannot write, where the database has such a mode. None is ever committed."""
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    backend = url.get_backend_name()
    options = {name: value for name, value in options.items() if name != "autocommit"}
    if url.drivername.startswith("postgresql+psycopg") and "connect_timeout" not in url.query:
        options.setdefault("connect_timeout", 30)
    if backend in ("sqlite", "duckdb"):
        file = Path((url.database or "").removeprefix("file:")).absolute()
        if not file.is_file():
            raise InputError(f"source.url names the database {file}, which does not exist. Correct the path.")
        if backend == "sqlite":
            url = url.set(database=file.as_uri(), query={"mode": "ro", "uri": "true"})
        else:
            options["read_only"] = True
    engine = sqlalchemy.create_engine(url, connect_args=options, poolclass=sqlalchemy.NullPool)
    with engine.connect() as connection:
        connection.execution_options(postgresql_readonly=True)
        if isinstance(driver := connection.connection.driver_connection, sqlite3.Connection):
            # ATTACH and VACUUM INTO would write to other files.
            driver.setlimit(sqlite3.SQLITE_LIMIT_ATTACHED, 0)
        elif backend in _READ_ONLY:
            connection.exec_driver_sql(_READ_ONLY[backend])
        yield connection.execution_options(stream_results=True, no_parameters=True)


def _table(result: "sqlalchemy.CursorResult[Any]", zone: dt.tzinfo | None) -> pa.Table:
    names = list(result.keys())
    columns: list[list[pa.Array]] = [[] for _ in names]
    rows = size = 0
    for batch in result.partitions(_BATCH_ROWS):
        rows += len(batch)
        limits.check_shape(_NAME, rows, len(names))
        for parts, values in zip(columns, zip(*batch, strict=True), strict=True):
            parts.append(_array([_plain(value, zone) for value in values]))
            size += parts[-1].nbytes
        limits.check_unpacked(_NAME, size, size)
    if not rows:
        raise InputError(
            "source.query gave no rows, so nothing was put in the inbox. Check the query and the table."
        )
    return pa.table([_joined(parts) for parts in columns], names)


def _array(plain: Sequence[Any]) -> pa.Array:
    try:
        # Arrow would cut the times off a column that starts with a date, so kinds must not mix.
        kinds = {type(value) for value in plain if value is not None}
        if len(kinds) <= 1 or kinds == {int, float}:
            return pa.array(plain)
    except (pa.ArrowException, OverflowError):
        pass
    return pa.array([None if value is None else str(value) for value in plain], pa.string())


def _plain(value: Any, zone: dt.tzinfo | None) -> Any:
    if isinstance(value, Decimal):
        # A whole number may be an id with more digits than a float holds.
        return int(value) if value.is_finite() and value == value.to_integral_value() else float(value)
    if isinstance(value, dt.datetime):
        # Without a zone, the day is the one that the database shows.
        return (value.astimezone(zone) if zone and value.tzinfo else value).replace(tzinfo=None)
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
