"""Moving runs and decisions into the warehouse."""

import json
from collections.abc import Sequence
from dataclasses import asdict

import pyarrow as pa

from warehouse.connection import Connection, append, sql
from warehouse.ledger import Decision
from warehouse.pending import PendingRun
from warehouse.postings import posting_ranges, store_postings
from warehouse.provenance import DECISION_LISTS, store_provenance, store_standing
from warehouse.rows import table_rows


def insert(connection: Connection, runs: Sequence[PendingRun], decisions: Sequence[Decision]) -> None:
    """All in one transaction, with the standing that follows. What is there already stays as it is."""
    connection.begin()
    for run in runs:
        _insert_run(connection, run)
    for decision in decisions:
        lists = {name: json.dumps(getattr(decision, name)) for name in DECISION_LISTS}
        connection.execute(sql("insert_decision"), asdict(decision) | lists)
    store_standing(connection)
    connection.commit()


def _insert_run(connection: Connection, run: PendingRun) -> None:
    record = run.record()
    document = record["document"]
    run_id = document["run_id"]
    key = {"run_id": run_id}
    sequence, is_there = connection.execute(sql("next_sequence"), key).fetchall()[0]
    if is_there:
        return
    tables = table_rows(document)
    tables["runs"][0]["sequence"] = sequence
    inputs = record["inputs"] and json.dumps(record["inputs"])
    tables["run_documents"] = [{**key, "document": json.dumps(document), "inputs": inputs}]
    if increment := record.get("increment"):
        tables["run_increments"] = [{**key, "record": json.dumps(increment)}]

    for name, rows in tables.items():
        if rows:
            append(connection, name, pa.Table.from_pylist(rows))
    if provenance := document["details"].get("provenance"):
        store_provenance(connection, run_id, provenance)
    if (set_aside := run.table("set_aside")) is not None:
        append(
            connection, "set_aside_rows", set_aside.append_column("run_id", pa.repeat(run_id, len(set_aside)))
        )
    if (postings := run.table("postings")) is not None:
        ids = store_postings(connection, postings, run_id)
        connection.execute(sql("insert_months"), key)
        append(connection, "posting_ranges", posting_ranges(postings, ids, run_id))
