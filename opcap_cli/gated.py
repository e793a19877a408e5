"""Reading, adjusting and the first two gates, without Prefect."""

import gc
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from opcap.assessment import pipeline
from opcap.assessment.direct import DirectRunner
from opcap.assessment.gates.checks import CheckResult, Gate, raise_if_stopped
from opcap.assessment.inputs import RunInputs
from opcap.assessment.notes import all_notes, data_document
from opcap.assessment.run import Run
from opcap.config.team_suites import TeamSuites
from opcap.core.errors import GateStopped, OpcapError
from opcap.extracts.extract import Extract
from opcap.losses.book import Book
from opcap_cli.context import Context
from opcap_cli.data_lines import column_lines
from opcap_cli.text import bullets


@dataclass(frozen=True)
class Checked:
    """Extracts as far as the first two gates let them go."""

    inputs: RunInputs
    #: None if the extract gate stopped it.
    book: Book | None
    gates: tuple[CheckResult, ...]

    def document(self) -> dict[str, Any]:
        return data_document(self.inputs, self.book, self.gates)


class _WithGreatExpectations(DirectRunner):
    def check(self, gate: Gate, suites: TeamSuites | None) -> list[CheckResult]:
        # Great Expectations takes seconds to import, which a file that is refused outright need not wait for.
        # Collecting among its many lasting objects would only slow the import further.
        gc.disable()
        from expectations.suites import run_gate

        gc.enable()
        return run_gate(gate, suites)


def check_files(context: Context, history: Extract | None = None) -> Checked:
    """The FILE arguments through the first two gates. With `history`, as the extract that is to follow it."""
    start, runner = Run("check", "run", context.settings), _WithGreatExpectations()

    def steps() -> Iterator[Run]:
        run, inputs = yield from pipeline.from_files(start, runner, context.files, history)
        yield from pipeline.adjust(run, runner, inputs)

    run, error = pipeline.follow(start, steps())
    if run.inputs is None or not isinstance(error, GateStopped | None):
        raise error or OpcapError("Nothing was read. Please report this.")
    return Checked(run.inputs, run.book, run.gates)


def gated_book(context: Context) -> Book:
    """For the commands that study a book: it has every note on the data, which is also shown now."""
    checked = check_files(context)
    document = checked.document()
    context.progress(
        "\n".join([*column_lines(document), *bullets("Warnings about the data", document["warnings"]), ""])
    )
    raise_if_stopped(checked.gates)
    book = checked.book or checked.inputs.book(context.settings)
    return replace(book, notes=tuple(all_notes(checked.gates, checked.inputs.extract, book)))
