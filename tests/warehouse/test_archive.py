import contextlib
import copy
import hashlib
import os
import resource
import signal
import subprocess
import sys
import threading

import duckdb
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from opcap.assessment.inputs import RunInputs
from opcap.config.settings import Settings
from opcap.core.errors import InputError, StorageError
from opcap.losses import read_extract
from tests.support import losses, saved
from warehouse import pending, schema
from warehouse.archive import Archive
from warehouse.connection import connect


def query(home, text):
    with duckdb.connect(home.warehouse, read_only=True) as connection:
        return connection.sql(text).fetchall()


def stage_again(home, run_id, frame):
    """The home's first run once more, under another id and with these rows."""
    archive = Archive(home)
    document = copy.deepcopy(archive.document(archive.runs()[-1].run_id)) | {"run_id": run_id}
    extract = read_extract([saved(frame, home.root / "again.csv")], Settings())
    pending.stage(home, document, RunInputs(extract))
    return extract


@contextlib.contextmanager
def analyst(home, read_only):
    code = f"import duckdb, sys; c = duckdb.connect(sys.argv[1], {read_only}); print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", code, home.warehouse], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as client:
        client.stdout.readline()
        yield
        client.communicate(b"\n")


def test_one_run_fills_every_table_and_view(used_home):
    names = [name for (name,) in query(used_home, "SELECT table_name FROM information_schema.tables")]
    empty = {name for name in names if not query(used_home, f"FROM {name} LIMIT 1")}
    assert empty == {"set_aside_rows", "run_increments", "decisions", "official_figures"}
    [(capital,)] = query(used_home, "SELECT capital_at_risk FROM capital_over_time")
    assert query(used_home, "SELECT sum(capital_at_risk), sum(share) FROM allocation_by_cell")[
        0
    ] == pytest.approx((capital, 1))
    assert query(used_home, "SELECT count(*), sum(amount) FROM run_events")[0] == pytest.approx(
        (600, losses()["amount"].sum())
    )
    digest = hashlib.sha256(losses().to_csv(index=False).encode()).hexdigest()
    assert query(used_home, "SELECT name, sha256 FROM run_files") == [("losses.csv", digest)]
    chosen = query(
        used_home, "SELECT part FROM candidates WHERE is_chosen AND business_line IS NULL ORDER BY part"
    )
    assert chosen == [("frequency",), ("severity",)]


def test_the_file_is_in_the_storage_format_of_duckdb_1_0(used_home):
    assert int.from_bytes(used_home.warehouse.read_bytes()[12:20], "little") == 64
    # DuckDB 1.0.0 fails on the index behind a key, whatever the storage format says.
    assert query(used_home, "SELECT table_name FROM duckdb_tables() WHERE index_count > 0") == []
    # It also fails on a list column.
    assert (
        query(
            used_home, "SELECT column_name FROM duckdb_columns() WHERE NOT internal AND data_type LIKE '%]'"
        )
        == []
    )


def test_unchanged_rows_are_not_stored_again(used_home):
    frame = pd.concat([losses(5, first_id=601), losses()], ignore_index=True)
    frame.loc[300, "amount"] += 1
    stage_again(used_home, "second", frame)
    Archive(used_home).flush(0)
    assert query(used_home, "SELECT count(*) FROM postings") == [(600 + 5 + 1,)]
    assert query(used_home, "SELECT count(*) FROM posting_ranges WHERE run_id = 'second'") == [(4,)]


ROWS = st.tuples(
    st.sampled_from(["2020-01-05", "2021-03-04"]),
    st.sampled_from([0, 0.1, 7e11]),
    st.sampled_from(["", "x'; --"]),
)


@settings(max_examples=6, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(ROWS, max_size=30), st.uuids())
def test_any_rows_come_back_exactly_and_in_order(used_home, rows, name):
    frame = pd.DataFrame([("2020-02-02", 5, "a"), *rows], columns=["date", "amount", "business_line"])
    run_id = f"{len(Archive(used_home).runs())}-{name}"
    extract = stage_again(used_home, run_id, frame)
    Archive(used_home).flush(0)
    pd.testing.assert_frame_equal(
        Archive(used_home).completed(run_id).inputs.extract.postings, extract.postings, check_exact=True
    )


@pytest.mark.parametrize("read_only", [True, False])
def test_an_analyst_with_the_file_open_does_not_cost_a_run(run, used_home, tmp_path, command, read_only):
    with analyst(used_home, read_only):
        state, document = run(used_home, saved(losses(seed=2), tmp_path / "new.csv"))
        assert state.is_completed()
        assert document["details"]["movement"]
        _, shown, _ = command("show", "latest", "--home", used_home.root, "--json")
        assert "not in the warehouse yet" in shown["warnings"][0]
    assert query(used_home, "SELECT count(*) FROM runs") == [(1,)]
    run(used_home, saved(losses(10), tmp_path / "short.csv"))
    assert query(used_home, "SELECT status FROM runs ORDER BY sequence") == [("completed",)] * 2 + [
        ("stopped",)
    ]
    assert Archive(used_home).document(document["run_id"]) == document
    assert list(used_home.pending.iterdir()) == []


def test_a_full_disk_is_a_clear_error_and_loses_nothing(used_home):
    stage_again(used_home, "second", losses(50_000, seed=3))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
    try:
        with pytest.raises(StorageError, match="Free some disk space"):
            Archive(used_home).flush(0)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert query(used_home, "SELECT count(*), (SELECT count(*) FROM postings) FROM runs") == [(1, 600)]
    Archive(used_home).flush(0)
    assert len(Archive(used_home).completed("second").inputs.extract.postings) == 50_000


def test_a_warehouse_from_a_newer_release_is_refused_untouched(used_home, api_url, tmp_path, command):
    from flows.capital import capital_run

    with duckdb.connect(used_home.warehouse) as connection:
        connection.sql("INSERT INTO migrations VALUES (99, 'future', now())")
    before = used_home.warehouse.read_bytes()
    status, _, said = command("runs", "--home", used_home.root)
    assert (status, "newer opcap" in said) == (2, True)
    state = capital_run(str(used_home.root), [str(saved(losses(), tmp_path / "l.csv"))], return_state=True)
    assert "newer opcap" in state.message
    assert used_home.warehouse.read_bytes() == before


def test_another_programs_database_is_refused(home):
    with duckdb.connect(home.warehouse) as connection:
        connection.sql("CREATE TABLE theirs (x INTEGER)")
    with pytest.raises(InputError, match="not an opcap warehouse"):
        Archive(home).runs()


@pytest.mark.parametrize("is_sound", [True, False])
def test_a_migration_backs_up_first_and_is_all_or_nothing(used_home, tmp_path, monkeypatch, is_sound):
    migration = tmp_path / "999_next.sql"
    migration.write_text("CREATE TABLE added (x INTEGER);" + ("" if is_sound else "SELECT * FROM nowhere;"))
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, migration])
    before = used_home.warehouse.read_bytes()
    with contextlib.nullcontext() if is_sound else pytest.raises(duckdb.CatalogException):
        schema.prepare(used_home.warehouse, 0)
    [backup] = used_home.root.glob("backups/*/warehouse.duckdb")
    assert backup.read_bytes() == before
    assert query(used_home, "SELECT count(*) FROM duckdb_tables() WHERE table_name = 'added'") == [
        (is_sound,)
    ]
    assert query(used_home, "SELECT count(*) FROM runs") == [(1,)]


def test_a_signal_during_a_query_reaches_its_handler_as_itself(tmp_path):
    def stop(*_):
        raise SystemExit("asked to stop")

    before = signal.signal(signal.SIGTERM, stop)
    try:
        with (
            pytest.raises(SystemExit, match="asked to stop"),
            connect(tmp_path / "a.duckdb", read_only=False) as opened,
        ):
            threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGTERM)).start()
            opened.execute("SELECT sum(hash(range)) FROM range(300000000)")
    finally:
        signal.signal(signal.SIGTERM, before)
