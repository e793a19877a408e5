"""The home's reports: a run's own, with its record and the months before it, and the index of them all."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from opcap.core.files import write_text
from opcap.core.jsonable import to_jsonable
from opcap.report.index import render_index
from opcap.report.rendering import render_run
from warehouse.archive import Archive
from warehouse.record import with_record
from warehouse.timeline import timeline


def write_report(archive: Archive, document: Mapping[str, Any], path: Path | None = None) -> Path:
    """Without `path` it goes among the home's reports, and their index is written again."""
    run_id = document["run_id"]
    with archive.visit() as visit:
        shown = with_record(visit, document) | {"timeline": timeline(visit, run_id)}
    write_text(path or archive.home.report(run_id), render_run(shown))
    if path is None:
        write_index(archive)
    return path or archive.home.report(run_id)


def write_index(archive: Archive) -> None:
    with archive.visit() as visit:
        ledger = visit.ledger()
        last = ledger.baseline() or ledger.baseline(is_demo=True)
        months = timeline(visit, last.run_id) if last else []
    runs = [
        to_jsonable(run) | {"has_report": archive.home.report(run.run_id).is_file()} for run in ledger.runs
    ]
    write_text(archive.home.reports / "index.html", render_index(runs, months))
