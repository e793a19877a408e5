"""Recording decisions, for the command line and the deployments alike. Nothing here imports Prefect."""

import contextlib
import datetime as dt
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from flows.locks import holding, run_lock
from opcap.core.errors import OpcapError
from opcap.core.wording import listed
from opcap.home.folders import Home
from opcap.home.inbox import Inbox
from warehouse import deciding, pending
from warehouse.archive import Archive
from warehouse.history import model_frozen_by
from warehouse.ledger import Decision, RunLedger, RunSummary
from warehouse.record import capital_of
from warehouse.reports import refresh_reports

Waiting = Callable[[], object]


@dataclass(frozen=True)
class Outcome:
    """A decision that has been recorded, and what follows from it."""

    decision: Decision
    run: RunSummary
    message: str
    warnings: list[str]
    notes: list[str]


def approve(
    home: Home, run: str, by: str, reason: str | None, four_eyes: bool, waiting: Waiting = lambda: None
) -> Outcome:
    """Make a run the official figure of its as-of month."""
    # "latest" is the run that the person saw, and not one that ends while this waits.
    found = Archive(home).find(run)
    with holding(run_lock(home), waiting):
        with Archive(home).visit() as archive:
            decision = deciding.approve(archive, found.run_id, by, reason, four_eyes=four_eyes)
            ledger, capital = archive.ledger(), capital_of(archive, found)
            notes = [
                f"It takes the place of run {each.run_id}, with {capital_of(archive, each)}."
                for each in ledger.official()
                if each.month == found.month and each.run_id != found.run_id
            ]
        ledger, warnings = record(home, ledger, decision)
    approved = ledger.run(found.run_id)
    if approved.origin == "demo":
        warnings.append("This run is a demonstration on generated data.")
    elif approved.is_trial and ledger.history():
        is_on_history = ledger.extracts_of(found.run_id) == ledger.history()
        basis = "on the history, but with other settings" if is_on_history else "outside the accepted history"
        warnings.append(f"This run is a trial: it was made {basis}.")
    warnings += [str(approved.restated)] if approved.restated else []
    message = f"Run {found.run_id} is the official figure for {found.month}: {capital}."
    return Outcome(decision, approved, message, warnings, notes)


def withdraw(
    home: Home,
    run: str,
    by: str,
    reason: str,
    waiting: Waiting = lambda: None,
    *,
    is_content_bad: bool = True,
) -> Outcome:
    """Withdraw a run, and take the extract that it accepted out of the history."""
    found = Archive(home).find(run)
    with holding(run_lock(home), waiting):
        if found.withdrawn:
            # This is refused below, but the first try may have been killed before it wrote the reports.
            refresh_reports(Archive(home), Archive(home).ledger())
        with Archive(home).visit() as archive:
            decision = deciding.withdraw(archive, found.run_id, by, reason, is_content_bad=is_content_bad)
            before = archive.ledger()
        found = before.run(found.run_id)
        after, warnings = record(home, before, decision)
        for run_id in (found.run_id, *decision.same_extract_runs):
            if before.run(run_id).is_history and (ticket := after.run(run_id).ticket):
                with contextlib.suppress(OpcapError, OSError):
                    Inbox(home).withdraw(ticket, f"Withdrawn by {decision.decided_by}: {decision.reason}")
    warnings += [
        f"The official figure for {each.month}, run {each.run_id}, used this extract. Approve a new run "
        "for that month, or withdraw that one too."
        for each in after.official()
        if each.run_id in decision.affected_runs
    ]
    warnings += filter(None, [after.frozen_model_warning()])
    notes = list(_history_notes(after, decision)) if found.is_history else []
    if not found.is_history:
        warnings.append(_nothing_left_the_history(after, found))
    if found.is_official:
        restored = [each.run_id for each in after.official() if each.month == found.month]
        successor = f"is run {restored[0]} again" if restored else "is gone; approve another run"
        notes.append(f"The official figure for {found.month} {successor}.")
    return Outcome(decision, after.run(found.run_id), f"Run {found.run_id} is withdrawn.", warnings, notes)


def freeze(
    home: Home,
    run: str,
    by: str,
    reason: str,
    until: dt.date | None,
    four_eyes: bool,
    waiting: Waiting = lambda: None,
) -> Outcome:
    """Have later runs use this run's model."""
    archive = Archive(home)
    found = archive.find(run)
    with holding(run_lock(home), waiting):
        decision = deciding.freeze(archive, found.run_id, by, reason, until, four_eyes=four_eyes)
        # A model that cannot be held is refused now, and not at the next run.
        model_frozen_by(archive, decision)
        before = archive.ledger()
        after, warnings = record(home, before, decision)
    if not found.approved:
        warnings.append("This run has not been approved.")
    if found.is_trial:
        warnings.append("This run is a trial: it was made on other files or settings than the home's own.")
    if until and until < dt.date.today():
        warnings.append(f"{until} has passed already.")
    notes = ["Later runs use it; `opcap monthly` starts one."]
    if (earlier := before.freeze()) and earlier.run_id != found.run_id:
        notes.append(f"It takes the place of the frozen model of run {earlier.run_id}.")
    message = f"The model of run {found.run_id} is frozen{f' until {until}' if until else ''}."
    return Outcome(decision, after.run(found.run_id), message, warnings, notes)


def unfreeze(home: Home, by: str, reason: str, waiting: Waiting = lambda: None) -> Outcome:
    """Have later runs fit their own model again."""
    archive = Archive(home)
    with holding(run_lock(home), waiting):
        decision = deciding.unfreeze(archive, by, reason)
        after, warnings = record(home, archive.ledger(), decision)
    message = f"The model of run {decision.run_id} is no longer frozen. Later runs fit their own."
    return Outcome(decision, after.run(decision.run_id), message, warnings, [])


def record(home: Home, ledger: RunLedger, decision: Decision) -> tuple[RunLedger, list[str]]:
    """Make a decision count, archive it, and show it in the reports. It needs the run lock.

    Returns:
        The ledger with the decision, and warnings. The decision counts once it is in `pending/`, so any
        fault after that is only a warning.
    """
    archive, warnings, after = Archive(home), [], ledger.after(decision)
    pending.stage_decision(home, decision)
    try:
        archive.flush(wait=2)
        # An approval has the warehouse compare the postings of one more month.
        after = archive.ledger()
    except (OpcapError, OSError) as error:
        cause = str(error).partition(". ")[0].rstrip(".")
        warnings.append(
            f"{cause}. The decision counts and is kept in {home.pending}; the next run or `opcap serve` will "
            "archive it."
        )
    return after, warnings + refresh_reports(archive, after)


def _history_notes(ledger: RunLedger, decision: Decision) -> Iterator[str]:
    yield f"This extract left the history: {_files(ledger, [decision.run_id])}."
    if decision.same_extract_runs:
        yield (
            f"It had also been accepted by run {listed(decision.same_extract_runs)}, and left there too. "
            "If the file is right, accept it again."
        )
    if history := ledger.history():
        yield f"The history now ends with the extract of run {history[-1]}, {_files(ledger, history[-1:])}."
    else:
        yield "There is no history now."
    if decision.affected_runs:
        yield (
            f"These runs used the withdrawn extract, and can no longer be approved: "
            f"{listed(decision.affected_runs)}. `opcap monthly` gives the figure without it."
        )


def _nothing_left_the_history(ledger: RunLedger, run: RunSummary) -> str:
    """Someone who withdraws a monthly run or a trial may well mean the extract that it read."""
    same_files = ledger.with_extracts(ledger.provenance[run.run_id].extracts)
    sources = [*ledger.extracts_of(run.run_id), *(each.run_id for each in same_files)]
    text = "No extract left the history, because this run accepted none."
    if accepted := [run_id for run_id in sources if ledger.run(run_id).is_history]:
        return (
            f"{text} Its newest extract, {_files(ledger, accepted[-1:])}, is still accepted. If that is "
            f"wrong, withdraw the run that accepted it: `opcap withdraw {accepted[-1]}`."
        )
    return text


def _files(ledger: RunLedger, run_ids: Iterable[str]) -> str:
    return listed(each.name for run_id in run_ids for each in ledger.provenance[run_id].extracts)
