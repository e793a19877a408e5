"""Runs and decisions on their way into the warehouse.

A finished run is first written whole to a folder of its own, so that a locked warehouse, a full disk or a
kill during the transaction loses nothing. A run that has begun leaves a marker, which outlives a kill.
"""

import json
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import TypeAdapter

from opcap.assessment.inputs import RunInputs
from opcap.core.errors import InputError
from opcap.core.files import replacing, write_text
from opcap.extracts.extract import Extract
from opcap.home.folders import Home
from warehouse.ledger import Decision

if TYPE_CHECKING:
    from opcap.assessment.run import Run

FORMAT = 1
_DECISION = TypeAdapter(Decision)


@dataclass(frozen=True)
class PendingRun:
    folder: Path

    def record(self) -> dict[str, Any]:
        """The run's `document`, its `inputs`, and the `increment` that it merged."""
        record = json.loads((self.folder / "record.json").read_text(encoding="utf-8"))
        if record["format"] > FORMAT:
            raise InputError(f"{self.folder} holds a run of a newer opcap. Upgrade opcap to archive it.")
        return record

    def table(self, name: str) -> pa.Table | None:
        """`postings` or `set_aside`. Raises if the folder is gone, lest that pass for an absent table."""
        path = self.folder / f"{name}.parquet"
        return pq.read_table(path) if path in list(self.folder.iterdir()) else None

    def discard(self) -> None:
        """Delete it. It is renamed first, so that a half-deleted folder is never taken for a run."""
        shutil.rmtree(self.folder.rename(self.folder.with_name(f".{self.folder.name}.partial")))


def pending_runs(home: Home) -> list[PendingRun]:
    """Oldest first."""
    return [PendingRun(folder) for folder in sorted(home.pending.glob("[0-9]*-run-*"))]


def pending_decisions(home: Home) -> list[Path]:
    """Oldest first."""
    return sorted(home.pending.glob("decision-*.json"))


def is_anything_pending(home: Home) -> bool:
    return bool(pending_runs(home) or pending_decisions(home))


def stage_decision(home: Home, decision: Decision) -> None:
    write_text(home.pending / f"decision-{decision.decision_id}.json", _DECISION.dump_json(decision).decode())


def keep_decision_copy(home: Home, pending_file: Path) -> None:
    """With this copy, a restore over a damaged warehouse can still say which decisions it gives up."""
    (folder := home.state / "decisions").mkdir(parents=True, exist_ok=True)
    shutil.move(pending_file, folder / pending_file.name)


def decision_copies(home: Home) -> list[Decision]:
    """Oldest first."""
    files = [*sorted(home.state.glob("decisions/*.json")), *pending_decisions(home)]
    return [read_decision(file) for file in files]


def read_decision(path: Path) -> Decision:
    return _DECISION.validate_json(path.read_bytes())


def mark_started(home: Home, document: Mapping[str, Any]) -> None:
    """Record that a run has begun. `document` is what will be archived if it never ends."""
    write_text(_marker(home, document["run_id"]), json.dumps(document))


def stage_interrupted(home: Home) -> None:
    """Stage the runs that began and never ended, and clear what they half wrote. It needs the run lock."""
    for leftover in [*home.pending.glob(".*.partial"), *home.root.glob(f".*{home.warehouse.name}.partial*")]:
        shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
    for marker in sorted(home.pending.glob("started-*.json")):
        stage(home, json.loads(marker.read_text(encoding="utf-8")))


def stage_run(home: Home, run: "Run", document: Mapping[str, Any]) -> None:
    """Keep a run that has ended. Only a completed one keeps its inputs."""
    inputs = run.inputs if document["status"] == "completed" else None
    is_merged = inputs and run.arrived and inputs.extract is not run.arrived
    stage(home, document, inputs, rows_set_aside(run), run.arrived if is_merged else None)


def rows_set_aside(run: "Run") -> pd.DataFrame | None:
    """Every row set aside, with the stage that did it."""
    if run.inputs is None:
        return None
    early = run.inputs.extract.set_aside
    late = run.book.set_aside if run.book else early
    key = ["file", "row"]
    is_late = ~pd.MultiIndex.from_frame(late[key]).isin(pd.MultiIndex.from_frame(early[key]))
    return pd.concat([early.assign(stage="ingest"), late[is_late].assign(stage="adjust")], ignore_index=True)


def stage(
    home: Home,
    document: Mapping[str, Any],
    inputs: RunInputs | None = None,
    set_aside: pd.DataFrame | None = None,
    increment: Extract | None = None,
) -> None:
    """Keep a run on disk. Staging a run id a second time changes nothing.

    `increment` is the new extract as it was before it was merged into the history.
    """
    run_id, waiting = document["run_id"], pending_runs(home)
    if not any(run.folder.name.endswith(f"-run-{run_id}") for run in waiting):
        number = int(waiting[-1].folder.name.partition("-")[0]) + 1 if waiting else 1
        record: dict[str, Any] = {
            "format": FORMAT,
            "document": document,
            "inputs": inputs and inputs.to_record(),
        }
        record["increment"] = increment and increment.to_record()
        postings = inputs.extract.postings if inputs else None
        with replacing(home.pending / f"{number:06}-run-{run_id}") as folder:
            folder.mkdir()
            (folder / "record.json").write_text(json.dumps(record, allow_nan=False), encoding="utf-8")
            for name, frame in (("postings", postings), ("set_aside", set_aside)):
                if frame is not None and len(frame):
                    numbered = frame.assign(position=np.arange(len(frame)))
                    numbered.to_parquet(folder / f"{name}.parquet", index=False)
    _marker(home, run_id).unlink(missing_ok=True)


def _marker(home: Home, run_id: str) -> Path:
    return home.pending / f"started-{run_id}.json"
