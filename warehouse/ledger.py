"""The runs and decisions of a home, and the standing of each run that follows from them.

Runs and decisions are only ever appended. `RunLedger.runs` derives all else from those two lists, and the
commands, the UI, the index, the reports and the warehouse's `run_standing` table all take it from there.
"""

import datetime as dt
import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from opcap.assessment.history import ExtractContent, Provenance

DecisionKind = Literal["approve", "withdraw", "override", "freeze", "unfreeze"]
PAST_TENSE = {
    "approve": "approved",
    "withdraw": "withdrew",
    "override": "overrode",
    "freeze": "froze the model of",
    "unfreeze": "unfroze the model of",
}
#: The runs of one series are compared with each other: whether their data is generated, and their currency.
Series = tuple[bool, str | None]


@dataclass(frozen=True)
class Signature:
    """Who decided, when (in UTC) and why."""

    by: str
    at: dt.datetime
    reason: str | None


@dataclass(frozen=True)
class Decision:
    """A person's decision on one run: a row of the `decisions` table."""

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
    #: The other runs whose losses include the extract that a withdrawal takes out.
    affected_runs: Sequence[str] = ()
    #: Those of them that had accepted the same extract. They leave the history too.
    same_extract_runs: Sequence[str] = ()
    #: The last day for which a freeze is meant to hold.
    until: dt.date | None = None

    @property
    def signature(self) -> Signature:
        return Signature(self.decided_by, self.decided_at, self.reason)


@dataclass(frozen=True)
class LastMonth:
    """The run of an earlier month that a run is compared with."""

    as_of: dt.date | None
    run_id: str
    capital_at_risk: float | None
    #: The relative change in capital since then.
    change: float | None
    is_official: bool


@dataclass(frozen=True)
class Restatement:
    """The history's postings in an approved month are no longer those that the official figure used."""

    month: str
    official_run_id: str
    #: The run since which they differ.
    run_id: str
    postings_before: int
    postings_now: int

    def __str__(self) -> str:
        added = self.postings_now - self.postings_before
        change = f"{self.postings_now:,} postings, not {self.postings_before:,}" if added else "other amounts"
        return (
            f"The official figure for {self.month}, run {self.official_run_id}, is restated: since run "
            f"{self.run_id}, the history has {change} in that month."
        )


@dataclass(frozen=True)
class RunSummary:
    """A run and its standing: one entry of `opcap runs`."""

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
    #: Its losses, or those behind the frozen model that it used, include a withdrawn extract.
    uses_withdrawn_extract: bool = False
    #: It was made on other files or other settings than the home's own.
    is_trial: bool = False
    started_by: str | None = None
    #: Its model is the one that new runs use.
    is_frozen: bool = False
    restated: Restatement | None = None
    since_last_month: LastMonth | None = None

    @property
    def month(self) -> str:
        """Its as-of month, as in "2024-03"."""
        return str(self.as_of)[:7]

    @property
    def series(self) -> Series:
        return self.origin == "demo", self.currency

    @property
    def is_usable(self) -> bool:
        """Whether it completed, and is untouched by any withdrawal."""
        return self.status == "completed" and not (self.withdrawn or self.uses_withdrawn_extract)

    @property
    def standing(self) -> list[str]:
        """Its standing in the words that lists and tags show."""
        return [word for word, holds in STANDING_WORDS.items() if holds(self)]


STANDING_WORDS: dict[str, Callable[[RunSummary], object]] = {
    "withdrawn": lambda run: run.withdrawn,
    "official": lambda run: run.is_official,
    "replaced": lambda run: run.approved and not (run.is_official or run.withdrawn),
    "restated": lambda run: run.restated,
    "uses a withdrawn extract": lambda run: run.uses_withdrawn_extract,
    "frozen": lambda run: run.is_frozen,
    "trial": lambda run: run.is_trial,
    "accepted": lambda run: run.is_history,
    "overridden": lambda run: run.overridden,
}


@dataclass(frozen=True)
class RunLedger:
    #: As they were archived, oldest first, with no decision applied.
    archived: Sequence[RunSummary] = ()
    provenance: Mapping[str, Provenance] = field(default_factory=dict)
    decisions: Sequence[Decision] = ()
    #: The number and the sum of the postings, by run and month, for the months that have had an approval.
    month_totals: Mapping[tuple[str, str], tuple[int, float]] = field(default_factory=dict)

    @cached_property
    def runs(self) -> list[RunSummary]:
        """Every run with its standing, newest first."""
        runs = self._decided
        on_history = [run for run in runs if run.is_usable and not run.is_trial]
        return [
            replace(
                run,
                restated=self._restatement(run, on_history) if run.is_official else None,
                since_last_month=self._since_last_month(run),
            )
            for run in reversed(runs)
        ]

    def run(self, run_id: str) -> RunSummary:
        return self.runs[-1 - self.position(run_id)]

    def position(self, run_id: str) -> int:
        """How many runs were archived before this one."""
        return self._positions[run_id]

    def after(self, decision: Decision) -> "RunLedger":
        """The ledger as it is once this decision is made."""
        return replace(self, decisions=[*self.decisions, decision])

    @cached_property
    def withdrawn(self) -> list[str]:
        """The withdrawn runs, and those that had accepted the same extract as one of them."""
        withdrawals = (each for each in self.decisions if each.kind == "withdraw")
        return [run_id for each in withdrawals for run_id in (each.run_id, *each.same_extract_runs)]

    def history(self) -> list[str]:
        """The accepted runs whose extracts make up the history, oldest first: a snapshot, then increments."""
        history: list[str] = []
        for run in self._decided:
            if run.is_history:
                if not self.provenance[run.run_id].built_on:
                    history.clear()
                history.append(run.run_id)
        return history

    def extracts_of(self, run_id: str) -> list[str]:
        """The runs that brought the extracts which this run read. It is the last if it brought one itself."""
        provenance = self.provenance[run_id]
        has_own = provenance.extracts or self.archived[self.position(run_id)].is_history
        return [*provenance.built_on, *([run_id] if has_own else [])]

    def with_extracts(self, extracts: Sequence[ExtractContent]) -> list[RunSummary]:
        """The runs that read all of these files themselves, oldest first."""
        return [
            run
            for run in self._decided
            if extracts
            and all(any(map(each.matches, self.provenance[run.run_id].extracts)) for each in extracts)
        ]

    def official(self) -> list[RunSummary]:
        """One run per as-of month, oldest first."""
        return sorted((run for run in self.runs if run.is_official), key=lambda run: run.month)

    @cached_property
    def restatements(self) -> list[Restatement]:
        return [run.restated for run in self.official() if run.restated]

    def warnings(self) -> list[str]:
        """What is amiss with the official figures and the frozen model."""
        texts = [
            f"The official figure for {run.month}, run {run.run_id}, used a withdrawn extract."
            for run in self.official()
            if run.uses_withdrawn_extract
        ]
        texts += filter(None, [self.frozen_model_warning()])
        if (freeze := self.freeze()) and freeze.until and freeze.until < dt.date.today():
            texts.append(f"The model of run {freeze.run_id} was frozen until {freeze.until}. Recalibrate it.")
        return texts + [str(each) for each in self.restatements]

    def frozen_model_warning(self) -> str | None:
        """Set if the model that new runs use rests on something withdrawn."""
        if (freeze := self.freeze()) is None or self.run(freeze.run_id).is_usable:
            return None
        return (
            f"The frozen model is that of run {freeze.run_id}, which is withdrawn or used a withdrawn "
            "extract. Runs that use it cannot be approved. Unfreeze it, or freeze another."
        )

    def usable(self, *, is_demo: bool = False) -> list[RunSummary]:
        """The completed runs untouched by a withdrawal, newest first. Generated and real data never mix."""
        return [run for run in self.runs if run.is_usable and (run.origin == "demo") == is_demo]

    def baseline(self, *, is_demo: bool = False) -> RunSummary | None:
        """The last usable run on the history. It is a trial only if there is no history."""
        counts_trials = is_demo or not self.history()
        return next((run for run in self.usable(is_demo=is_demo) if counts_trials or not run.is_trial), None)

    def months(self, series: Series, before: str = "9999") -> list[RunSummary]:
        """For each month before this one, its official run, or else its last on the history. Oldest first."""
        months = self._months.get(series, [])
        return months[: bisect_left(months, before, key=lambda run: run.month)]

    def compared_with(self, as_of: dt.date, series: Series) -> RunSummary | None:
        """The run that a new one is compared with: the previous month's, and in a first month the last."""
        earlier = self.months(series, f"{as_of:%Y-%m}")
        return earlier[-1] if earlier else self.baseline(is_demo=series[0])

    def freeze(self) -> Decision | None:
        """The freeze that is in force."""
        last = [each for each in self.decisions if each.kind in ("freeze", "unfreeze")][-1:]
        return last[0] if last and last[0].kind == "freeze" else None

    def overrides_leading_to(self, run_id: str) -> list[Decision]:
        """The override that started this run, and those that started the stopped runs before it."""
        override = self._overrides.get(run_id)
        return [*self.overrides_leading_to(override.run_id), override] if override else []

    def overrides_on(self, extracts: Sequence[str], runs_before: int | None = None) -> list[Decision]:
        """Those that a run on these extracts keeps: their own, and those of monthly runs on just these."""
        earlier = range(len(self.archived))[:runs_before]
        monthly = [
            run_id
            for run_id in self._overrides
            if (position := self._positions.get(run_id, -1)) in earlier
            and self.archived[position].origin == "monthly"
            and run_id not in self.withdrawn
            and extracts
            and self.extracts_of(run_id) == list(extracts)
        ]
        return [each for run_id in (*extracts, *monthly) for each in self.overrides_leading_to(run_id)]

    def decisions_on(self, run_id: str) -> list[Decision]:
        """Every decision that bears on a run, oldest first."""
        extracts, frozen = self.extracts_of(run_id), self.provenance[run_id].frozen_run_id
        overrides = self.overrides_leading_to(run_id) + self.overrides_on(extracts, self.position(run_id))
        return [
            each
            for each in self.decisions
            if each.run_id == run_id
            or each in overrides
            or (each.kind == "withdraw" and (run_id in each.affected_runs or each.run_id in extracts))
            or (each.kind == "freeze" and each.run_id == frozen and each.runs_before <= self.position(run_id))
        ]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {run.run_id: position for position, run in enumerate(self.archived)}

    @cached_property
    def _overrides(self) -> dict[str, Decision]:
        """By the id of the run that each started."""
        return {each.rerun_id: each for each in self.decisions if each.rerun_id}

    @cached_property
    def _decided(self) -> list[RunSummary]:
        """Oldest first, with the part of the standing that needs no comparison with another run."""
        signed = {(each.kind, each.run_id): each.signature for each in self.decisions}
        by_month = {
            self.archived[self.position(each.run_id)].month: each.run_id
            for each in self.decisions
            if each.kind == "approve" and ("withdraw", each.run_id) not in signed
        }
        official, withdrawn, freeze = set(by_month.values()), set(self.withdrawn), self.freeze()
        accepted = {run.run_id for run in self.archived if run.is_history}
        affected = self._affected_by_withdrawals()
        return [
            replace(
                run,
                is_history=run.is_history and run.run_id not in withdrawn,
                approved=signed.get(("approve", run.run_id)),
                withdrawn=signed.get(("withdraw", run.run_id)),
                overridden=signed.get(("override", run.run_id)),
                is_official=run.run_id in official,
                uses_withdrawn_extract=run.run_id in affected and ("withdraw", run.run_id) not in signed,
                is_trial=run.origin in ("run", "demo")
                or not accepted.issuperset(self.provenance[run.run_id].built_on[:1]),
                started_by=self.provenance[run.run_id].started_by,
                is_frozen=freeze is not None and freeze.run_id == run.run_id,
            )
            for run in self.archived
        ]

    def _affected_by_withdrawals(self) -> set[str]:
        """The runs that a withdrawal took out, and those that rest on one of them.

        A run rests on another if it took that run's extract or frozen model from the archive. A trial also
        rests on an accepted run whose file it read, unless the file had been accepted by a run that stands.
        """
        withdrawn = set(self.withdrawn)
        bad = _ContentSet(
            extract
            for run in self.archived
            if run.is_history and run.run_id in withdrawn
            for extract in self.provenance[run.run_id].extracts
        )
        good, bad_losses, affected = _ContentSet(), set(withdrawn), set(withdrawn)
        for run in self.archived:
            provenance = self.provenance[run.run_id]
            if run.is_history and run.run_id not in withdrawn:
                good.update(provenance.extracts)
            elif any(each in bad and each not in good for each in provenance.extracts):
                bad_losses.add(run.run_id)
            if (
                run.run_id in bad_losses
                or not bad_losses.isdisjoint(provenance.built_on)
                or provenance.frozen_run_id in affected
            ):
                affected.add(run.run_id)
        return affected

    @cached_property
    def _months(self) -> dict[Series, list[RunSummary]]:
        """Trials count only where there is no history, or once they are official."""
        has_history = bool(self.history())
        chosen: dict[Series, dict[str, RunSummary]] = defaultdict(dict)
        for run in sorted(self._decided, key=lambda run: run.is_official):
            counts = run.is_official or not run.is_trial or not has_history or run.origin == "demo"
            if run.is_usable and counts:
                chosen[run.series][run.month] = run
        return {series: [runs[month] for month in sorted(runs)] for series, runs in chosen.items()}

    def _since_last_month(self, run: RunSummary) -> LastMonth | None:
        if run.capital_at_risk is None or not (earlier := self.months(run.series, run.month)):
            return None
        last = earlier[-1]
        change = run.capital_at_risk / last.capital_at_risk - 1 if last.capital_at_risk else None
        return LastMonth(last.as_of, last.run_id, last.capital_at_risk, change, last.is_official)

    def _restatement(self, official: RunSummary, on_history: Sequence[RunSummary]) -> Restatement | None:
        """`on_history` are the usable runs that are no trials, oldest first."""

        def totals(run: RunSummary) -> tuple[int, float]:
            return self.month_totals.get((run.run_id, official.month), (0, 0.0))

        (postings, total), position, first = totals(official), self.position(official.run_id), None
        for run in reversed(on_history):
            # A run whose extracts all came before the official one brings no news.
            is_news = any(self.position(each) > position for each in self.extracts_of(run.run_id)[-1:])
            if not is_news or (totals(run)[0] == postings and math.isclose(totals(run)[1], total)):
                break
            first = run
        if first is None or official.origin == "demo":
            return None
        return Restatement(official.month, official.run_id, first.run_id, postings, totals(on_history[-1])[0])


class _ContentSet:
    """A set of files of losses, in which a file is found by `ExtractContent.matches`."""

    def __init__(self, extracts: Iterable[ExtractContent] = ()) -> None:
        self._by_hash: dict[str, set[ExtractContent]] = defaultdict(set)
        self.update(extracts)

    def update(self, extracts: Iterable[ExtractContent]) -> None:
        for each in extracts:
            self._by_hash[each.sha256].add(each)

    def __contains__(self, extract: ExtractContent) -> bool:
        return any(map(extract.matches, self._by_hash.get(extract.sha256, ())))
