"""The losses of the accepted history, as if no withdrawn extract had ever come, and the frozen model."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from opcap.extracts.extract import Extract
from opcap.extracts.increments import merge_increments
from warehouse.archive import Archive
from warehouse.ledger import Decision, RunLedger

if TYPE_CHECKING:
    from opcap.forward.frozen import FrozenModel


def history_extract(archive: Archive, ledger: RunLedger) -> Extract | None:
    """None if no extract has been accepted, or all have been withdrawn."""
    history = ledger.history()
    return _merged(archive, ledger, history) if history else None


def history_end(archive: Archive, ledger: RunLedger, extract: Extract) -> dt.date | None:
    """The history's last day: its newest run's as-of date, unless a withdrawn extract may have set that."""
    history = ledger.history()
    newest = ledger.archived[ledger.position(history[-1])]
    is_stated = archive.document(newest.run_id)["details"]["settings"]["as_of"] is not None
    if is_stated or ledger.extracts_of(newest.run_id) == history:
        return newest.as_of
    return _default_end(archive, newest.run_id, extract)


def model_frozen_by(archive: Archive, freeze: Decision) -> "FrozenModel":
    """The model that a freeze holds. Raises if the run has none that can be held."""
    # Only a run or a freeze needs the statistics, which are slow to import.
    from opcap.assessment.frozen import frozen_model

    at, reason = freeze.decided_at, freeze.reason or ""
    run = archive.completed(freeze.run_id)
    return frozen_model(run, by=freeze.decided_by, at=at, reason=reason, until=freeze.until)


def accepted_extract(archive: Archive, ledger: RunLedger, run_id: str) -> Extract:
    """The extract that a run accepted, without the history that it was merged into."""
    is_merged = ledger.provenance[run_id].built_on
    return _increment(archive, ledger, run_id) if is_merged else archive.completed(run_id).inputs.extract


def _default_end(archive: Archive, run_id: str, extract: Extract) -> dt.date | None:
    """The as-of date that the run would have found for itself in this extract."""
    run = archive.completed(run_id)
    return replace(run.inputs, extract=extract).book(run.settings).summary.window.end


def _merged(archive: Archive, ledger: RunLedger, history: Sequence[str]) -> Extract:
    """A run holds the history as it stood then. If part of that is withdrawn, the rest is merged anew."""
    *earlier, newest = history
    if ledger.extracts_of(newest) == list(history):
        return archive.completed(newest).inputs.extract
    increment = _increment(archive, ledger, newest)
    return merge_increments(_merged(archive, ledger, earlier), increment) if earlier else increment


def _increment(archive: Archive, ledger: RunLedger, run_id: str) -> Extract:
    """The extract that a run accepted, picked out of the merged one that it archived."""
    merged = archive.completed(run_id).inputs.extract
    record = archive.increment_record(run_id) or _inferred(archive, ledger, run_id, merged).to_record()
    # The merge puts the new files last, and renames one whose name the history has already.
    own = [source["name"] for source in record["sources"]]
    names = dict(zip((source.name for source in merged.sources[-len(own) :]), own, strict=True))

    def own_rows(rows: pd.DataFrame) -> pd.DataFrame:
        kept = rows[rows["file"].isin(list(names))]
        return kept.assign(file=kept["file"].astype("str").map(names).astype("str"))

    return Extract.from_record(record, own_rows(merged.postings), own_rows(merged.set_aside))


def _inferred(archive: Archive, ledger: RunLedger, run_id: str, merged: Extract) -> Extract:
    """For a run of format 1, which kept no record of its increment: what the merge added."""
    earlier = _merged(archive, ledger, ledger.extracts_of(run_id)[:-1])
    counts = {
        name: getattr(merged.quality, name) - getattr(earlier.quality, name)
        for name in ("rows", "unreadable_rows", "dates_out_of_order")
    }
    cleared_before = set(earlier.cleared_ids)
    return replace(
        merged,
        sources=merged.sources[len(earlier.sources) :],
        quality=replace(merged.quality, **counts),
        notes=tuple(
            note
            for note in merged.notes
            if note.code == "signs_reversed"
            or (note not in earlier.notes and note.code != "increment_merged")
        ),
        cleared_ids=tuple(each for each in merged.cleared_ids if each not in cleared_before),
    )
