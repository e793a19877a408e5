"""Approving and withdrawing, for the command line and the deployments alike. Nothing here imports Prefect."""

from collections.abc import Callable
from dataclasses import dataclass

from flows.locks import holding, run_lock
from opcap.core.errors import StorageError
from opcap.core.wording import listed
from opcap.home.folders import Home
from warehouse import deciding
from warehouse.archive import Archive
from warehouse.ledger import Decision, Ledger, RunSummary
from warehouse.record import capital_of
from warehouse.reports import write_report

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
    archive = Archive(home)
    # "latest" is the run that the person saw, and not one that ends while this waits.
    found = archive.find(run)
    with holding(run_lock(home), waiting):
        before = archive.ledger()
        decision = deciding.approve(archive, found.run_id, by, reason, four_eyes=four_eyes)
        replaced = [
            each
            for each in before.official()
            if _month(each) == _month(found) and each.run_id != found.run_id
        ]
        warnings = store(home, [found.run_id, *(each.run_id for each in replaced)])
    if found.origin == "demo":
        warnings.append("This run is a demonstration on generated data.")
    elif before.history() and not before.extracts_of(found.run_id):
        warnings.append("This run is a trial: it was not made on the accepted history.")
    message = f"Run {found.run_id} is the official figure for {_month(found)}: {capital_of(archive, found)}."
    notes = [
        f"It takes the place of run {each.run_id}, with {capital_of(archive, each)}." for each in replaced
    ]
    return Outcome(decision, archive.find(found.run_id), message, warnings, notes)


def withdraw(home: Home, run: str, by: str, reason: str, waiting: Waiting = lambda: None) -> Outcome:
    """Take a run, and the extract that it accepted, out of the history."""
    archive = Archive(home)
    found = archive.find(run)
    with holding(run_lock(home), waiting):
        decision = deciding.withdraw(archive, found.run_id, by, reason)
        after = archive.ledger()
        restored = [each for each in after.official() if found.is_official and _month(each) == _month(found)]
        warnings = store(home, [found.run_id, *decision.affected_runs, *(each.run_id for each in restored)])
    warnings += [
        f"The official figure for {_month(each)}, run {each.run_id}, used this extract. Approve a new run "
        "for that month, or withdraw that one too."
        for each in after.official()
        if each.run_id in decision.affected_runs
    ]
    notes = _history_notes(after, decision) if found.is_history else []
    if found.is_official:
        successor = f"is run {restored[0].run_id} again" if restored else "is gone; approve another run"
        notes.append(f"The official figure for {_month(found)} {successor}.")
    return Outcome(decision, archive.find(found.run_id), f"Run {found.run_id} is withdrawn.", warnings, notes)


def store(home: Home, changed_runs: list[str]) -> list[str]:
    """Archive a decision and show it in the reports. It is safe in `pending/`, so a fault only warns."""
    archive, warnings = Archive(home), []
    try:
        archive.flush(wait=2)
    except StorageError as error:
        warnings.append(
            f"{error} The decision counts and is kept in {home.pending}; the next run or `opcap serve` "
            "will archive it."
        )
    try:
        for run_id in changed_runs:
            write_report(archive, archive.document(run_id))
    except StorageError as error:
        warnings.append(f"A report does not show the decision yet; `opcap report` writes it again. {error}")
    return warnings


def _history_notes(ledger: Ledger, decision: Decision) -> list[str]:
    history = ledger.history()
    notes = [
        f"The history now ends with the extract of run {history[-1]}."
        if history
        else "There is no history now."
    ]
    if decision.affected_runs:
        notes.append(
            f"These later runs used the withdrawn extract, and can no longer be approved: "
            f"{listed(decision.affected_runs)}. `opcap monthly` gives the figure without it."
        )
    return notes


def _month(run: RunSummary) -> str:
    return f"{run.as_of:%Y-%m}"
