"""Reading, adjusting and the first two gates, without Prefect."""

import gc
from dataclasses import dataclass, replace
from typing import Any

from opcap.assessment.findings import all_notes, data_document
from opcap.assessment.gates import CheckResult, has_passed, raise_if_stopped
from opcap.assessment.inputs import RunInputs
from opcap.extracts.reading import read_extract
from opcap.losses.book import Book
from opcap_cli.context import Context
from opcap_cli.summary import column_lines
from opcap_cli.text import bullets


@dataclass(frozen=True)
class Checked:
    inputs: RunInputs
    #: None if the extract gate stopped it.
    book: Book | None
    gates: list[CheckResult]

    def document(self) -> dict[str, Any]:
        return data_document(self.inputs, self.book, self.gates)


def check_files(context: Context) -> Checked:
    settings = context.settings
    read = read_extract(context.files, settings)
    # Great Expectations takes seconds to import, which a file that is refused outright need not wait for.
    # Collecting among its many lasting objects would only slow the import further.
    gc.disable()
    from expectations import adjusted, extract
    from expectations.gate import run_gate

    gc.enable()
    gates = run_gate("extract", extract.checks(read, settings))
    if not has_passed(gates):
        return Checked(RunInputs(read), None, gates)
    inputs = RunInputs.read(read, settings)
    book = inputs.book(settings)
    return Checked(inputs, book, gates + run_gate("adjusted", adjusted.checks(read, book, settings.gates)))


def gated_book(context: Context) -> Book:
    """For the commands that study a book: it has every note on the data, which is also shown now."""
    checked = check_files(context)
    document = checked.document()
    context.progress(
        "\n".join([*column_lines(document), *bullets("Warnings about the data", document["warnings"]), ""])
    )
    raise_if_stopped(checked.gates)
    assert checked.book is not None
    return replace(checked.book, notes=tuple(all_notes(checked.gates, checked.inputs.extract, checked.book)))
