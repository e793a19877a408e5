"""The rules of approving, withdrawing and overriding. Each function needs the home's run lock."""

import datetime as dt
import secrets
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from opcap.core.errors import InputError
from opcap.core.wording import listed
from warehouse import pending
from warehouse.archive import Archive
from warehouse.ledger import Decision, DecisionKind, Ledger, RunSummary

LONGEST_NAME, LONGEST_REASON = 200, 5_000
#: Past these checks there is no figure to compute. Runs of format 1 did not record that with each check.
_FATAL = frozenset(
    {
        *("has_columns", "amounts_finite", "rates_known", "prices_known", "losses_positive"),
        *("has_model", "parameters_finite", "capital_finite"),
    }
)


def approve(archive: Archive, run: str, by: str, reason: str | None, *, four_eyes: bool = False) -> Decision:
    """Make a completed run the official figure of its as-of month."""
    ledger, found = archive.ledger(), archive.find(run)
    decision = _decision(ledger, "approve", found, by, reason)
    _require_completed(found, "approve")
    if found.uses_withdrawn_extract:
        raise InputError(
            f"Run {found.run_id} used an extract that has since been withdrawn. Start a run on the history "
            "as it is now, with `opcap monthly`, and approve that one."
        )
    for earlier in ledger.decisions_on(found.run_id) if four_eyes else ():
        if earlier.kind == "override" and _person(earlier.decided_by) == _person(by):
            raise InputError(
                f"{earlier.decided_by} overrode the checks that stopped run {earlier.run_id}, and run "
                f"{found.run_id} rests on that. With service.four_eyes set, someone else must approve it."
            )
    return _recorded(archive, decision)


def withdraw(archive: Archive, run: str, by: str, reason: str) -> Decision:
    """Take a completed run, and the extract that it accepted, out of the history."""
    ledger, found = archive.ledger(), archive.find(run)
    decision = _decision(ledger, "withdraw", found, by, reason)
    _require_completed(found, "withdraw")
    affected = [
        other.run_id
        for other in ledger.archived
        if other.status == "completed"
        and other.run_id != found.run_id
        and found.run_id in ledger.extracts_of(other.run_id)
    ]
    return _recorded(archive, replace(decision, affected_runs=affected))


def override(archive: Archive, run: str, by: str, reason: str, rerun_id: str) -> Decision:
    """The decision, not yet recorded, that the run `rerun_id` may pass the checks that stopped this one."""
    ledger, found = archive.ledger(), archive.find(run)
    decision = _decision(ledger, "override", found, by, reason)
    if found.status != "stopped":
        raise InputError(
            f"Run {found.run_id} {found.status}; only a run that a gate stopped can be overridden. "
            "`opcap runs` lists them."
        )
    standing = {each.run_id for each in ledger.runs if each.status == "completed" and not each.withdrawn}
    for other in standing:
        if any(each.run_id == found.run_id for each in ledger.overrides_leading_to(other)):
            raise InputError(f"Run {found.run_id} has been overridden already; the result is run {other}.")
    gates = archive.document(found.run_id)["details"]["gates"]
    stops = [check for check in gates if check["outcome"] == "stopped"]
    if fatal := [str(check["message"]) for check in stops if not _can_be_overridden(check)]:
        raise InputError(
            f"Run {found.run_id} cannot be overridden, because no figure can be computed past what stopped "
            f"it: {listed(fatal, 3)}"
        )
    return replace(decision, checks=[check["code"] for check in stops], rerun_id=rerun_id)


def _can_be_overridden(check: Mapping[str, Any]) -> bool:
    return check.get("can_be_overridden", check["code"] not in _FATAL)


def _decision(ledger: Ledger, kind: DecisionKind, run: RunSummary, by: str, reason: str | None) -> Decision:
    by, reason = " ".join(_text(by).split()), _text(reason or "").strip() or None
    if not by:
        raise InputError(f"Say who decides to {kind} run {run.run_id}, with --by NAME.")
    if not reason and kind != "approve":
        raise InputError(f"Say why you {kind} run {run.run_id}, with --reason TEXT.")
    if len(by) > LONGEST_NAME or len(reason or "") > LONGEST_REASON:
        raise InputError(
            f"A name may have {LONGEST_NAME} characters and a reason {LONGEST_REASON:,}. Shorten them."
        )
    now = dt.datetime.now(dt.UTC).replace(tzinfo=None, microsecond=0)
    number = f"{len(ledger.decisions) + 1:06}-{secrets.token_hex(4)}"
    return Decision(number, kind, run.run_id, by, now, reason, len(ledger.archived))


def _require_completed(run: RunSummary, action: str) -> None:
    if run.status != "completed":
        raise InputError(
            f"Run {run.run_id} {run.status} before it had a capital figure, so there is nothing to {action}. "
            "`opcap runs` lists the completed ones."
        )
    if run.withdrawn:
        raise InputError(
            f"Run {run.run_id} was withdrawn by {run.withdrawn.by} on {run.withdrawn.at:%Y-%m-%d}, so there "
            f"is nothing to {action}. To have its extract back, drop it in the inbox again."
        )


def _recorded(archive: Archive, decision: Decision) -> Decision:
    """It counts from here on. `Archive.flush` moves it into the warehouse."""
    pending.stage_decision(archive.home, decision)
    return decision


def _text(typed: str) -> str:
    """A terminal in another encoding can hand over bytes that are no characters."""
    return typed.encode("utf-8", "replace").decode().replace("\0", "")


def _person(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
