"""The numbered migrations. The format of a warehouse is the number of the last one applied."""

import datetime as dt
from pathlib import Path

import duckdb

from opcap.core.errors import InputError
from opcap.core.files import replacing
from warehouse.connection import Connection, connect, copy_file, sql
from warehouse.provenance import store_standing

MIGRATIONS = sorted((Path(__file__).parent / "migrations").glob("[0-9][0-9][0-9]_*.sql"))


def is_current(connection: Connection, path: Path) -> bool:
    """Whether no migration is due. A file that this release does not understand is refused."""
    found = _format(connection, path)
    if found > len(MIGRATIONS):
        raise InputError(
            f"The warehouse {path} has format {found}, from a newer opcap; this one knows formats up to "
            f"{len(MIGRATIONS)}. Upgrade opcap. The file was not touched."
        )
    return found == len(MIGRATIONS)


def prepare(path: Path, wait: float) -> None:
    """Create the warehouse, or bring it to the current format after copying it to `backups/`."""
    if not path.exists():
        with replacing(path) as scratch, connect(scratch, read_only=False) as connection:
            connection.execute(sql("create"))
            migrate(connection, path)
            connection.execute("CHECKPOINT")
        return
    # Even opening it for writing could change the file, so look first.
    with connect(path, read_only=True, wait=wait) as connection:
        if is_current(connection, path):
            return
        name = f"{path.stem}-format-{_format(connection, path)}-{dt.datetime.now(dt.UTC):%Y%m%d-%H%M%S}"
    with replacing(path.parent / "backups" / name) as folder:
        folder.mkdir()
        copy_file(path, folder / path.name)
    with connect(path, read_only=False, wait=wait) as connection:
        migrate(connection, path)


def migrate(connection: Connection, path: Path) -> None:
    """Apply every migration that is due, all or none."""
    done = _format(connection, path)
    connection.begin()
    for number, migration in enumerate(MIGRATIONS[done:], start=done + 1):
        connection.execute(migration.read_text(encoding="utf-8"))
        now = dt.datetime.now(dt.UTC).replace(tzinfo=None)
        connection.table("migrations").insert([number, migration.stem, now])
    store_standing(connection)
    connection.commit()


def _format(connection: Connection, path: Path) -> int:
    try:
        return connection.execute(sql("format")).fetchall()[0][0]
    except (duckdb.CatalogException, duckdb.BinderException) as error:
        raise InputError(f"{path} is not an opcap warehouse. Move it away, or use another --home.") from error
