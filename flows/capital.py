"""The capital run: find the losses, assess them, and archive whatever came of it."""

import contextlib
import re
import traceback
from pathlib import Path
from typing import Any

from prefect import State, flow
from prefect.states import Completed

from flows.assessment import assess
from flows.intake import from_files, from_history
from flows.locks import holding, run_lock
from flows.notifying import notify
from flows.states import failure, name_run
from opcap.assessment.circumstances import circumstances
from opcap.assessment.document import run_document
from opcap.assessment.record import Origin, RunRecord, Status, new_run_id
from opcap.config.loading import existing_home, load_settings, validated
from opcap.core.errors import GateStopped, InputError, OpcapError
from opcap.core.files import write_text
from opcap.core.formatting import money
from opcap.core.parallel import Mapper, in_sequence
from opcap.home.folders import Home
from opcap.home.inbox import Inbox, Ticket
from tasks import archiving
from tasks.stage import say
from tasks.workers import workers_for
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
        stated = validated(settings, "in the run's parameters") if settings else load_settings(place)
        started_by = origin or ("inbox" if ticket else "run" if files else "monthly")
        with holding(run_lock(place), lambda: say("Waiting for the run before this one to finish")):
            pending.stage_interrupted(place)
            record = RunRecord(_unused(run_id or new_run_id(), Archive(place)), started_by, stated, ticket)
            if ticket:
                return _run_ticket(place, record, Inbox(place).ticket(ticket))
            return _run(place, record, [Path(file) for file in files or ()])
    except OpcapError as error:
        return failure(error)


def _run(home: Home, record: RunRecord, files: list[Path], ticket: Ticket | None = None) -> State[Any]:
    name_run(record.title)
    pending.mark_started(home, run_document(record, "failed", _INTERRUPTED))
    error: OpcapError | None = None
    mapper: Mapper = in_sequence
    last_gate = None
    with contextlib.ExitStack() as stack:
        try:
            mapper = stack.enter_context(workers_for(record.settings))
            intake = (
                from_files(Archive(home), record, files) if files else from_history(Archive(home), record)
            )
            last_gate = assess(record, intake, mapper)
        except OpcapError as deliberate:
            error = deliberate
        except Exception as fault:
            error = _unexpected(home, record, fault)

        status: Status = "stopped" if isinstance(error, GateStopped) else "failed" if error else "completed"
        document = run_document(record, status, str(error) if error else None)
        if error:
            name_run(f"{record.title}: {error}" if record.book else str(error))
        archived = archiving.archive_run.after(last_gate)(home, record, document)
        archived.result()
        if ticket:
            _close_ticket(home, record, ticket, error)
        if status != "failed":
            report = archiving.write_report.after(archived)(home, record, document, mapper)
            archiving.publish.after(archived)(document).wait()
            if isinstance(cause := report.result(raise_on_failure=False), Exception):
                cause = cause if isinstance(cause, OpcapError) else _unexpected(home, record, cause)
                raise OpcapError(f"Run {record.run_id} {status} and is archived, but has no report. {cause}")
    if error:
        return failure(error)
    capital = money(document["entity"]["capital_at_risk"], document["currency"])
    return Completed(message=f"Capital at risk {capital}. Archived as run {record.run_id}.")


def _close_ticket(home: Home, record: RunRecord, ticket: Ticket, error: OpcapError | None) -> None:
    if error is None:
        Inbox(home).accept(ticket, record.run_id)
    else:
        is_the_files_fault = isinstance(error, GateStopped | InputError)
        context = circumstances(home, record.settings) if is_the_files_fault else None
        Inbox(home).reject(ticket, f"Run {record.run_id}: {error}", context)


def _run_ticket(home: Home, record: RunRecord, ticket: Ticket | None) -> State[Any]:
    """A ticket is announced again if its run dies, so this must be safe to repeat."""
    if ticket is None:
        name_run("nothing to do")
        return Completed(name="Skipped", message="This extract has been dealt with already.")
    inbox = Inbox(home)
    for run in Archive(home).runs():
        if run.ticket == ticket.name and run.status == "completed":
            inbox.accept(ticket, run.run_id)
            return _run_ticket(home, record, None)
    if inbox.count_attempt(ticket) > MOST_ATTEMPTS:
        reason = (
            f"{MOST_ATTEMPTS} runs on {ticket.file.name} ended without a result. Check the machine's memory "
            "and disk, and drop the file again."
        )
        inbox.reject(ticket, reason, None)
        raise OpcapError(reason)
    return _run(home, record, [ticket.file], ticket)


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


def _unexpected(home: Home, record: RunRecord, fault: Exception) -> OpcapError:
    trace = home.reports / f"{record.run_id}-fault.txt"
    write_text(trace, "".join(traceback.format_exception(fault)))
    return OpcapError(f"There was an unexpected fault: {fault!r}. Please report it, with {trace}.")
