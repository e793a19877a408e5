"""Opening the warehouse file. DuckDB lets one writer or many readers in, so every visit is brief."""

import re
import shutil
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pyarrow as pa

from opcap.core.errors import StorageError

Connection = duckdb.DuckDBPyConnection

_CONFIG = {
    # Analysts' clients, from DuckDB 1.0 on, can open the file.
    "storage_compatibility_version": "v1.0.0",
    "autoinstall_known_extensions": "false",
    "autoload_known_extensions": "false",
    "memory_limit": "2GB",
}
_FILE_FAULTS = (
    duckdb.IOException,
    duckdb.FatalException,
    duckdb.InternalException,
    duckdb.TransactionException,
    duckdb.SerializationException,
    UnicodeDecodeError,
)
#: A bad block comes as one of several errors, depending on what was reading it.
_DAMAGE = re.compile(r"corrupt|checksum|Could not read (enough|all) bytes", re.IGNORECASE)


class Busy(StorageError):
    """Another program has the warehouse open."""


def sql(name: str) -> str:
    return (Path(__file__).parent / "sql" / f"{name}.sql").read_text(encoding="utf-8")


def append(connection: Connection, table: str, rows: pa.Table) -> None:
    connection.register("incoming", rows)
    connection.execute(f"INSERT INTO {table} BY NAME SELECT * FROM incoming")


@contextmanager
def connect(
    path: Path, *, read_only: bool, wait: float = 0, copy_of: Path | None = None
) -> Iterator[Connection]:
    """Open a warehouse, or a scratch copy of one, whose faults are then told as those of the original.

    Raises:
        Busy: The file stayed locked for `wait` seconds.
        StorageError: The file is damaged, or cannot be read or written.
    """
    try:
        with _opened(path, read_only, time.monotonic() + wait) as connection:
            # In a notebook or under `python -c`, DuckDB would draw it on standard output.
            connection.execute("SET enable_progress_bar = false")
            yield connection
    except RuntimeError as error:
        # DuckDB swallows what a signal's handler raises, and a cancel would then pass for a fault.
        if str(error) == "Query interrupted":
            signal.raise_signal(
                signal.SIGTERM if callable(signal.getsignal(signal.SIGTERM)) else signal.SIGINT
            )
        raise
    except (duckdb.Error, OSError, UnicodeDecodeError) as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        if not isinstance(error, _FILE_FAULTS) and not _DAMAGE.search(reason):
            raise
        if any(words in reason for words in ("No space left", "File too large", "quota")):
            remedy = "Free some disk space"
        elif any(words in reason for words in ("Permission denied", "Read-only file system")):
            remedy = "Check the file and its permissions"
        else:
            remedy = "If the file is damaged, bring back a backup with `opcap restore FILE --replace`"
        raise StorageError(f"The warehouse {copy_of or path} cannot be used: {reason}. {remedy}.") from error


def verify(path: Path, copy_of: Path) -> None:
    """Fold the log into a copy of the warehouse, and read every value, so that each block is checked."""
    with connect(path, read_only=False, copy_of=copy_of) as connection:
        connection.execute("CHECKPOINT")
        for (name,) in connection.execute(sql("table_names")).fetchall():
            quoted = name.replace('"', '""')
            connection.execute(f'SELECT bit_xor(hash(COLUMNS(*))) FROM "{quoted}"').fetchall()


def _opened(path: Path, read_only: bool, deadline: float) -> Connection:
    while True:
        try:
            return duckdb.connect(path, read_only=read_only, config=dict(_CONFIG))
        except (duckdb.IOException, duckdb.ConnectionException) as error:
            if isinstance(error, duckdb.IOException) and "lock" not in str(error).replace(str(path), ""):
                raise
            if time.monotonic() >= deadline:
                raise Busy(f"The warehouse {path} is open in another program.") from error
        time.sleep(0.1)


def copy_file(path: Path, target: Path) -> None:
    """Copy the file and its log as they stood at one moment, whoever holds the lock."""
    pairs = [(path, target), (_log(path), _log(target))]
    for _ in range(100):
        before = [_stamp(source) for source, _ in pairs]
        try:
            for (source, copy), stamp in zip(pairs, before, strict=True):
                copy.unlink(missing_ok=True)
                if stamp:
                    shutil.copyfile(source, copy)
        except FileNotFoundError:
            continue
        if before == [_stamp(source) for source, _ in pairs]:
            return
        time.sleep(0.3)
    raise Busy(f"Another program keeps writing to the warehouse {path}. Close it and try again.")


def _log(path: Path) -> Path:
    return path.with_name(f"{path.name}.wal")


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_size, status.st_mtime_ns
