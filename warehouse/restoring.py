"""Putting a backup in the place of a home's contents, so that a kill midway loses neither.

The backup is unpacked and verified first. A journal then records the two folders, and stays until the last
file has moved. Whichever command finds a journal finishes the restore before it does anything else.
"""

import datetime as dt
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import TypeAdapter

from opcap.core.errors import OpcapError
from opcap.core.files import storage_error, write_text
from opcap.core.wording import listed
from opcap.home.folders import Home
from opcap.home.inbox import Inbox
from warehouse.archive import Archive
from warehouse.backup import Manifest, unpack
from warehouse.ledger import PAST_TENSE, Decision, RunLedger
from warehouse.pending import decision_copies

_UNPACKED = ".restoring.partial"


@dataclass(frozen=True)
class Restore:
    """The journal of a restore."""

    source: Path
    #: The name of the folder in `backups/` that gets the home's earlier contents.
    aside: str
    #: What the home had that the backup lacks, and what to do about each.
    given_up: list[str]
    is_home_cleared: bool = False


_JOURNAL = TypeAdapter(Restore)


def contents(home: Home) -> list[Path]:
    """What a restore would replace: everything but the locks, the earlier copies and empty folders."""
    entries = [*home.root.glob("*"), *home.state.glob("*")]
    return [
        path
        for path in entries
        if path not in (home.state, home.backups, home.restore_journal, home.root / _UNPACKED)
        and not (path.parent == home.state and path.suffix == ".lock")
        and not (path.is_dir() and not any(path.iterdir()))
    ]


def restore_backup(source: Path, home: Home) -> tuple[Manifest, Restore]:
    """Unpack and verify first, and only then change the home. It needs all the home's locks."""
    unpacked = Home(home.root / _UNPACKED)
    aside = f"before-restore-{dt.datetime.now(dt.UTC):%Y%m%d-%H%M%S-%f}"
    try:
        shutil.rmtree(unpacked.root, ignore_errors=True)
        unpacked.root.mkdir()
        manifest = unpack(source, unpacked)
        given_up = list(_given_up(home, Archive(unpacked).ledger(), unpacked, home.backups / aside))
        _write_journal(home, Restore(source.resolve(), aside, given_up))
    except OSError as error:
        raise storage_error(home.root, error) from error
    finally:
        if not home.restore_journal.exists():
            shutil.rmtree(unpacked.root, ignore_errors=True)
    return manifest, finish_restore(home)


def finish_restore(home: Home) -> Restore:
    """Make the moves that the journal has left to do. It needs all the home's locks."""
    restore = _JOURNAL.validate_json(home.restore_journal.read_bytes())
    unpacked, aside = Home(home.root / _UNPACKED), home.backups / restore.aside
    try:
        if not restore.is_home_cleared:
            for path in contents(home):
                if path.resolve() != restore.source:
                    _move(path, aside / path.relative_to(home.root))
            _write_journal(home, replace(restore, is_home_cleared=True))
        for path in contents(unpacked):
            _move(path, home.root / path.relative_to(unpacked.root))
        if restore.given_up:
            write_text(aside / "given-up.txt", "\n".join(restore.given_up) + "\n")
        home.inbox.mkdir(exist_ok=True)
        home.restore_journal.unlink()
    except OSError as error:
        raise storage_error(home.root, error) from error
    shutil.rmtree(unpacked.root, ignore_errors=True)
    return restore


def _given_up(home: Home, restored: RunLedger, unpacked: Home, aside: Path) -> Iterator[str]:
    """The home's decisions and extracts that the backup lacks."""
    try:
        ledger = Archive(home).ledger()
    except OpcapError:
        # The warehouse is damaged, but the inbox and the copies of the decisions tell most of it.
        ledger = RunLedger(decisions=decision_copies(home))
    kept_runs = {run.run_id: run for run in restored.runs}
    kept_decisions = {each.decision_id for each in restored.decisions}
    for decision in (each for each in ledger.decisions if each.decision_id not in kept_decisions):
        yield _decision_given_up(decision, decision.run_id in kept_runs)

    withdrawn = set(ledger.withdrawn)
    of_ticket = {run.ticket: run.run_id for run in ledger.archived if run.is_history}
    for outcome in ("accepted", "withdrawn"):
        for ticket in Inbox(home).all_closed(outcome):
            if any(Inbox(unpacked).closed(ticket.name, each) for each in ("accepted", "withdrawn")):
                continue
            file = aside / (ticket.original() or ticket.file).relative_to(home.root)
            if outcome == "withdrawn" or of_ticket.get(ticket.name) in withdrawn:
                yield f"{file.name} was accepted after the backup, and withdrawn. Do not drop it again."
            else:
                yield f"{file.name} was accepted after the backup. Drop it in the inbox again, from {file}."
    for run in ledger.archived:
        if run.is_history and not run.ticket and run.run_id not in kept_runs:
            names = listed(each.name for each in ledger.provenance[run.run_id].extracts)
            remedy = (
                ", and withdrawn. Do not accept it again"
                if run.run_id in withdrawn
                else ". Accept it again, with `opcap run --accept`"
            )
            yield f"{names} was accepted by run {run.run_id} after the backup{remedy}."


def _decision_given_up(decision: Decision, is_run_kept: bool) -> str:
    why = f" ({decision.reason})" if decision.reason else ""
    text = (
        f"The backup lacks this decision: {decision.decided_by} {PAST_TENSE[decision.kind]} run "
        f"{decision.run_id} on {decision.decided_at:%Y-%m-%d}{why}."
    )
    if not is_run_kept:
        return f"{text} It lacks that run too."
    back = " That run, and any extract that it accepted, count again." if decision.kind == "withdraw" else ""
    run = "" if decision.kind == "unfreeze" else f" {decision.run_id}"
    return f"{text}{back} Repeat it with `opcap {decision.kind}{run}`."


def _write_journal(home: Home, restore: Restore) -> None:
    write_text(home.restore_journal, _JOURNAL.dump_json(restore).decode())


def _move(path: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    path.replace(target)
