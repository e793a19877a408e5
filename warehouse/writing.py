"""One run or one decision into the warehouse, in one transaction."""

import json
from dataclasses import asdict

import pyarrow as pa

from warehouse.connection import Connection, sql
from warehouse.ledger import Decision
from warehouse.pending import PendingRun
from warehouse.postings import posting_ranges, store_postings
from warehouse.rows import table_rows


def insert_run(connection: Connection, run: PendingRun) -> None:
    """A run that is there already stays as it is."""
    record = run.record()
    document = record["document"]
    key = {"run_id": document["run_id"]}
    sequence, is_there = connection.execute(sql("next_sequence"), key).fetchall()[0]
    if is_there:
        return
    tables = table_rows(document)
    tables["runs"][0]["sequence"] = sequence
    inputs = record["inputs"] and json.dumps(record["inputs"])
    tables["run_documents"] = [{**key, "document": json.dumps(document), "inputs": inputs}]
    if increment := record.get("increment"):
        tables["run_increments"] = [{**key, "record": json.dumps(increment)}]

    connection.begin()
    for name, rows in tables.items():
        if rows:
            _append(connection, name, pa.Table.from_pylist(rows))
    if (set_aside := run.table("set_aside")) is not None:
        _append(
            connection,
            "set_aside_rows",
            set_aside.append_column("run_id", pa.repeat(key["run_id"], len(set_aside))),
        )
    if (postings := run.table("postings")) is not None:
        ids = store_postings(connection, postings, key["run_id"])
        _append(connection, "posting_ranges", posting_ranges(postings, ids, key["run_id"]))
    connection.commit()


def insert_decision(connection: Connection, decision: Decision) -> None:
    """A decision that is there already stays as it is."""
    lists = {"checks": json.dumps(decision.checks), "affected_runs": json.dumps(decision.affected_runs)}
    connection.execute(sql("insert_decision"), asdict(decision) | lists)


def _append(connection: Connection, table: str, rows: pa.Table) -> None:
    connection.register("incoming", rows)
    connection.execute(f"INSERT INTO {table} BY NAME SELECT * FROM incoming")
