"""A run, for the terminal and as JSON."""

from collections.abc import Mapping
from typing import Any

from opcap.assessment.document import published
from opcap.assessment.document_types import Document
from opcap.core.formatting import percent, written_parts
from opcap.core.wording import counted
from opcap.report.summary import Headline, measure_rows, model_rows
from opcap.report.tables import limits, projections
from opcap_cli.context import Context
from opcap_cli.data_lines import data_lines
from opcap_cli.text import bullets, described, table
from warehouse.archive import Archive
from warehouse.ledger import PAST_TENSE
from warehouse.record import with_record

LARGEST_CELLS = 10


def show_run(context: Context, document: Document) -> None:
    home, run_id = context.home, document["run_id"]
    shown = published(with_record(Archive(home), document))
    shown["report"] = document["report"] and str(home.root / document["report"])
    shown["set_aside_file"] = str(home.set_aside(run_id)) if home.set_aside(run_id).exists() else None
    shown["warnings"] = [*shown["restatements"], *shown["warnings"]]
    if Archive(home).is_pending(run_id):
        waiting = (
            f"This run is not in the warehouse yet: it is kept in {home.pending} until the warehouse is free."
        )
        shown["warnings"] = [waiting, *shown["warnings"]]
    context.emit(shown, _run_lines({**document, **shown}))


def _run_lines(document: Mapping[str, Any]) -> list[str]:
    as_of = f", as of {document['as_of']}" if document["as_of"] else ""
    standing = f" ({', '.join(document['standing'])})" if document["standing"] else ""
    lines = ["", f"Run {document['run_id']} {document['status']}{as_of}{standing}"]
    if document["data"]:
        lines += ["", *data_lines(document["data"])]
    if document["entity"]:
        lines += ["", *table(None, [*measure_rows(document), *_last_month_rows(document)])]
        lines += [
            "",
            *table(None, model_rows(document)),
        ]
        lines += ["", *_cell_lines(document)]
        for key, main_table in (("limits", limits.in_use), ("projections", projections.totals)):
            lines += described([main_table(study)]) if (study := document["details"].get(key)) else []
    message = document["message"] or ""
    lines += bullets("Decisions", map(_decision_line, document["decisions"]))
    lines += bullets("Warnings", [warning for warning in document["warnings"] if warning not in message])
    lines += ["", message] if message else []
    places = [("Report", document["report"]), ("Rows set aside", document["set_aside_file"])]
    return [*lines, "", *(f"{title}: {path}" for title, path in places if path)]


def _last_month_rows(document: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Unless the movement, which has a row of its own, is since the same run."""
    last, details = document["since_last_month"], document["details"]
    if not last or (details.get("movement") and details["previous_run_id"] == last["run_id"]):
        return []
    return [(f"Change since {last['as_of']}, run {last['run_id']}", percent(last["change"], signed=True))]


def _decision_line(decision: Mapping[str, Any]) -> str:
    done = PAST_TENSE[decision["kind"]]
    when, why = decision["decided_at"][:16].replace("T", " "), decision["reason"]
    return (
        f"{decision['decided_by']} {done} run {decision['run_id']} on {when} UTC{f': {why}' if why else '.'}"
    )


def _cell_lines(document: Mapping[str, Any]) -> list[str]:
    cells = sorted(document["cells"], key=lambda cell: -cell["capital_at_risk"])
    rows = [(cell["business_line"], cell["event_type"], [cell]) for cell in cells[:LARGEST_CELLS]]
    if rest := cells[LARGEST_CELLS:]:
        rows.append((counted(len(rest), "other cell"), "", rest))
    capitals = [sum(cell["capital_at_risk"] for cell in own) for _, _, own in rows]
    shown = (
        (line, kind, f"{sum(cell['events'] for cell in own):,}", capital)
        for (line, kind, own), capital in zip(
            rows, written_parts(capitals, Headline.of(document).total), strict=True
        )
    )
    return table(("Business line", "Event type", "Events", "Capital at risk"), shown)
