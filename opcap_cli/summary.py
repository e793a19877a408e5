"""A run, or its data, for the terminal and as JSON."""

from collections.abc import Mapping
from typing import Any

from opcap.core.wording import counted, listed
from opcap.report.summary import measure_rows, model_text
from opcap_cli.context import Context
from opcap_cli.text import amount, bullets, table
from warehouse.archive import Archive

LARGEST_CELLS = 10
#: The parts of `details` that scripts get. The rest serves the report alone.
_PUBLISHED = (
    "gates",
    "capital",
    "allocation",
    "tail",
    "uncertainty",
    "movement",
    "regulatory",
    "sources",
    "seed",
)


def show_run(context: Context, document: Mapping[str, Any]) -> None:
    home, run_id = context.home, document["run_id"]
    shown = {key: value for key, value in document.items() if key != "details"}
    shown |= {key: document["details"].get(key) for key in _PUBLISHED}
    shown["report"] = document["report"] and str(home.root / document["report"])
    shown["set_aside_file"] = str(home.set_aside(run_id)) if home.set_aside(run_id).exists() else None
    if Archive(home).is_pending(run_id):
        waiting = (
            f"This run is not in the warehouse yet: it is kept in {home.pending} until the warehouse is free."
        )
        shown["warnings"] = [waiting, *document["warnings"]]
    context.emit(shown, _run_lines({**document, **shown}))


def column_lines(data: Mapping[str, Any]) -> list[str]:
    lines = []
    for file in data["files"]:
        sheet = f', sheet "{file["sheet"]}"' if file["sheet"] else ""
        lines.append(f"{file['name']}{sheet}: {counted(file['rows'], 'row')}")
        lines += table(None, ((field, f'from "{header}"') for field, header in file["columns"].items()))
    return lines


def data_lines(data: Mapping[str, Any]) -> list[str]:
    lines = column_lines(data)
    if data["events"] is None:
        return lines
    window, currency = data["window"], f"{data['currency']} " if data["currency"] else ""
    reasons = listed(f"{reason}: {rows:,}" for reason, rows in data["set_aside"].items())
    rows = [
        (
            "Rows",
            f"{data['rows_used']:,} used, {data['rows_merged']:,} merged, {data['rows_set_aside']:,} set "
            "aside" + (f" ({reasons})" if reasons else ""),
        ),
    ]
    if data["events"]:
        rows += [
            (
                "Events",
                f"{data['events']:,} from {data['first_date']} to {data['last_date']}, "
                f"{currency}{data['total']:,.2f} as booked",
            ),
            (
                "Window",
                f"{window['events']:,} from {window['start']} to {window['end']}, "
                f"{currency}{amount(window['adjusted_total'], 6, '-')} adjusted",
            ),
        ]
    return [*lines, "", *table(None, rows)]


def _run_lines(document: Mapping[str, Any]) -> list[str]:
    as_of = f", as of {document['as_of']}" if document["as_of"] else ""
    lines = ["", f"Run {document['run_id']} {document['status']}{as_of}"]
    if document["data"]:
        lines += ["", *data_lines(document["data"])]
    if entity := document["entity"]:
        lines += ["", *table(None, measure_rows(document))]
        lines += [
            "",
            *table(None, ((part.title(), model_text(entity[part])) for part in ("severity", "frequency"))),
        ]
        lines += ["", *_cell_lines(document)]
    message = document["message"] or ""
    lines += bullets("Warnings", [warning for warning in document["warnings"] if warning not in message])
    lines += ["", message] if message else []
    places = [("Report", document["report"]), ("Rows set aside", document["set_aside_file"])]
    return [*lines, "", *(f"{title}: {path}" for title, path in places if path)]


def _cell_lines(document: Mapping[str, Any]) -> list[str]:
    cells = sorted(document["cells"], key=lambda cell: -cell["capital_at_risk"])
    rows = [
        (cell["business_line"], cell["event_type"], f"{cell['events']:,}", amount(cell["capital_at_risk"], 3))
        for cell in cells[:LARGEST_CELLS]
    ]
    if rest := cells[LARGEST_CELLS:]:
        events, capital = (sum(cell[key] for cell in rest) for key in ("events", "capital_at_risk"))
        rows.append((counted(len(rest), "other cell"), "", f"{events:,}", amount(capital, 3)))
    return table(("Business line", "Event type", "Events", "Capital at risk"), rows)
