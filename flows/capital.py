"""The capital run: find the losses, assess them, and archive whatever came of it."""

import contextlib
import re
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from prefect import State, flow
from prefect.states import Completed

from flows.intake import on_files, on_history
from flows.locks import holding, run_lock
from flows.notifying import notify
from flows.states import failure, name_run
from opcap.assessment.circumstances import circumstances
from opcap.assessment.document import run_document
from opcap.assessment.document_types import Origin, Status
from opcap.assessment.pipeline import follow
from opcap.assessment.run import Run, new_run_id
from opcap.config.loading import existing_home, load_settings, validated
from opcap.core.errors import GateStopped, InputError, OpcapError
from opcap.core.files import write_text
from opcap.core.parallel import in_sequence
from opcap.home.folders import Home
from opcap.home.inbox import Inbox, Ticket
from opcap.report.summary import Headline
from tasks import archiving
from tasks.runner import TaskRunner, task_runner
from tasks.stage import say
from warehouse import pending
from warehouse.archive import Archive

MOST_ATTEMPTS = 3
_INTERRUPTED = "The run was interrupted before it finished: its process was stopped or killed."


@flow(name="opcap-capital", persist_result=False, on_failure=[notify], on_crashed=[notify])
def capital_run(
    home: str | None = None,
    files: list[str] | None = None,
    ticket: str | None = None,
    settings: dict[str, Any] | None = None,
    run_id: str | None = None,
    origin: Origin | None = None,
) -> State[Any]:
    """Compute, allocate and archive next year's operational-risk capital.

    Args:
        home: The home folder; by default OPCAP_HOME.
        files: Run on exactly these extracts. With no files and no ticket, run on the accepted history.
        ticket: The inbox ticket to run on; the watcher sets it.
        settings: Use these in place of the home's opcap.toml.
        run_id: The id to archive the run under; by default a new one.
        origin: What started the run; "accept" makes the files the history.
    """
    try:
        place = existing_home(home)
        stated = (
            validated(settings, "in the run's parameters")
            if settings is not None and (settings or run_id)
            else load_settings(place)
        )
        started_by = origin or ("inbox" if ticket else "run" if files else "monthly")
        with holding(run_lock(place), lambda: say("Waiting for the run before this one to finish")):
            pending.stage_interrupted(place)
            run = Run(_unused(run_id or new_run_id(), Archive(place)), started_by, stated, ticket)
            if ticket:
                return _run_ticket(place, run, Inbox(place).ticket(ticket))
            return _run(place, run, [Path(file) for file in files or ()])
    except OpcapError as error:
        return failure(error)


def _run(home: Home, run: Run, files: list[Path], ticket: Ticket | None = None) -> State[Any]:
    name_run(run.title)
    pending.mark_started(home, run_document(run, "failed", _INTERRUPTED))
    with contextlib.ExitStack() as stack:
        runner = TaskRunner(in_sequence)

        def steps(run: Run) -> Iterator[Run]:
            nonlocal runner
            runner, archive = stack.enter_context(task_runner(run.settings)), Archive(home)
            yield from on_files(archive, run, runner, files) if files else on_history(archive, run, runner)

        run, fault = follow(run, _named_on_the_way(steps(run), run.title))
        runner.finish()
        error = fault if isinstance(fault, OpcapError | None) else _unexpected(home, run, fault)
        status: Status = "stopped" if isinstance(error, GateStopped) else "failed" if error else "completed"
        document = run_document(run, status, str(error) if error else None)
        if error:
            name_run(f"{run.title}: {error}" if run.book else str(error))
        archived = archiving.archive_run.after(*runner.last)(home, run, document)
        archived.result()
        if ticket:
            _close_ticket(home, run, ticket, error)
        if status != "failed":
            report = archiving.write_report.after(archived)(home, run, document, runner.mapper)
            archiving.publish.after(archived)(document).wait()
            if isinstance(cause := report.result(raise_on_failure=False), Exception):
                cause = cause if isinstance(cause, OpcapError) else _unexpected(home, run, cause)
                raise OpcapError(f"Run {run.run_id} {status} and is archived, but has no report. {cause}")
    if error:
        return failure(error)
    return Completed(
        message=f"Capital at risk {Headline.of(document).capital}. Archived as run {run.run_id}."
    )


def _named_on_the_way(steps: Iterator[Run], name: str) -> Iterator[Run]:
    for run in steps:
        if run.title != name:
            name_run(name := run.title)
        yield run


def _close_ticket(home: Home, run: Run, ticket: Ticket, error: OpcapError | None) -> None:
    if error is None:
        Inbox(home).accept(ticket, run.run_id)
    else:
        is_the_files_fault = isinstance(error, GateStopped | InputError)
        context = circumstances(home, load_settings(home)) if is_the_files_fault else None
        Inbox(home).reject(ticket, f"Run {run.run_id}: {error}", context)


def _run_ticket(home: Home, run: Run, ticket: Ticket | None) -> State[Any]:
    """A ticket is announced again if its run dies, so this must be safe to repeat."""
    if ticket is None:
        name_run("nothing to do")
        return Completed(name="Skipped", message="This extract has been dealt with already.")
    inbox = Inbox(home)
    for earlier in Archive(home).runs():
        if earlier.ticket == ticket.name and earlier.status == "completed":
            inbox.accept(ticket, earlier.run_id)
            return _run_ticket(home, run, None)
    if inbox.count_attempt(ticket) > MOST_ATTEMPTS:
        reason = (
            f"{MOST_ATTEMPTS} runs on {ticket.file.name} ended without a result. Check the machine's memory "
            "and disk, and drop the file again."
        )
        inbox.reject(ticket, reason, None)
        raise OpcapError(reason)
    return _run(home, run, [ticket.file], ticket)


def _unused(run_id: str, archive: Archive) -> str:
    """Reading the archive here also refuses one from a newer release before any work is done."""
    if not re.fullmatch(r"\w[\w-]{0,63}", run_id, re.ASCII) or run_id in [
        "latest",
        *(r.run_id for r in archive.runs()),
    ]:
        raise InputError(
            f"The run id {run_id!r} is taken, or is more than letters, digits and hyphens. Leave it out."
        )
    return run_id


def _unexpected(home: Home, run: Run, fault: Exception) -> OpcapError:
    trace = home.reports / f"{run.run_id}-fault.txt"
    write_text(trace, "".join(traceback.format_exception(fault)))
    return OpcapError(f"There was an unexpected fault: {fault!r}. Please report it, with {trace}.")
