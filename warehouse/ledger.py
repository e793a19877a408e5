"""The runs and decisions of a home, and what follows from them: the history and the official figures.

Runs and decisions are only ever appended. Everything else here is worked out from those two lists.
"""

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

DecisionKind = Literal["approve", "withdraw", "override"]


@dataclass(frozen=True)
class Signature:
    """Who decided, when (in UTC) and why."""

    by: str
    at: dt.datetime
    reason: str | None


@dataclass(frozen=True)
class Decision:
    """An approval, a withdrawal or an override of one run: a row of the `decisions` table."""

    decision_id: str
    kind: DecisionKind
    run_id: str
    decided_by: str
    decided_at: dt.datetime
    reason: str | None
    #: How many runs were archived at that moment, which places the decision among them.
    runs_before: int
    #: An override's codes of the checks that it passes, and the run that it starts.
    checks: Sequence[str] = ()
    rerun_id: str | None = None
    #: The later runs whose losses include the extract that a withdrawal takes out.
    affected_runs: Sequence[str] = ()

    @property
    def signature(self) -> Signature:
        return Signature(self.decided_by, self.decided_at, self.reason)


@dataclass(frozen=True)
class RunSummary:
    """One entry of `opcap runs`."""

    run_id: str
    status: str
    as_of: dt.date | None
    capital_at_risk: float | None
    currency: str | None
    origin: str
    started_at: dt.datetime
    #: Its extract was accepted, and has not been withdrawn.
    is_history: bool
    ticket: str | None
    message: str | None
    approved: Signature | None = None
    withdrawn: Signature | None = None
    overridden: Signature | None = None
    #: Of its as-of month's runs that are not withdrawn, it was approved last.
    is_official: bool = False
    uses_withdrawn_extract: bool = False


@dataclass(frozen=True)
class Ledger:
    #: As they were archived, oldest first, with no decision applied.
    archived: Sequence[RunSummary]
    #: The ids of the runs that were made with `extracts = "increments"`.
    increments: Collection[str]
    decisions: Sequence[Decision]

    @cached_property
    def runs(self) -> list[RunSummary]:
        """Newest first, with the decisions applied."""
        signed = {(each.kind, each.run_id): each.signature for each in self.decisions}
        months = {run.run_id: f"{run.as_of:%Y-%m}" for run in self.archived if run.as_of}
        official = {
            months[each.run_id]: each.run_id
            for each in self.decisions
            if each.kind == "approve" and each.run_id not in self.withdrawn
        }
        affected = {run_id for each in self.decisions for run_id in each.affected_runs}
        return [
            replace(
                run,
                is_history=run.is_history and run.run_id not in self.withdrawn,
                approved=signed.get(("approve", run.run_id)),
                withdrawn=signed.get(("withdraw", run.run_id)),
                overridden=signed.get(("override", run.run_id)),
                is_official=run.run_id in official.values(),
                uses_withdrawn_extract=run.run_id in affected,
            )
            for run in reversed(self.archived)
        ]

    @cached_property
    def withdrawn(self) -> dict[str, int]:
        """The withdrawn runs, each with the number of runs that were archived at its withdrawal."""
        return {each.run_id: each.runs_before for each in self.decisions if each.kind == "withdraw"}

    def history(self, runs_before: int | None = None) -> list[str]:
        """The accepted runs whose extracts make up the history, oldest first: a snapshot, then increments.

        Args:
            runs_before: Give the history as it stood after this many runs, and not as it is now.
        """
        count = len(self.archived) if runs_before is None else runs_before
        history: list[str] = []
        for run in self.archived[:count]:
            if run.is_history and self.withdrawn.get(run.run_id, count + 1) > count:
                history = [*history, run.run_id] if run.run_id in self.increments else [run.run_id]
        return history

    def position(self, run_id: str) -> int:
        """How many runs were archived before this one."""
        return [run.run_id for run in self.archived].index(run_id)

    def extracts_of(self, run_id: str) -> list[str]:
        """The accepted runs whose extracts this run read. A trial counts as having read none."""
        run = self.archived[position := self.position(run_id)]
        if run.is_history:
            return [*(self.history(position) if run_id in self.increments else ()), run_id]
        return self.history(position) if run.origin == "monthly" else []

    def baseline(self, *, is_demo: bool = False) -> RunSummary | None:
        """The run that a new one is compared with: the history's last, and a trial only without a history."""
        usable = self.usable(is_demo=is_demo)
        if self.history() and not is_demo:
            return next((run for run in usable if self.extracts_of(run.run_id)), None)
        return usable[0] if usable else None

    def usable(self, *, is_demo: bool = False) -> list[RunSummary]:
        """The completed runs untouched by a withdrawal, newest first. Generated and real data never mix."""
        return [
            run
            for run in self.runs
            if run.status == "completed"
            and (run.origin == "demo") == is_demo
            and not (run.withdrawn or run.uses_withdrawn_extract)
        ]

    def official(self) -> list[RunSummary]:
        """One run per as-of month, oldest first."""
        return sorted((run for run in self.runs if run.is_official), key=lambda run: str(run.as_of))

    def overrides_leading_to(self, run_id: str) -> list[Decision]:
        """The override that started this run, and those that started the stopped runs before it."""
        for each in self.decisions:
            if each.rerun_id == run_id:
                return [*self.overrides_leading_to(each.run_id), each]
        return []

    def overrides_on(self, extracts: Sequence[str], runs_before: int | None = None) -> list[Decision]:
        """Those that a run on these extracts keeps: their own, and those of monthly runs on just these."""
        monthly = [
            run.run_id
            for run in self.archived[:runs_before]
            if run.origin == "monthly" and run.run_id not in self.withdrawn
        ]
        runs = [
            *extracts,
            *(each for each in monthly if extracts and self.extracts_of(each) == list(extracts)),
        ]
        return [each for run_id in runs for each in self.overrides_leading_to(run_id)]

    def decisions_on(self, run_id: str) -> list[Decision]:
        """Every decision that bears on a run, oldest first."""
        overrides = self.overrides_leading_to(run_id)
        overrides += self.overrides_on(self.extracts_of(run_id), self.position(run_id))
        return [
            each
            for each in self.decisions
            if each.run_id == run_id or run_id in each.affected_runs or each in overrides
        ]
