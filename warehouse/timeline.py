"""The capital month by month up to one run, and what lies behind each large move."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from warehouse.archive import Archive
from warehouse.ledger import Ledger, RunSummary

#: A move of this share from one month to the next has its causes named.
LARGE_MOVE = 0.1
_MOST_MONTHS = 60
_MOST_EVENTS = 3


def timeline(archive: Archive, run_id: str) -> list[dict[str, Any]]:
    """Oldest first, ending with this run. Empty unless it completed and an earlier month has a run."""
    ledger = archive.ledger()
    run = next(each for each in ledger.runs if each.run_id == run_id)
    if run.status != "completed":
        return []
    peers = [
        each
        for each in reversed(ledger.usable(is_demo=run.origin == "demo"))
        if each.currency == run.currency and _month(each) < _month(run)
    ]
    by_month: dict[str, RunSummary] = {}
    for each in _of_the_history(ledger, peers, run):
        if not (_month(each) in by_month and by_month[_month(each)].is_official):
            by_month[_month(each)] = each
    shown = [*(by_month[month] for month in sorted(by_month)), run][-_MOST_MONTHS:]
    if len(shown) < 2:
        return []
    intervals, months = archive.intervals(), []
    for before, each in zip([None, *shown], shown, strict=False):
        start = before and before.capital_at_risk
        change = (each.capital_at_risk or 0) / start - 1 if start else None
        lower, upper = intervals.get(each.run_id, (None, None))
        month = {"run_id": each.run_id, "as_of": str(each.as_of), "currency": each.currency, "change": change}
        month |= {"capital_at_risk": each.capital_at_risk, "lower": lower, "upper": upper}
        is_large = change is not None and abs(change) >= LARGE_MOVE
        behind = _behind(archive, before, each) if before and is_large else {"cause": None, "events": []}
        months.append(month | {"is_official": each.is_official, "is_large": is_large} | behind)
    return months


def _month(run: RunSummary) -> str:
    return str(run.as_of)[:7]


def _of_the_history(ledger: Ledger, runs: Sequence[RunSummary], last: RunSummary) -> Sequence[RunSummary]:
    """Trials count only where there is no history, or once they are official."""
    if not ledger.history() or last.origin == "demo":
        return runs
    return [run for run in runs if run.is_official or ledger.extracts_of(run.run_id)]


def _behind(archive: Archive, before: RunSummary, after: RunSummary) -> dict[str, Any]:
    """From the movements of the runs that lead from one to the other. Nothing, if no chain of runs does."""
    causes: Counter[str] = Counter()
    events, run_id = [], after.run_id
    while run_id != before.run_id:
        details: Any = archive.document(run_id)["details"]
        movement, run_id = details.get("movement"), details["previous_run_id"]
        if not movement or not run_id:
            return {"cause": None, "events": []}
        causes.update({part["label"]: part["change"] for part in movement["parts"]})
        events += movement["events"]
    sign = 1 if (after.capital_at_risk or 0) > (before.capital_at_risk or 0) else -1
    events.sort(key=lambda event: -abs(event["amount_after"] - event["amount_before"]))
    return {"cause": max(causes, key=lambda label: sign * causes[label]), "events": events[:_MOST_EVENTS]}
