"""Storing each version of an extract's row once, and which of them a run used.

A book has millions of rows, so DuckDB only finds those that match, and the numbering is done here.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from warehouse.connection import Connection, sql


def store_postings(connection: Connection, postings: pa.Table, run_id: str) -> np.ndarray:
    """Each row's id: that of an identical stored row, or the next free one, under which it is then stored."""
    ids, occurrences = np.zeros(len(postings), np.int64), np.ones(len(postings), np.int64)

    def register_incoming() -> None:
        numbered = postings.append_column("posting_id", [ids]).append_column("occurrence", [occurrences])
        connection.register("incoming", numbered)
        connection.execute(sql("fresh_postings"))

    for query, numbers in (("repeated_postings", occurrences), ("stored_matches", ids)):
        register_incoming()
        positions, found = connection.execute(sql(query)).fetchnumpy().values()
        numbers[np.asarray(positions)] = found
    [(last_id,)] = connection.execute("SELECT coalesce(max(posting_id), 0) FROM postings").fetchall()
    is_new = ids == 0
    ids[is_new] = last_id + 1 + np.arange(np.count_nonzero(is_new))
    register_incoming()
    # Keeping the order would leave half-filled row groups, which the checkpoint then writes a second time.
    connection.execute("SET preserve_insertion_order = false")
    connection.execute(sql("insert_postings"), {"run_id": run_id, "last_id": last_id})
    connection.execute("RESET preserve_insertion_order")
    return ids


def posting_ranges(postings: pa.Table, ids: np.ndarray, run_id: str) -> pa.Table:
    """A range starts wherever the file changes, or the row number or the id does not follow the last."""
    rows, files = postings["row"].to_numpy(), postings["file"]
    follows = (np.diff(ids) == 1) & (np.diff(rows) == 1) & pc.equal(files[1:], files[:-1]).to_numpy()
    starts = np.flatnonzero(np.append(True, ~follows))
    return pa.table(
        {
            "run_id": pa.repeat(run_id, len(starts)),
            "first_position": starts,
            "length": np.diff(starts, append=len(ids)),
            "first_posting_id": ids[starts],
            "file": files.take(starts).cast(pa.string()),
            "first_row": rows[starts],
        }
    )
