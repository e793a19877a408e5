"""A run's document with the decisions that bear on it as of now, for its report and `opcap show`."""

from collections.abc import Mapping
from typing import Any

from opcap.core.jsonable import to_jsonable
from opcap.report.summary import Headline
from warehouse.archive import Archive
from warehouse.ledger import RunSummary

_STANDING = ("approved", "withdrawn", "overridden", "is_official", "uses_withdrawn_extract")


def with_record(archive: Archive, document: Mapping[str, Any]) -> Any:
    ledger, run_id = archive.ledger(), document["run_id"]
    run = ledger.runs[-1 - ledger.position(run_id)]
    record = {name: getattr(run, name) for name in _STANDING} | {"decisions": ledger.decisions_on(run_id)}
    return {**document, **to_jsonable(record)}


def capital_of(archive: Archive, run: RunSummary) -> str:
    """A completed run's capital, in the words of its report."""
    return Headline.of(archive.document(run.run_id)).capital
