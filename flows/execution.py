"""One run from start to end: assess, archive whatever came of it, put its file away, and report."""

import contextlib
import logging
import re
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from prefect import State, get_client
from prefect.states import Completed

from flows.admission import admission
from flows.cancelling import CANCELLED, put_away_cancelled
from flows.flow_runs import is_cancelled
from flows.intake import run_steps
from flows.links import index_link, report_link
from flows.notifying import notify_completed
from flows.overriding import keep_files
from flows.showing import show_standing
from flows.states import RUN_ID_LABEL, RunCancelled, failure, label_run, name_run, this_run
from opcap.assessment.document import run_document
from opcap.assessment.document_types import Document, Status
from opcap.assessment.pipeline import follow
from opcap.assessment.run import Run
from opcap.config.loading import load_settings
from opcap.core.errors import GateStopped, InputError, OpcapError
from opcap.core.files import write_text
from opcap.core.parallel import in_sequence
from opcap.home.folders import Home
from opcap.home.inbox import Inbox, Ticket
from opcap.report.summary import Headline
from tasks import archiving, artifacts
from tasks.limits import stage_limits
from tasks.runner import TaskRunner, task_runner
from tasks.stage import say
from warehouse import pending, reports
from warehouse.archive import Archive

_INTERRUPTED = "The run was interrupted before it finished: its process was stopped or killed."


def execute(home: Home, run: Run, files: Sequence[Path], ticket: Ticket | None = None) -> State[Any]:
    """Run on the files, or without any on the history. It needs the home's run lock."""
    run = replace(run, provenance=replace(run.provenance, flow_run_id=str(this_run().id)))
    label_run(RUN_ID_LABEL, run.run_id)
    name_run(_name(run, files, "running"))
    link = report_link(home, run.run_id, run.settings.service.reports_url)
    # The top of the log is the one place on a run's first screen where a link can stand.
    say(f"Run {run.run_id}. Its report, once it has ended: {link}")
    say(f"All runs, and who approved them: {index_link(home)}")
    pending.mark_started(home, run_document(run, "failed", _INTERRUPTED))
    with contextlib.suppress(OpcapError):
        reports.write_placeholder(home, run.run_id)
    with stage_limits(run.settings.service.stage_limit_seconds) as limits, contextlib.ExitStack() as stack:
        try:
            run, document, error = _assess_and_archive(home, run, files, ticket, stack)
        except Exception:
            raise
        except BaseException:
            # Prefect ends a run with the same signal for a cancel as for a restart.
            limits.abandon()
            if _is_cancelled():
                _after_cancel(home, run, files, ticket)
            raise
    if not error and _is_cancelled():
        error = RunCancelled(CANCELLED)
    if isinstance(error, RunCancelled):
        _after_cancel(home, run, files, ticket)
    show_standing(home)
    if error:
        return failure(error)
    if run.origin not in ("run", "demo"):
        notify_completed(home, this_run(), document, run.settings.service)
    headline = Headline.of(document)
    return Completed(
        message=f"{headline.title} {headline.capital}. Archived as run {run.run_id}. See {link} for more."
    )


def unused_run_id(run_id: str, archive: Archive) -> str:
    """Check that the id is well formed and free. This also refuses a newer release's warehouse early."""
    taken = ["latest", *(run.run_id for run in archive.runs())]
    if not re.fullmatch(r"\w[\w-]{0,63}", run_id, re.ASCII) or run_id in taken:
        raise InputError(
            f"The run id {run_id!r} is taken, or is more than letters, digits and hyphens. Leave it out."
        )
    return run_id


def _assess_and_archive(
    home: Home, run: Run, files: Sequence[Path], ticket: Ticket | None, stack: contextlib.ExitStack
) -> tuple[Run, Document, OpcapError | None]:
    runner = TaskRunner(in_sequence)

    def steps(run: Run) -> Iterator[Run]:
        nonlocal runner
        runner = stack.enter_context(task_runner(run.settings))
        for later in run_steps(Archive(home), run, runner, files):
            yield later
            if later.title != run.title:
                name_run(_name(later, files, "running"))
            # A run that no runner started, as from the command line, gets no signal when it is cancelled.
            if len(later.gates) > len(run.gates) and _is_cancelled():
                raise RunCancelled(CANCELLED)
            run = later

    run, fault = follow(run, steps(run))
    # The workers have no more to do, and archiving needs the memory.
    with contextlib.suppress(OSError):
        stack.close()
    error = fault if isinstance(fault, OpcapError | None) else _unexpected(home, run, fault)
    status: Status = "stopped" if isinstance(error, GateStopped) else "failed" if error else "completed"
    document = run_document(run, status, str(error) if error else None)
    name_run(_name(run, files, str(error) if error else f"capital {Headline.of(document).capital}"))
    if status == "stopped" and not ticket:
        try:
            keep_files(home, run.run_id, files)
        except OpcapError as problem:
            say(
                f"This run cannot be overridden, as its files were not kept. {problem}",
                logging.WARNING,
                aloud=True,
            )
    plots = artifacts.start_drawing(document)
    archived = archiving.archive_run.after(*runner.last)(home, run, document)
    try:
        archived.result()
    finally:
        archived.wait()
    if ticket and not isinstance(error, RunCancelled):
        _close_ticket(home, run, ticket, error)
    if status == "failed":
        _refresh_reports(home)
    else:
        link = report_link(home, run.run_id, run.settings.service.reports_url)
        report = archiving.write_report.after(archived)(home, run, document)
        archiving.publish.after(archived)(document, plots).wait()
        if isinstance(cause := report.result(raise_on_failure=False), Exception):
            cause = cause if isinstance(cause, OpcapError) else _unexpected(home, run, cause)
            raise OpcapError(f"Run {run.run_id} {status} and is archived, but has no report. {cause}")
        paper = report_link(home, run.run_id, run.settings.service.reports_url, is_short=True)
        artifacts.publish_links(run.run_id, link, paper)
    return run, document, error


def _name(run: Run, files: Sequence[Path], outcome: str) -> str:
    """The flow run's name, as in "as of 2024-03-31, losses.csv: capital EUR 1,200,000"."""
    more = f" and {len(files) - 1} more" if files[1:] else ""
    losses = f"{files[0].name[:60]}{more}" if files else "the history"
    return f"{run.title}, {losses}: {outcome}" if run.book else f"{losses}: {outcome}"


def _is_cancelled() -> bool:
    """Whether someone cancelled this flow run, or the monthly one of which it is a part."""
    # The server may be stopping too, and then nobody cancelled anything.
    with contextlib.suppress(Exception), get_client(sync_client=True) as client:
        run = client.read_flow_run(this_run().id)
        if not is_cancelled(run) and run.parent_task_run_id:
            run = client.read_flow_run(client.read_task_run(run.parent_task_run_id).flow_run_id or run.id)
        return is_cancelled(run)
    return False


def _after_cancel(home: Home, run: Run, files: Sequence[Path], ticket: Ticket | None) -> None:
    """Archive a cancelled run as failed, or withdraw it if it is archived already."""
    pending.stage(home, run_document(run, "failed", CANCELLED))
    put_away_cancelled(home, ticket.name if ticket else None, run.run_id)
    name_run(_name(run, files, "cancelled"))
    _refresh_reports(home)


def _refresh_reports(home: Home) -> None:
    """A run that failed gets a page that says why, in place of the one that said it was at work."""
    with contextlib.suppress(OpcapError):
        reports.refresh_reports(Archive(home), Archive(home).ledger())


def _close_ticket(home: Home, run: Run, ticket: Ticket, error: OpcapError | None) -> None:
    if error is None:
        Inbox(home).accept(ticket, run.run_id)
        return
    context = None
    # If the settings have a mistake by now, the file may simply be tried again.
    with contextlib.suppress(InputError):
        if isinstance(error, GateStopped | InputError):
            context, _ = admission(home, load_settings(home))
    Inbox(home).reject(ticket, f"Run {run.run_id}: {error}", context, run.run_id)


def _unexpected(home: Home, run: Run, fault: Exception) -> OpcapError:
    trace = home.reports / f"{run.run_id}-fault.txt"
    write_text(trace, "".join(traceback.format_exception(fault)))
    return OpcapError(f"There was an unexpected fault: {fault!r}. Please report it, with {trace}.")
