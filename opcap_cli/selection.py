"""The losses that `--business-line` and `--event-type` pick from a book."""

from dataclasses import dataclass

from opcap.core.errors import InputError
from opcap.core.sample import Cell, LossSample
from opcap.core.wording import listed
from opcap.extracts.taxonomy import Kind, basel_name, label_key
from opcap.losses.book import Book

_KINDS: tuple[Kind, Kind] = ("business_line", "event_type")


@dataclass(frozen=True)
class Selection:
    title: str
    sample: LossSample
    #: Set when the options leave exactly one cell, whose pins then apply.
    cell: Cell | None = None


def select_losses(book: Book, business_line: str | None, event_type: str | None) -> Selection:
    """Labels match whatever their case, and Basel's also by their codes. With neither, all losses."""
    if business_line is None and event_type is None:
        return Selection("all losses", book.sample())
    parts, labels = book.parts[book.parts["is_modelled"]], list[str]()
    for kind, asked in zip(_KINDS, (business_line, event_type), strict=True):
        if asked is None:
            continue
        known = sorted(parts[kind].unique())
        matches = [label for label in known if label == asked] or [
            label
            for label in known
            if label_key(label) == label_key(asked) or label == basel_name(asked, kind)
        ]
        if not matches:
            within = f" of {labels[0]}" if labels else ""
            raise InputError(
                f'No loss{within} has the {kind.replace("_", " ")} "{asked}". There are: {listed(known, 20)}.'
            )
        parts = parts[parts[kind] == matches[0]]
        labels.append(matches[0])
    # An event split between the chosen cells is still one loss.
    events = parts.groupby("event").agg(
        {"date": "first", "amount": "sum", "booked_amount": "sum", "weight": "first", "threshold": "first"}
    )
    cells = parts[list(_KINDS)].drop_duplicates()
    cell = Cell(*cells.iloc[0]) if len(cells) == 1 else None
    return Selection(" / ".join(labels), book.sample_of(events), cell)
