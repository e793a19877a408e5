"""The replay: the same assessment on what the warehouse holds, with nothing archived."""

from typing import Any

from prefect import State, flow

from flows.intake import recall
from flows.states import failure, name_run
from opcap.assessment.document import run_document
from opcap.assessment.replay import Replay, compare_replay, replayed
from opcap.config.loading import existing_home
from opcap.core.errors import OpcapError
from opcap.core.parallel import in_sequence
from tasks.runner import TaskRunner, task_runner
from warehouse.archive import Archive
from warehouse.rows import table_rows

#: The tables that analysts read the figures of record from; they are checked beside the document.
_TABLES = ("measures", "allocations")


@flow(name="opcap-replay", persist_result=False)
def replay_run(run: str, home: str | None = None, workers: int | None = None) -> Replay | State[Any]:
    """Recompute an archived run and compare every figure with the archived one."""
    try:
        archive, reading = Archive(existing_home(home)), TaskRunner(in_sequence)
        original = recall(archive, reading, run)
        before = original.document["details"]["previous_run_id"]
        previous = recall(archive, reading, before) if before else None
        # Where the work runs changes no figure, and the cluster of that day may be gone.
        with task_runner(original.settings.model_copy(update={"dask": None, "workers": workers})) as runner:
            again = run_document(replayed(original, previous, runner), "completed")
    except OpcapError as error:
        return failure(error)
    name_run(f"replay of {original.run_id}")
    stored = {
        name: table.astype(object).where(table.notna(), None).to_dict("records")
        for name, table in zip(_TABLES, archive.tables(original.run_id, _TABLES), strict=True)
    }
    return compare_replay(original.document, again, stored, table_rows(again))
