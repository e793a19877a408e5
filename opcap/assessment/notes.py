"""All that a run has to say, gathered from its gates and results, and the summary of its data."""

from collections.abc import Iterable, Sequence
from typing import Any, Protocol

from opcap.assessment.gates.checks import CheckResult, has_passed
from opcap.assessment.inputs import RunInputs
from opcap.core.jsonable import to_jsonable
from opcap.core.notes import Note
from opcap.losses.book import Book

_WEIGHT = {"major": 0, "warning": 1, "info": 2}


class Noted(Protocol):
    @property
    def notes(self) -> Sequence[Note]: ...


def all_notes(gates: Sequence[CheckResult], *results: Noted | None) -> list[Note]:
    """The weightiest first. A note that a gate has repeated stands once."""
    notes = [note for result in results if result is not None for note in result.notes]
    said = {line for note in notes if note.level != "info" for line in note.text.splitlines()}
    from_gates = [
        Note(
            result.code,
            result.message,
            "major" if result.is_major else "info" if result.is_remark else "warning",
        )
        for result in sorted(gates, key=lambda result: result.outcome != "stopped")
        if result.message and not said.issuperset(result.message.splitlines())
    ]
    ordered = sorted([*from_gates, *notes], key=lambda note: _WEIGHT[note.level])
    return [
        note
        for index, note in enumerate(ordered)
        if all(note.text != other.text for other in ordered[:index])
    ]


def warnings_of(notes: Iterable[Note]) -> list[str]:
    return [note.text for note in notes if note.level != "info"]


def data_document(inputs: RunInputs, book: Book | None, gates: Sequence[CheckResult]) -> dict[str, Any]:
    """The JSON of `opcap check`. Without a book, what only the adjustment knows is null."""
    extract = inputs.extract
    gates = [result for result in gates if result.gate in ("extract", "adjusted")]
    notes = all_notes(gates, extract, book)
    unadjusted = {
        "rows": extract.quality.rows,
        **dict.fromkeys(("events", "total", "first_date", "last_date")),
        "set_aside": extract.set_aside["reason"].value_counts().to_dict(),
        "window": dict.fromkeys(("start", "end", "events", "adjusted_total")),
    }
    return {
        "passed": has_passed(gates),
        **to_jsonable(book.summary if book else unadjusted),
        "files": to_jsonable(extract.sources),
        "warnings": warnings_of(notes),
        "notes": [note.text for note in notes if note.level == "info"],
    }
