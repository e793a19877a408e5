"""The archive of a home: the warehouse, together with the runs still waiting to get in."""

import datetime as dt
import json
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from opcap.assessment.inputs import FinishedRun, RunInputs
from opcap.core.errors import InputError
from opcap.core.files import storage_error
from opcap.home.folders import Home
from warehouse import schema
from warehouse.connection import Busy, Connection, connect, copy_file, sql
from warehouse.pending import pending_runs
from warehouse.writing import insert_run


@dataclass(frozen=True)
class RunSummary:
    run_id: str
    status: str
    as_of: dt.date | None
    capital_at_risk: float | None
    currency: str | None
    origin: str
    started_at: dt.datetime
    is_history: bool
    ticket: str | None
    message: str | None


@dataclass(frozen=True)
class Archive:
    """A `run` argument is an id, a unique start of one, or "latest"."""

    home: Home

    def flush(self, wait: float) -> None:
        """Move the pending runs into the warehouse. Raises `Busy` if it stays open elsewhere."""
        if waiting := pending_runs(self.home):
            schema.prepare(self.home.warehouse, wait)
            with connect(self.home.warehouse, read_only=False, wait=wait) as connection:
                for run in waiting:
                    insert_run(connection, run)
                connection.execute("CHECKPOINT")
            for run in waiting:
                run.discard()

    def is_pending(self, run_id: str) -> bool:
        return any(run.folder.name.endswith(f"-run-{run_id}") for run in pending_runs(self.home))

    def runs(self) -> list[RunSummary]:
        """Newest first."""
        with self._reading() as connection:
            return _runs(connection)

    def document(self, run: str) -> dict[str, Any]:
        with self._reading() as connection:
            return json.loads(_texts(connection, self._find(connection, run).run_id)[0])

    def tables(self, run: str, names: Iterable[str]) -> list[pd.DataFrame]:
        """A run's rows of these tables, in the order they were stored."""
        with self._reading() as connection:
            key = [self._find(connection, run).run_id]
            queries = (f"SELECT * FROM {name} WHERE run_id = ? ORDER BY rowid" for name in names)
            return [connection.sql(query, params=key).to_arrow_table().to_pandas() for query in queries]

    def completed(self, run: str) -> FinishedRun:
        """A run with all that it was computed from."""
        with self._reading() as connection:
            found = self._find(connection, run)
            if found.status != "completed":
                raise InputError(
                    f"Run {found.run_id} {found.status} before it had a capital figure. "
                    "Name a completed one; `opcap runs` lists them."
                )
            document, inputs = map(json.loads, _texts(connection, found.run_id))
            postings, set_aside = (
                connection.sql(sql(name), params={"run_id": found.run_id})
                .to_arrow_table()
                .to_pandas(date_as_object=False)
                for name in ("postings", "set_aside")
            )
        return FinishedRun(
            document, RunInputs.from_record(inputs, postings, set_aside[set_aside["stage"] == "ingest"])
        )

    def _find(self, connection: Connection, run: str) -> RunSummary:
        runs = _runs(connection)
        if not runs:
            raise InputError(
                f"There are no runs in {self.home.root} yet. Try `opcap run FILE`, or another --home."
            )
        matches = runs[:1] if run == "latest" else [each for each in runs if each.run_id.startswith(run)]
        if len(matches) != 1:
            problem = f"{len(matches)} runs start with" if matches else "No run starts with"
            raise InputError(f"{problem} {run!r} in {self.home.root}. `opcap runs` lists them.")
        return matches[0]

    @contextmanager
    def _reading(self) -> Iterator[Connection]:
        """The warehouse itself if it is free, current and complete; otherwise a scratch copy made so."""
        path = self.home.warehouse
        with ExitStack() as stack:
            if path.exists() and not pending_runs(self.home):
                try:
                    connection = stack.enter_context(connect(path, read_only=True, wait=1))
                    is_usable = schema.is_current(connection, path)
                except Busy:
                    is_usable = False
                if is_usable:
                    yield connection
                    return
        with tempfile.TemporaryDirectory(prefix="opcap-archive-") as folder:
            scratch = Path(folder, path.name)
            while not self._copied_whole(scratch):
                pass
            with connect(scratch, read_only=True) as connection:
                yield connection

    def _copied_whole(self, scratch: Path) -> bool:
        """False if a pending run moved into the warehouse meanwhile, so that the copy may lack it."""
        path, waiting = self.home.warehouse, pending_runs(self.home)
        try:
            copy_file(path, scratch)
            if not scratch.exists():
                schema.prepare(scratch, 0)
            with connect(scratch, read_only=False) as connection:
                if not schema.is_current(connection, path):
                    schema.migrate(connection, path)
                for run in waiting:
                    insert_run(connection, run)
        except OSError as error:
            if all(run.folder.exists() for run in waiting):
                raise storage_error(scratch, error) from error
            return False
        return True


def _runs(connection: Connection) -> list[RunSummary]:
    return [RunSummary(*row) for row in connection.execute(sql("runs")).fetchall()]


def _texts(connection: Connection, run_id: str) -> tuple[str, str]:
    return connection.execute(sql("document"), {"run_id": run_id}).fetchall()[0]
