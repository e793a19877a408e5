"""A run's document with its standing as of now, for its report and `opcap show`."""

from collections.abc import Iterator, Mapping
from typing import Any

from opcap.core.jsonable import to_jsonable
from opcap.report.summary import Headline
from warehouse.archive import Archive
from warehouse.ledger import RunLedger, RunSummary

_STANDING = (
    *("approved", "withdrawn", "overridden", "is_official", "uses_withdrawn_extract", "is_trial"),
    *("is_history", "is_frozen", "started_by", "restated", "since_last_month", "standing"),
)


def with_record(archive: Archive, document: Mapping[str, Any]) -> Any:
    ledger = archive.ledger()
    return {**document, **record_of(ledger, document["run_id"])}


def record_of(ledger: RunLedger, run_id: str) -> dict[str, Any]:
    """A run's standing and the decisions that bear on it, in JSON."""
    run = ledger.run(run_id)
    record = {name: getattr(run, name) for name in _STANDING}
    record |= {"decisions": ledger.decisions_on(run_id), "restatements": list(_restatements(ledger, run))}
    return to_jsonable(record)


def capital_of(archive: Archive, run: RunSummary) -> str:
    """A completed run's capital, in the words of its report."""
    return Headline.of(archive.document(run.run_id)).capital


def _restatements(ledger: RunLedger, run: RunSummary) -> Iterator[str]:
    """In words: its own restatement, and those that the newest extract which it read has made."""
    newest = ledger.extracts_of(run.run_id)[-1:]
    for each in ledger.restatements:
        if each.official_run_id == run.run_id or ledger.extracts_of(each.run_id)[-1:] == newest:
            yield str(each)
