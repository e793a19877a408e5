"""Reading the ledger from the warehouse, and keeping the tables that record provenance and standing."""

import json
from collections import defaultdict
from dataclasses import asdict
from typing import Any

import pyarrow as pa
from pydantic import TypeAdapter

from opcap.assessment.history import ExtractContent, Provenance
from warehouse.connection import Connection, append, sql
from warehouse.ledger import Decision, RunLedger, RunSummary

#: The fields of a decision that are stored as JSON lists.
DECISION_LISTS = ("checks", "affected_runs", "same_extract_runs")
_PROVENANCE = TypeAdapter(Provenance)


def read_ledger(connection: Connection) -> RunLedger:
    extracts = defaultdict(list)
    for run_id, *fields in connection.execute("FROM run_extracts ORDER BY rowid").fetchall():
        extracts[run_id].append(ExtractContent(*fields))
    runs, provenance = [], {}
    for *summary, built_on, started_by, flow_run_id, frozen in connection.execute(sql("runs")).fetchall():
        runs.append(run := RunSummary(*summary))
        provenance[run.run_id] = Provenance(
            tuple(extracts[run.run_id]), tuple(json.loads(built_on or "[]")), started_by, flow_run_id, frozen
        )
    decisions = [
        Decision(**row | {name: json.loads(row[name]) for name in DECISION_LISTS})
        for row in connection.sql(sql("decisions")).to_arrow_table().to_pylist()
    ]
    months = connection.execute(sql("approved_months")).fetchall()
    totals = {(run_id, month): (postings, total) for run_id, month, postings, total in months}
    return RunLedger(runs, provenance, decisions, totals)


def store_provenance(connection: Connection, run_id: str, stated: Provenance | dict[str, Any]) -> None:
    provenance = _PROVENANCE.validate_python(stated)
    built_on = json.dumps(provenance.built_on)
    connection.execute(
        "INSERT INTO run_provenance VALUES (?, ?, ?, ?, ?)",
        [run_id, built_on, provenance.started_by, provenance.flow_run_id, provenance.frozen_run_id],
    )
    if rows := [{"run_id": run_id, **asdict(each)} for each in provenance.extracts]:
        append(connection, "run_extracts", pa.Table.from_pylist(rows))


def store_standing(connection: Connection) -> None:
    """Bring `run_standing` up to date, for analysts. The caller holds a transaction."""
    _infer_missing_provenance(connection)
    rows = [
        {
            "run_id": run.run_id,
            "is_trial": run.is_trial,
            "is_accepted": run.is_history,
            "is_official": run.is_official,
            "is_withdrawn": run.withdrawn is not None,
            "uses_withdrawn_extract": run.uses_withdrawn_extract,
            "restated_by": run.restated and run.restated.run_id,
            "last_month_run_id": run.since_last_month and run.since_last_month.run_id,
        }
        for run in read_ledger(connection).runs
    ]
    connection.execute("DELETE FROM run_standing")
    if rows:
        append(connection, "run_standing", pa.Table.from_pylist(rows))


def _infer_missing_provenance(connection: Connection) -> None:
    """Work out what the runs of earlier releases were built on, by following the history as it was then."""
    missing = {run_id: facts for run_id, *facts in connection.execute(sql("without_provenance")).fetchall()}
    if not missing:
        return
    ledger = read_ledger(connection)
    known = dict(ledger.provenance)
    for position, run in enumerate(ledger.archived):
        if run.run_id not in missing:
            continue
        mode, previous, files, notes = missing[run.run_id]
        codes = {note["code"] for note in json.loads(notes or "[]")}
        decisions = [each for each in ledger.decisions if each.runs_before <= position]
        history = tuple(RunLedger(ledger.archived[:position], known, decisions).history())
        if "no_history" in codes and previous:
            provenance = Provenance(built_on=known[previous].built_on or (previous,))
        elif run.origin == "monthly" or "trial_on_history" in codes:
            provenance = Provenance(built_on=history)
        else:
            built_on = history if mode == "increments" and run.origin in ("inbox", "accept") else ()
            stated = json.loads(files or "null") or ()
            read = [ExtractContent(each["name"], each["sha256"], each["sheet"]) for each in stated]
            # Once an increment is merged, the run lists the history's files before its own.
            earlier = sum(len(known[run_id].extracts) for run_id in built_on)
            provenance = Provenance(tuple(read[earlier:] or read), built_on)
        known[run.run_id] = provenance
        store_provenance(connection, run.run_id, provenance)
