"""The home's reports, which show each run's standing as of now, and the index of them all.

A report ends with a stamp of the standing and the months that it shows. After every run and decision, the
reports whose stamps no longer fit are written again, so one that a fault or a kill left behind catches up.
"""

import contextlib
import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

from opcap.core.errors import OpcapError
from opcap.core.files import write_text
from opcap.core.jsonable import to_jsonable
from opcap.home.folders import Home
from opcap.report.index import render_index, render_unfinished
from opcap.report.rendering import render_paper, render_run
from warehouse.archive import Archive
from warehouse.ledger import RunLedger
from warehouse.record import record_of, with_record
from warehouse.timeline import all_months, months_up_to, timeline, timeline_of

_STAMP = "\n<!-- standing {:16} -->\n"
_STAMP_START, _STAMP_LENGTH = _STAMP.partition("{")[0], len(_STAMP.format(""))


def report_document(archive: Archive, document: Mapping[str, Any]) -> dict[str, Any]:
    """What any report of an archived run is drawn from: its document, its standing and the months before."""
    with archive.visit() as visit:
        ledger, previous = visit.ledger(), document["details"]["previous_run_id"]
        return with_record(visit, document) | {
            "timeline": timeline(visit, document["run_id"]),
            "is_previous_withdrawn": previous in ledger.provenance and not ledger.run(previous).is_usable,
        }


def write_report(
    archive: Archive, document: Mapping[str, Any], path: Path | None = None, *, is_short: bool = False
) -> Path:
    """Write the full report, or with `is_short` the committee's paper, and return where it is.

    Without `path`, both go among the home's reports, and their index is written again.
    """
    home, run_id = archive.home, document["run_id"]
    if path is None:
        _write_both(archive, document)
        write_index(archive)
        return home.paper(run_id) if is_short else home.report(run_id)
    shown = report_document(archive, document)
    # A paper that is written elsewhere is sent on by itself, so it has no links.
    write_text(path, render_paper(shown) if is_short else render_run(_with_links(shown, home, path.parent)))
    return path


def write_placeholder(home: Home, run_id: str) -> None:
    """The page that a run's link leads to until the run has ended."""
    write_text(home.report(run_id), render_unfinished(run_id) + _STAMP.format("unfinished"))


def refresh_reports(archive: Archive, ledger: RunLedger) -> list[str]:
    """Write the reports that are out of date, and the index. Returns a warning for each that failed.

    A report that cannot be written is removed, since it might call a withdrawn run official.
    """
    warnings = []
    for run in sorted(ledger.runs, key=lambda run: not (run.withdrawn or run.approved)):
        path = archive.home.report(run.run_id)
        found = _stamp_in(path)
        # A report of an earlier release has no stamp, and only a decision can have outdated it.
        if found is None or found == _stamp(ledger, run.run_id) or not (found or ledger.decisions):
            continue
        try:
            _write_both(archive, archive.document(run.run_id))
        except Exception as error:
            with contextlib.suppress(OSError):
                archive.home.paper(run.run_id).unlink()
            warnings.append(_discarded(path, f"`opcap report {run.run_id}`", error))
    try:
        write_index(archive)
    except Exception as error:
        warnings.append(_discarded(archive.home.index, "`opcap report latest`", error))
    return warnings


def write_index(archive: Archive) -> None:
    ledger = archive.ledger()
    months = timeline_of(archive, all_months(ledger), has_causes=False)
    freeze = ledger.freeze()
    runs = [
        to_jsonable(run)
        | {
            "standing": run.standing,
            "frozen": to_jsonable(freeze.signature) if freeze and run.is_frozen else None,
            "has_report": archive.home.report(run.run_id).is_file(),
            "has_paper": archive.home.paper(run.run_id).is_file(),
        }
        for run in ledger.runs
    ]
    write_text(archive.home.index, render_index(runs, months, ledger.warnings()))


def _write_both(archive: Archive, document: Mapping[str, Any]) -> None:
    """The report comes last, since its stamp vouches for the paper too."""
    home, run_id = archive.home, document["run_id"]
    with archive.visit() as visit:
        shown, stamp = report_document(visit, document), _stamp(visit.ledger(), run_id)
    shown = _with_links(shown, home, home.reports)
    write_text(home.paper(run_id), render_paper(shown))
    write_text(home.report(run_id), render_run(shown) + stamp)


def _with_links(shown: dict[str, Any], home: Home, folder: Path) -> dict[str, Any]:
    """With the address, from `folder`, of each related file that exists or is being written."""
    run_id, earlier = shown["run_id"], shown["details"]["previous_run_id"]
    own = {"index": home.index, "paper": home.paper(run_id), "report": home.report(run_id)}
    others = filter(None, (earlier, *(month["run_id"] for month in shown["timeline"][:-1])))
    files = own | {"set_aside": home.set_aside(run_id)} | {other: home.report(other) for other in others}
    links = {
        name: quote(os.fsencode(os.path.relpath(file.resolve(), folder.resolve())))
        for name, file in files.items()
        if file.is_file() or (name in own and folder == home.reports)
    }
    return shown | {"links": links}


def _stamp(ledger: RunLedger, run_id: str) -> str:
    months = [(run.run_id, run.is_official) for run in months_up_to(ledger, run_id)]
    shown = json.dumps([record_of(ledger, run_id), months])
    return _STAMP.format(hashlib.sha256(shown.encode()).hexdigest()[:16])


def _stamp_in(path: Path) -> str | None:
    """Empty if the report has none, and None if there is no report."""
    try:
        with path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _STAMP_LENGTH, 0))
            end = file.read().decode("ascii", "replace")
    except OSError:
        return None
    return end if end.startswith(_STAMP_START) else ""


def _discarded(path: Path, command: str, error: Exception) -> str:
    with contextlib.suppress(OSError):
        path.unlink()
    state = "is out of date" if path.exists() else "was out of date and has been removed"
    cause = str(error).partition(". ")[0] if isinstance(error, OpcapError) else repr(error)
    return f"{path} {state}; {command} writes it anew. {cause}."
