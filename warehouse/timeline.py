"""The capital month by month, and what lies behind each large move."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from warehouse.archive import Archive
from warehouse.ledger import RunLedger, RunSummary

#: A move of this share from one month to the next has its causes named.
LARGE_MOVE = 0.1
_MOST_MONTHS = 60
_MOST_EVENTS = 3


def months_up_to(ledger: RunLedger, run_id: str) -> list[RunSummary]:
    """The runs that a report shows, oldest first: one for each earlier month, and then its own."""
    run = ledger.run(run_id)
    return [*ledger.months(run.series, run.month), run][-_MOST_MONTHS:] if run.status == "completed" else []


def all_months(ledger: RunLedger) -> list[RunSummary]:
    """The runs that the index shows. An official figure is among them even if it used a withdrawn extract."""
    real = [run for run in ledger.official() if run.origin != "demo"]
    last = real[-1] if real else ledger.baseline() or ledger.baseline(is_demo=True)
    if last is None:
        return []
    official = [run for run in ledger.official() if run.series == last.series]
    by_month = {run.month: run for run in (*ledger.months(last.series), *official)}
    return [by_month[month] for month in sorted(by_month)]


def timeline(archive: Archive, run_id: str) -> list[dict[str, Any]]:
    """Oldest first, ending with this run. Empty unless it completed and an earlier month has a run."""
    return timeline_of(archive, months_up_to(archive.ledger(), run_id))


def timeline_of(
    archive: Archive, shown: Sequence[RunSummary], *, has_causes: bool = True
) -> list[dict[str, Any]]:
    """One entry for each of these runs; none if there are fewer than two."""
    if len(shown) < 2:
        return []
    intervals, months = archive.intervals(), []
    month: dict[str, Any]
    for before, each in zip([None, *shown], shown, strict=False):
        start = before and before.capital_at_risk
        change = (each.capital_at_risk or 0) / start - 1 if start else None
        lower, upper = intervals.get(each.run_id, (None, None))
        month = {"run_id": each.run_id, "as_of": str(each.as_of), "currency": each.currency, "change": change}
        month |= {"capital_at_risk": each.capital_at_risk, "lower": lower, "upper": upper}
        is_large = change is not None and abs(change) >= LARGE_MOVE
        month |= {"is_official": each.is_official, "is_large": is_large}
        month |= {"cause": None, "events": [], "parts": [], "changed_settings": []}
        is_explained = has_causes and (is_large or each is shown[-1])
        months.append(month | _behind(archive, before, each) if before and is_explained else month)
    return months


def _behind(archive: Archive, before: RunSummary, after: RunSummary) -> dict[str, Any]:
    """From the movements of the runs that lead from one to the other. Nothing, if no chain of runs does."""
    causes: Counter[tuple[str, str]] = Counter()
    settings: list[Any] = []
    events, run_id = [], after.run_id
    while run_id != before.run_id:
        details: Any = archive.document(run_id)["details"]
        movement, run_id = details.get("movement"), details["previous_run_id"]
        if not movement or not run_id:
            return {}
        causes.update({(part["cause"], part["label"]): part["change"] for part in movement["parts"]})
        events += movement["events"]
        settings[:0] = movement["changed_settings"]
    sign = 1 if (after.capital_at_risk or 0) > (before.capital_at_risk or 0) else -1
    events.sort(key=lambda event: -abs(event["amount_after"] - event["amount_before"]))
    return {
        "cause": max(causes, key=lambda cause: sign * causes[cause])[1],
        "events": events[:_MOST_EVENTS],
        "parts": [
            {"cause": cause, "label": label, "change": change} for (cause, label), change in causes.items()
        ],
        "changed_settings": settings,
    }
