"""The archive of a home: the warehouse, together with the runs and decisions still waiting to get in."""

import json
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from opcap.assessment.document_types import Document
from opcap.assessment.finished import FinishedRun
from opcap.assessment.inputs import RunInputs
from opcap.core.errors import InputError
from opcap.core.files import storage_error
from opcap.home.folders import Home
from warehouse import schema
from warehouse.connection import Busy, Connection, connect, copy_file, sql
from warehouse.ledger import RunLedger, RunSummary
from warehouse.pending import (
    is_anything_pending,
    keep_decision_copy,
    pending_decisions,
    pending_runs,
    read_decision,
)
from warehouse.provenance import read_ledger
from warehouse.writing import insert

__all__ = ["Archive", "RunSummary"]


@dataclass(frozen=True)
class Archive:
    """Reads a home's runs. A `run` is an id, a unique start of one, "latest", or its id in Prefect."""

    home: Home
    _open: Connection | None = field(default=None, repr=False, compare=False)
    _ledger: RunLedger | None = field(default=None, repr=False, compare=False)

    @contextmanager
    def visit(self) -> Iterator["Archive"]:
        """An archive whose reads share one opening of the file, and all see the same runs."""
        with self._reading() as connection:
            yield replace(self, _open=connection, _ledger=self._ledger or read_ledger(connection))

    def flush(self, wait: float) -> None:
        """Move what is pending into the warehouse. Raises `Busy` if it stays open elsewhere."""
        waiting, decisions = pending_runs(self.home), pending_decisions(self.home)
        if waiting or decisions:
            schema.prepare(self.home.warehouse, wait)
            with connect(self.home.warehouse, read_only=False, wait=wait) as connection:
                insert(connection, waiting, [read_decision(file) for file in decisions])
                connection.execute("CHECKPOINT")
            for run in waiting:
                run.discard()
            for file in decisions:
                keep_decision_copy(self.home, file)

    def is_pending(self, run_id: str) -> bool:
        return any(run.folder.name.endswith(f"-run-{run_id}") for run in pending_runs(self.home))

    def runs(self) -> list[RunSummary]:
        """Newest first."""
        return self.ledger().runs

    def ledger(self) -> RunLedger:
        # In this order, a run that moves into a new warehouse meanwhile is seen in one or the other.
        if not (self._open or is_anything_pending(self.home) or self.home.warehouse.exists()):
            return RunLedger()
        with self._reading() as connection:
            return self._ledger or read_ledger(connection)

    def find(self, run: str) -> RunSummary:
        ledger = self.ledger()
        if not (runs := ledger.runs):
            raise InputError(
                f"There are no runs in {self.home.root} yet. Try `opcap run FILE`, or another --home."
            )
        run = run.strip()
        exact = [each for each in runs if run in (each.run_id, ledger.provenance[each.run_id].flow_run_id)]
        matches = exact[:1] or [each for each in runs if run and each.run_id.startswith(run)]
        if len(matches := runs[:1] if run == "latest" else matches) != 1:
            problem = f"{len(matches)} runs start with" if matches else "No run starts with"
            raise InputError(f"{problem} {run!r} in {self.home.root}. `opcap runs` lists them.")
        return matches[0]

    def increment_record(self, run_id: str) -> dict[str, Any] | None:
        """`Extract.to_record` of the increment that a run merged, if it kept one."""
        with self._reading() as connection:
            rows = connection.execute(sql("increment"), {"run_id": run_id}).fetchall()
        return json.loads(rows[0][0]) if rows else None

    def intervals(self) -> dict[str, tuple[float | None, float | None]]:
        """The ends of the capital's interval, for each run that has one."""
        with self._reading() as connection:
            return {
                run_id: (low, high) for run_id, low, high in connection.execute(sql("intervals")).fetchall()
            }

    def document(self, run: str) -> Document:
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
        return replace(self, _open=connection, _ledger=self._ledger or read_ledger(connection)).find(run)

    @contextmanager
    def _reading(self) -> Iterator[Connection]:
        """The warehouse itself if it is free, current and complete; otherwise a scratch copy made so."""
        if self._open:
            yield self._open
            return
        path = self.home.warehouse
        with ExitStack() as stack:
            if path.exists() and not is_anything_pending(self.home):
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
            with connect(scratch, read_only=True, copy_of=path) as connection:
                yield connection

    def _copied_whole(self, scratch: Path) -> bool:
        """Copy the warehouse and add what is pending. False if some of that moved in meanwhile."""
        # Decisions are listed first, so that the runs which they name are never missed.
        decisions = pending_decisions(self.home)
        path, waiting = self.home.warehouse, pending_runs(self.home)
        try:
            copy_file(path, scratch)
            if not scratch.exists():
                schema.prepare(scratch, 0)
            with connect(scratch, read_only=False, copy_of=path) as connection:
                if not schema.is_current(connection, path):
                    schema.migrate(connection, path)
                insert(connection, waiting, [read_decision(file) for file in decisions])
        except OSError as error:
            if all(each.exists() for each in (*decisions, *(run.folder for run in waiting))):
                raise storage_error(scratch, error) from error
            return False
        return True


def _texts(connection: Connection, run_id: str) -> tuple[str, str]:
    return connection.execute(sql("document"), {"run_id": run_id}).fetchall()[0]
