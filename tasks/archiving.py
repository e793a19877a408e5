"""The end of a run: the archive, the report and the artifacts."""

import logging
from concurrent.futures import Future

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
    pending.stage_run(home, run, document)
    kept = f"The run is kept in {home.pending}, and the next run or `opcap serve` will archive it."
    try:
        Archive(home).flush(run.settings.service.lock_wait_seconds)
    except Busy as error:
        say(f"{error} {kept}", logging.WARNING, aloud=True)
    except StorageError as error:
        raise StorageError(f"{error} {kept}") from error


@stage("Write the report")
def write_report(home: Home, run: Run, document: Document) -> None:
    if (rows := pending.rows_set_aside(run)) is not None and len(rows):
        write_csv(rows.drop(columns="stage"), home.set_aside(run.run_id))
    archive = Archive(home)
    reports.write_report(archive, document)
    for warning in reports.refresh_reports(archive, archive.ledger()):
        say(warning, logging.WARNING, aloud=True)


@stage("Publish artifacts")
def publish(document: Document, plots: Future[list[tuple[str, bytes]]]) -> None:
    artifacts.publish_results(document, plots)
