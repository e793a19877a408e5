"""The end of a run: the archive, the report and the artifacts."""

import logging
from concurrent.futures import Future

import pandas as pd

from opcap.assessment.document_types import Document
from opcap.assessment.run import Run
from opcap.core.errors import StorageError
from opcap.home.folders import Home
from opcap.report.spreadsheets import write_csv
from tasks import artifacts
from tasks.stage import say, stage
from warehouse import pending, reports
from warehouse.archive import Archive
from warehouse.connection import Busy


# A write is never left behind half done. Its wait for the warehouse has a limit of its own.
@stage("Archive", is_limited=False)
def archive_run(home: Home, run: Run, document: Document) -> None:
    inputs = run.inputs if document["status"] == "completed" else None
    is_merged = inputs and run.arrived and inputs.extract is not run.arrived
    pending.stage(home, document, inputs, _set_aside(run), run.arrived if is_merged else None)
    kept = f"The run is kept in {home.pending}, and the next run or `opcap serve` will archive it."
    try:
        Archive(home).flush(run.settings.service.lock_wait_seconds)
    except Busy as error:
        say(f"{error} {kept}", logging.WARNING, aloud=True)
    except StorageError as error:
        raise StorageError(f"{error} {kept}") from error


@stage("Write the report")
def write_report(home: Home, run: Run, document: Document) -> None:
    if (rows := _set_aside(run)) is not None and len(rows):
        write_csv(rows.drop(columns="stage"), home.set_aside(run.run_id))
    reports.write_report(Archive(home), document)


@stage("Publish artifacts")
def publish(document: Document, plots: Future[list[tuple[str, bytes]]]) -> None:
    artifacts.publish_results(document, plots)


def _set_aside(run: Run) -> pd.DataFrame | None:
    """Every row set aside, with the stage that did it."""
    if run.inputs is None:
        return None
    early = run.inputs.extract.set_aside
    late = run.book.set_aside if run.book else early
    key = ["file", "row"]
    is_late = ~pd.MultiIndex.from_frame(late[key]).isin(pd.MultiIndex.from_frame(early[key]))
    return pd.concat([early.assign(stage="ingest"), late[is_late].assign(stage="adjust")], ignore_index=True)
