"""Refusing an extract that would undo newer versions of its events, by coming twice or coming back late."""

import math
from collections.abc import Sequence

import pandas as pd

from opcap.assessment.history import ExtractContent
from opcap.assessment.run import Run
from opcap.core.errors import InputError
from opcap.core.wording import counted, listed
from opcap.extracts.extract import Extract
from warehouse.archive import Archive
from warehouse.history import accepted_extract
from warehouse.ledger import RunLedger

#: With fewer postings, an increment that equals an earlier one may be a deliberate return to it.
_FEWEST_IN_A_COPY = 3
#: An extract's period is dated by this quantile of its dates, so that one mistyped year cannot move it.
_PERIOD_QUANTILE = 0.75


def refuse_stale_extract(archive: Archive, ledger: RunLedger, run: Run, arrived: Extract) -> None:
    """Raises `InputError` if the run must not accept this extract on top of the ledger's history."""
    extracts, is_increment = run.provenance.extracts, bool(run.provenance.built_on)
    names = listed(each.name for each in extracts)
    if is_increment and (earlier := _accepted_before(archive, ledger, extracts, arrived)):
        raise InputError(
            f"{names} is in the history already: run {earlier} accepted it. To compute the figure again, use "
            "`opcap monthly`."
        )
    later = _accepted_since(ledger, extracts, arrived)
    if later and not is_increment and run.overridden:
        raise InputError(
            f"Run {later[-1]} has accepted a newer snapshot since {names} was stopped, and an override "
            "would take the history back. If that snapshot is wrong, withdraw it first."
        )
    for run_id in later if is_increment and not arrived.adds_postings else ():
        if shared := sorted(_event_ids(arrived) & _event_ids(accepted_extract(archive, ledger, run_id))):
            raise InputError(
                f"{names} first came before the increment of run {run_id}, and would undo its newer "
                f"version of {counted(len(shared), 'event')}: {listed(shared)}. Take those out of the "
                "file and drop it in the inbox again."
            )


def _accepted_before(
    archive: Archive, ledger: RunLedger, extracts: Sequence[ExtractContent], arrived: Extract
) -> str | None:
    """The run of the history that accepted one of these files, or the same postings saved in another."""
    for run_id in ledger.history():
        theirs = ledger.provenance[run_id].extracts
        if any(ours.matches(each) for ours in extracts for each in theirs):
            return run_id
        totals = [sum(each.total or 0 for each in files) for files in (extracts, theirs)]
        may_be_a_copy = len(arrived.postings) >= _FEWEST_IN_A_COPY and math.isclose(*totals)
        if may_be_a_copy and _row_hashes(arrived) == _row_hashes(accepted_extract(archive, ledger, run_id)):
            return run_id
    return None


def _accepted_since(ledger: RunLedger, extracts: Sequence[ExtractContent], arrived: Extract) -> list[str]:
    """The history's runs whose extracts first came after these files did, and that reach their period."""

    def first_arrival(files: Sequence[ExtractContent]) -> int:
        runs = (each for each in ledger.with_extracts(files) if each.origin in ("inbox", "accept"))
        return next((ledger.position(each.run_id) for each in runs), len(ledger.archived))

    arrival, dates = first_arrival(extracts), arrived.postings["date"]
    period = dates.quantile(_PERIOD_QUANTILE, interpolation="lower").date() if len(dates) else None
    return [
        run_id
        for run_id in ledger.history()
        if ledger.position(run_id) > arrival
        and first_arrival(ledger.provenance[run_id].extracts) > arrival
        and (period is None or (ledger.run(run_id).as_of or period) >= period)
    ]


def _row_hashes(extract: Extract) -> list[int]:
    rows = extract.postings.drop(columns=["file", "row"])
    return sorted(pd.util.hash_pandas_object(rows, index=False))


def _event_ids(extract: Extract) -> set[str]:
    return {*extract.postings["event_id"].dropna(), *extract.cleared_ids}
