"""The rules of each decision. A function gives the decision or refuses it; the caller records it."""

import datetime as dt
import secrets
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from opcap.core.errors import InputError
from opcap.core.wording import listed
from warehouse.archive import Archive
from warehouse.ledger import Decision, DecisionKind, RunLedger, RunSummary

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
    _require_usable(ledger, found, "approve")
    if four_eyes:
        _require_second_person(ledger, found, by, "approve")
    if not decision.reason and found.is_trial:
        raise InputError(
            f"Run {found.run_id} is a trial: it was made on other files or settings than the home's own. "
            "Say why it should be the official figure, with --reason TEXT."
        )
    for other in ledger.official() if not decision.reason else ():
        if other.month == found.month and other.run_id != found.run_id:
            raise InputError(
                f"Run {other.run_id} is the official figure for {other.month}. Say why run {found.run_id} "
                "replaces it, with --reason TEXT."
            )
    return decision


def withdraw(archive: Archive, run: str, by: str, reason: str, *, is_content_bad: bool = True) -> Decision:
    """Withdraw a completed run, and take the extract that it accepted out of the history.

    With `is_content_bad`, the extract also leaves the history wherever another run has accepted it.
    """
    ledger, found = archive.ledger(), archive.find(run)
    decision = _decision(ledger, "withdraw", found, by, reason)
    _require_completed(found, "withdraw")
    if found.is_history and is_content_bad:
        same = ledger.with_extracts(ledger.provenance[found.run_id].extracts)
        others = [each.run_id for each in same if each.is_history and each.run_id != found.run_id]
        decision = replace(decision, same_extract_runs=others)
    affected = [
        after.run_id
        for before, after in zip(ledger.runs, ledger.after(decision).runs, strict=True)
        if after.status == "completed"
        and after.uses_withdrawn_extract
        and (not before.uses_withdrawn_extract or found.run_id in ledger.extracts_of(after.run_id))
    ]
    return replace(decision, affected_runs=affected[::-1])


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


def freeze(
    archive: Archive, run: str, by: str, reason: str, until: dt.date | None = None, *, four_eyes: bool = False
) -> Decision:
    """Have later runs use this run's model."""
    ledger, found = archive.ledger(), archive.find(run)
    decision = _decision(ledger, "freeze", found, by, reason)
    _require_usable(ledger, found, "freeze")
    if found.origin == "demo":
        raise InputError(
            f"Run {found.run_id} is a demonstration on generated data. Freeze a run on real losses."
        )
    if four_eyes:
        _require_second_person(ledger, found, by, "freeze")
    return replace(decision, until=until)


def unfreeze(archive: Archive, by: str, reason: str) -> Decision:
    """Have later runs fit their own model again."""
    ledger = archive.ledger()
    if (frozen := ledger.freeze()) is None:
        raise InputError(f"No model is frozen in {archive.home.root}, so there is nothing to unfreeze.")
    return _decision(ledger, "unfreeze", ledger.run(frozen.run_id), by, reason)


def typed_name(name: str) -> str:
    """A person's name as it is recorded."""
    return " ".join(_text(name).split())


def _can_be_overridden(check: Mapping[str, Any]) -> bool:
    return check.get("can_be_overridden", check["code"] not in _FATAL)


def _decision(
    ledger: RunLedger, kind: DecisionKind, run: RunSummary, by: str, reason: str | None
) -> Decision:
    by, reason = typed_name(by), _text(reason or "").strip() or None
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


def _require_usable(ledger: RunLedger, run: RunSummary, action: str) -> None:
    _require_completed(run, action)
    frozen = ledger.provenance[run.run_id].frozen_run_id
    if frozen and not ledger.run(frozen).is_usable:
        raise InputError(
            f"Run {run.run_id} used the frozen model of run {frozen}, which has since been withdrawn or used "
            f"a withdrawn extract. Unfreeze that model, start a run with `opcap monthly`, and {action} that."
        )
    if run.uses_withdrawn_extract:
        raise InputError(
            f"Run {run.run_id} used an extract that has since been withdrawn. Start a run on the history "
            f"as it is now, with `opcap monthly`, and {action} that one."
        )


def _require_second_person(ledger: RunLedger, run: RunSummary, by: str, action: str) -> None:
    """Nobody may sign who started the run, or a run that it rests on, or who overrode a check for either."""
    overrides = [each for each in ledger.decisions_on(run.run_id) if each.kind == "override"]
    started = [run.run_id, *ledger.extracts_of(run.run_id), *(each.run_id for each in overrides)]
    involved = [(each.decided_by, "overrode the checks that stopped", each.run_id) for each in overrides]
    involved += [(ledger.run(run_id).started_by or "", "started", run_id) for run_id in started]
    for name, deed, run_id in involved:
        if _person(name) == _person(by):
            link = "" if run_id == run.run_id else f", and run {run.run_id} rests on that"
            raise InputError(
                f"{name} {deed} run {run_id}{link}. With service.four_eyes set, someone else must "
                f"{action} it."
            )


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


def _text(typed: str) -> str:
    """A terminal in another encoding can hand over bytes that are no characters."""
    return typed.encode("utf-8", "replace").decode().replace("\0", "")


def _person(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
