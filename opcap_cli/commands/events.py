"""`opcap events`: the events behind a run's figure, largest first, each with its file and rows."""

from typing import Any

import pandas as pd

from opcap.core.errors import InputError
from opcap.core.formatting import exact
from opcap.core.wording import counted, listed
from opcap.losses.book import Book
from opcap_cli.context import Context
from opcap_cli.selection import select_losses
from opcap_cli.text import table
from warehouse.archive import Archive

_ON_A_TERMINAL = 20
_PLACE = ["file", "row"]


def main(context: Context) -> int:
    args = context.args
    if args.top is not None and args.top < 1:
        raise InputError(f"--top takes a number of events, at least 1, and not {args.top}.")
    run = Archive(context.home).completed(args.run)
    book = run.book()
    chosen = _chosen(book, args.business_line, args.event_type)
    shown = chosen.head(args.top or (len(chosen) if args.json else _ON_A_TERMINAL))
    events = _with_rows(shown, _used_rows(run.inputs.extract.postings, book))
    total = float(chosen["amount"].sum())
    notes = ["Amounts are as modelled: net, in the reporting currency, and at the prices of the as-of month."]
    if args.business_line or args.event_type:
        notes.append("An event that is split between cells counts with its part in the chosen ones.")
    answer = {"run_id": run.run_id, "currency": book.currency, "count": len(chosen), "total": total}
    context.emit(
        {**answer, "events": events, "notes": notes},
        [] if args.json else [*_lines(answer, events), "", *notes],
    )
    return 0


def _chosen(book: Book, business_line: str | None, event_type: str | None) -> pd.DataFrame:
    """The modelled events, or their parts in the cells asked for, largest first."""
    events = book.events[book.events["is_modelled"]]
    if business_line or event_type:
        select_losses(book, business_line, event_type)
        parts = book.parts[book.parts["is_modelled"]]
        if business_line:
            parts = parts[parts["business_line"] == select_losses(book, business_line, None).title]
        if event_type:
            parts = parts[parts["event_type"] == select_losses(book, None, event_type).title]
        amounts = parts.groupby("event")[["amount", "booked_amount"]].transform("sum")
        events = parts.assign(**amounts).drop_duplicates("event")
    return events.sort_values("amount", ascending=False, kind="stable")


def _used_rows(postings: pd.DataFrame, book: Book) -> pd.DataFrame:
    """The file and row of each posting that has an id and was not set aside."""
    rows = postings.loc[postings["event_id"].notna(), ["event_id", *_PLACE]].astype({"file": "str"})
    set_aside = pd.MultiIndex.from_frame(book.set_aside[_PLACE])
    return rows[~pd.MultiIndex.from_frame(rows[_PLACE]).isin(set_aside)].drop_duplicates()


def _with_rows(events: pd.DataFrame, rows: pd.DataFrame) -> list[dict[str, Any]]:
    """`rows` are in `file`, where the event's first posting is. Those in any other file are `other_rows`."""
    shared = rows[rows["event_id"].duplicated(keep=False) & rows["event_id"].isin(events["event_id"])]
    places: dict[str, list[tuple[str, int]]] = {}
    for event_id, file, row in shared.itertuples(index=False):
        places.setdefault(event_id, []).append((file, row))
    fields = [
        "event_id",
        "date",
        "amount",
        "booked_amount",
        "business_line",
        "event_type",
        "description",
        *_PLACE,
    ]
    plain = events[fields].assign(date=events["date"].dt.strftime("%Y-%m-%d")).astype(object)
    found = plain.where(plain.notna(), None).to_dict("records")
    for event in found:
        first = event["file"], event.pop("row")
        own = places.get(event["event_id"], [first])
        event["rows"] = sorted(row for file, row in own if file == event["file"])
        event["other_rows"] = [{"file": file, "row": row} for file, row in own if file != event["file"]]
    return found


def _lines(answer: dict[str, Any], events: list[dict[str, Any]]) -> list[str]:
    rows = [
        (
            event["event_id"] or "-",
            event["date"],
            exact(event["amount"]),
            event["business_line"],
            event["event_type"],
            event["file"],
            listed(
                [*map(str, event["rows"]), *(f"{each['file']} {each['row']}" for each in event["other_rows"])]
            ),
        )
        for event in events
    ]
    part = (
        f"; the largest {len(events):,} follow, and --top shows more" if len(events) < answer["count"] else ""
    )
    total = f"{answer['currency'] or ''} {exact(answer['total'])}".strip()
    return [
        f"Run {answer['run_id']} modelled {counted(answer['count'], 'event')}, {total} in all{part}.",
        "",
        *table(("Event", "Date", "Amount", "Business line", "Event type", "File", "Rows"), rows),
    ]
