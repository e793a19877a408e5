"""Reading, adjusting and the first two gates, without Prefect."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from opcap.assessment import pipeline
from opcap.assessment.direct import DirectRunner
from opcap.assessment.finished import FinishedRun
from opcap.assessment.gates.checks import CheckResult, Gate, raise_if_stopped
from opcap.assessment.inputs import RunInputs
from opcap.assessment.notes import all_notes, data_document
from opcap.assessment.run import Run
from opcap.config.team_suites import TeamSuites
from opcap.core.errors import GateStopped, InputError, OpcapError
from opcap.core.importing import without_collecting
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
        with without_collecting():
            from expectations.suites import run_gate

        return run_gate(gate, suites)


def check_files(context: Context, *, against_history: bool = False) -> Checked:
    """The FILE arguments through the first two gates; if asked, as the history's next extract."""
    start, runner = Run("check", "run", context.settings), _WithGreatExpectations()
    history, start = _with_history(context, start) if against_history else (None, start)

    def steps() -> Iterator[Run]:
        run, inputs = yield from pipeline.from_files(start, runner, context.files, history)
        yield from pipeline.adjust(run, runner, inputs)

    run, error = pipeline.follow(start, steps())
    if run.inputs is None or not isinstance(error, GateStopped | None):
        raise error or OpcapError("Nothing was read. Please report this.")
    return Checked(run.inputs, run.book, run.gates)


def _with_history(context: Context, run: Run) -> tuple[Extract, Run]:
    """The history, and the run set to be compared as the next accepted one would be."""
    from warehouse.archive import Archive
    from warehouse.history import history_extract

    archive = Archive(context.home)
    ledger = archive.ledger()
    if (history := history_extract(archive, ledger)) is None:
        raise InputError(
            f"No extract has been accepted in {context.home.root} yet, so there is no history to check "
            "against. Leave out --against-history, or name another --home."
        )

    def previous(as_of: dt.date, currency: str | None) -> FinishedRun | None:
        found = ledger.compared_with(as_of, (False, currency))
        return archive.completed(found.run_id) if found else None

    return history, replace(run, find_previous=previous)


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
