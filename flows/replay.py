"""The replay: the same assessment on what the warehouse holds, with nothing archived."""

from typing import Any

from prefect import State, flow

from flows.assessment import assess
from flows.intake import Intake
from flows.states import failure, name_run
from opcap.assessment.document import run_document
from opcap.assessment.record import RunRecord
from opcap.assessment.replay import Replay, compare_replay
from opcap.config.loading import existing_home
from opcap.core.errors import OpcapError
from tasks import data
from tasks.workers import workers_for
from warehouse.archive import Archive
from warehouse.rows import table_rows

#: The tables that analysts read the figures of record from; they are checked beside the document.
_TABLES = ("measures", "allocations")


@flow(name="opcap-replay", persist_result=False)
def replay_run(run: str, home: str | None = None) -> Replay | State[Any]:
    """Recompute an archived run and compare every figure with the archived one."""
    try:
        archive = Archive(existing_home(home))
        original = data.recall.after()(archive, run).result()
        before = original.document["details"]["previous_run_id"]
        previous = data.recall.after()(archive, before).result() if before else None
        # Where the work runs changes no figure, and the cluster of that day may be gone.
        settings = original.settings.model_copy(update={"dask": None, "workers": None})
        record = RunRecord(original.run_id, original.document["origin"], settings)
        with workers_for(settings) as mapper:
            assess(record, Intake(original.inputs, previous, None), mapper)
    except OpcapError as error:
        return failure(error)
    name_run(f"replay of {original.run_id}")

    replayed = run_document(record, "completed")
    stored = {
        name: table.astype(object).where(table.notna(), None).to_dict("records")
        for name, table in zip(_TABLES, archive.tables(original.run_id, _TABLES), strict=True)
    }
    return compare_replay(original.document, replayed, stored, table_rows(replayed))
