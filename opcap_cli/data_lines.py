"""What was read from the extracts, for the terminal."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter

from opcap.core.formatting import exact
from opcap.core.wording import counted, listed
from opcap.extracts.record import Reading
from opcap_cli.text import table


def column_lines(data: Mapping[str, Any]) -> list[str]:
    lines = []
    for file in data["files"]:
        sheet = f', sheet "{file["sheet"]}"' if file["sheet"] else ""
        lines.append(f"{file['name']}{sheet}: {counted(file['rows'], 'row')}")
        lines += table(None, ((field, f'from "{header}"') for field, header in file["columns"].items()))
    return lines


def every_column_lines(data: Mapping[str, Any]) -> list[str]:
    """What became of each column, and the lines for opcap.toml that state this reading."""
    lines = []
    for file in data["files"]:
        sheet = f', sheet "{file["sheet"]}"' if file["sheet"] else ""
        lines.append(f"{file['name']}{sheet}: {counted(file['rows'], 'row')}")
        lines += table(
            None,
            (
                (
                    one["field"] or "not read",
                    f'{"from " * bool(one["field"])}"{one["header"]}"',
                    one["remark"],
                )
                for one in file["all_columns"]
            ),
        )
    readings = {"\n".join(_reading_lines(file)): file["name"] for file in reversed(data["files"])}
    for reading, name in reversed(readings.items()):
        lines += ["", f"To keep this reading{f' of {name}' if len(readings) > 1 else ''}, put in opcap.toml:"]
        lines += reading.splitlines()
    return lines


def _reading_lines(file: Mapping[str, Any]) -> list[str]:
    reading = TypeAdapter(Reading).validate_python(file["reading"])
    settings = reading.as_settings()
    columns = settings.pop("columns")
    found = [f"the header is row {reading.header_row}" if reading.header_row else "no row is a header"]
    found += [f"the separator is {json.dumps(reading.separator)}"] if reading.separator else []

    def stated(values: Mapping[str, Any]) -> list[str]:
        return [f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in values.items()]

    return [f"# Found in each file: {' and '.join(found)}.", *stated(settings), "[columns]", *stated(columns)]


def data_lines(data: Mapping[str, Any], *, every_column: bool = False) -> list[str]:
    lines = every_column_lines(data) if every_column else column_lines(data)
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
        if (modelled := window.get("modelled_events")) not in (None, window["events"]):
            rest = f"the other {window['events'] - modelled:,} are under the collection threshold or excluded"
            rows.append(("Modelled", f"{modelled:,}; {rest}"))
    return [*lines, "", *table(None, rows)]
