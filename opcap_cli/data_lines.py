"""What was read from the extracts, for the terminal."""

from collections.abc import Mapping
from typing import Any

from opcap.core.formatting import exact
from opcap.core.wording import counted, listed
from opcap_cli.text import table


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
                f"{currency}{exact(window['adjusted_total'])} adjusted",
            ),
        ]
    return [*lines, "", *table(None, rows)]
