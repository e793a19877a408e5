"""Fetching from real servers. What is compared is what was put in them."""

import contextlib
import os
import sqlite3
import traceback
from urllib.parse import quote

import pandas as pd
import pytest
from prefect.blocks.system import Secret

from flows.sources.fetching import fetch_now, poll_folder
from flows.sources.secrets import Secrets
from opcap.config.loading import load_settings
from opcap.core.errors import InputError, OpcapError, ServiceError
from opcap.home.inbox import Inbox
from opcap.losses import read_extract
from tests.direct import run_directly
from tests.flows.servers import PASSWORD, cutting_relay, postgres_server, store_server
from tests.support import QUICK, losses, saved
from warehouse import deciding, pending
from warehouse.archive import Archive

pytestmark = pytest.mark.slow
EVERYTHING = (
    "SELECT * FROM losses WHERE event_id LIKE 'E%' AND date::text > ':' IS NOT NULL ORDER BY date, event_id;"
)


@pytest.fixture(scope="module")
def postgres():
    with postgres_server() as server:
        yield server


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with store_server(tmp_path_factory.mktemp("store")) as server:
        yield server


@pytest.fixture(autouse=True)
def _secret(monkeypatch):
    monkeypatch.setenv("LOSSES_PASSWORD", PASSWORD)


def configured(home, text):
    home.config.write_text(f"{QUICK}\n[source]\n{text}")
    return load_settings(home)


def database(home, port, query=EVERYTHING, password="{{ $LOSSES_PASSWORD }}"):
    return configured(
        home, f'url = "postgresql://risk:{password}@127.0.0.1:{port}/postgres"\nquery = """{query}"""'
    )


def bucket(home, port, prefix, secret="{{ $LOSSES_PASSWORD }}"):
    options = f'key = "risk", secret = "{secret}", endpoint_url = "http://127.0.0.1:{port}"'
    once = "config_kwargs = {retries = {total_max_attempts = 1}}"
    return configured(home, f'folder = "s3://{prefix}"\npattern = "*.csv*"\noptions = {{{options}, {once}}}')


def queued(home):
    return [(ticket.file.name, ticket.file.read_bytes()) for ticket in Inbox(home).queue()]


def assert_fails_without_a_trace(home, settings, match, kind=OpcapError):
    with pytest.raises(kind, match=match) as caught:
        fetch_now(home, settings)
    said = "".join(traceback.format_exception(caught.value))
    assert PASSWORD not in said and quote(PASSWORD, safe="") not in said
    assert list(home.inbox.rglob("*")) == []


def test_a_query_arrives_with_its_amounts_and_dates_exact(postgres, home):
    # Three decimals under a thousand would read as thousands if they came as text.
    frame = losses().assign(amount=lambda rows: (rows["amount"] % 900 + 1.125).round(3))
    postgres.load(frame)
    settings = database(home, postgres.port)
    fetch_now(home, settings)
    postings = read_extract([Inbox(home).queue()[0].file], settings).postings.set_index("event_id")
    expected = frame.set_index("event_id").loc[postings.index]
    assert (len(postings), list(postings["amount"])) == (600, list(expected["amount"]))
    assert list(postings["date"]) == list(pd.to_datetime(expected["date"]))


def test_columns_that_change_type_between_batches_lose_nothing(postgres, home):
    query = """
        SELECT md5(n::text)::uuid AS event_id, timestamptz '2020-01-31 23:30' AS date,
               CASE WHEN n > 25000 THEN 2.5 ELSE 1 END AS gross_loss,
               CASE WHEN n > 45000 THEN 0.25 END AS recovery
        FROM generate_series(1, 50000) AS n"""
    settings = database(home, postgres.port, query)
    fetch_now(home, settings)
    postings = read_extract([Inbox(home).queue()[0].file], settings).postings
    assert (postings["event_id"].nunique(), postings["amount"].sum()) == (50_000, 25_000 * 3.5 - 1_250)
    assert set(postings["date"].dt.day) == {31}


def test_a_connection_lost_midway_leaves_nothing_in_the_inbox(postgres, home):
    query = "SELECT n AS event_id, current_date AS date, n AS amount FROM generate_series(1, 90000) AS n"
    with cutting_relay(postgres.port, 1_500_000) as port:
        assert_fails_without_a_trace(home, database(home, port, query), "discarded", ServiceError)


@pytest.mark.parametrize(
    ("query", "match"),
    [
        ("SELECT * FROM losses WHERE false", "no rows"),
        ("SELECT * FROM nowhere", '"nowhere" does not exist'),
        ("DELETE FROM losses RETURNING *", "failed"),
        (f"SELECT '{PASSWORD[:4]}' || '{PASSWORD[4:]}' = 1", "failed"),
        (f"SELECT ('{PASSWORD[:4]}' || '{PASSWORD[4:]}')::integer", r"integer: \"\*\*\*\""),
    ],
)
def test_an_empty_or_faulty_query_leaves_nothing_and_changes_nothing(postgres, home, query, match):
    postgres.load(losses(30))
    assert_fails_without_a_trace(home, database(home, postgres.port, query), match)
    assert postgres.execute("SELECT count(*) FROM losses") == [(30,)]


def test_a_secret_comes_from_a_block_and_a_missing_one_is_named(postgres, home, api_url):
    postgres.load(losses(30))
    settings = database(home, postgres.port, password="{{ prefect.blocks.secret.loss-db }}")
    assert_fails_without_a_trace(home, settings, "secret/loss-db", InputError)
    assert_fails_without_a_trace(home, database(home, postgres.port, password="{{ $UNSET }}"), "UNSET")
    Secret(value=PASSWORD).save("loss-db")
    assert "queued" in fetch_now(home, settings)[0]


@pytest.mark.parametrize(
    "text",
    [
        'url = "postgresql://risk:hunter2@127.0.0.1/x"\nquery = "SELECT 1"',
        'url = "postgresql://risk:hun@ter2@127.0.0.1/x"\nquery = "SELECT 1"',
        'url = "postgresql://127.0.0.1/x?password=hunter2"\nquery = "SELECT 1"',
        'url = "mssql+pyodbc:///?odbc_connect=UID%3Drisk%3BPWD%3Dhunter2"\nquery = "SELECT 1"',
        'folder = "sftp://risk:hunter2@127.0.0.1/x"',
        'folder = "s3://x"\noptions = {client_kwargs = {aws_secret_access_key = "hunter2"}}',
    ],
)
def test_a_secret_written_in_the_settings_is_refused_and_not_repeated(home, text):
    with pytest.raises(InputError, match="holds a secret") as caught:
        configured(home, text)
    assert "ter2" not in str(caught.value)


def test_a_secret_block_that_looks_like_a_number_stays_text(api_url):
    for text in ("1234e5", "true", '"quoted"'):
        Secret(value=text).save("digits", overwrite=True)
        assert Secrets().options({"auth": ["{{ prefect.blocks.secret.digits }}"]}) == {"auth": [text]}


def test_only_the_names_and_placeholders_of_options_are_archived(home, tmp_path):
    options = """auth = ["risk", "hunter2"], headers = {Authorization = "hunter2 {{ $KEY }}"}"""
    configured(
        home,
        f'folder = "memory://x"\noptions = {{{options}, credential = "hunter2", secret = "{{{{ $KEY }}}}"}}',
    )
    document = run_directly(home, saved(losses(100), tmp_path / "losses.csv"), studies=[])
    assert Archive(home).completed("latest").settings.source.options == {
        "auth": ["***", "***"],
        "headers": {"Authorization": "{{ $KEY }}"},
        "credential": "***",
        "secret": "{{ $KEY }}",
    }
    assert "hunter2" not in f"{document}{home.report(document['run_id']).read_text()}"


def test_a_sqlite_source_is_only_read_and_never_created(home, tmp_path):
    def sqlite(path, query):
        return configured(home, f'url = "sqlite:///{path}"\nquery = "{query}"')

    with contextlib.closing(sqlite3.connect(file := tmp_path / "loss data.db")) as connection:
        losses(30).to_sql("losses", connection, index=False)
    before = file.read_bytes()
    for query in ("DELETE FROM losses RETURNING *", "DROP TABLE losses", f"VACUUM INTO '{tmp_path}/new.db'"):
        assert_fails_without_a_trace(home, sqlite(file, query), "failed")
    assert_fails_without_a_trace(home, sqlite(tmp_path / "new.db", "SELECT 1"), "does not exist", InputError)
    assert (file.read_bytes(), (tmp_path / "new.db").exists()) == (before, False)
    assert "queued" in fetch_now(home, sqlite(file, "SELECT * FROM losses"))[0]


def test_a_timestamp_is_dated_in_the_stated_zone(postgres, home):
    query = "SELECT 1 AS event_id, timestamptz '2020-01-31 23:30+00' AS date, 5 AS amount"
    database(home, postgres.port, query)
    settings = load_settings(home, overrides={"source.timezone": "Europe/Madrid"})
    assert "dated in Europe/Madrid" in fetch_now(home, settings)[1]
    assert list(pd.read_parquet(Inbox(home).queue()[0].file)["date"]) == [pd.Timestamp("2020-02-01 00:30")]


def test_a_bucket_gives_each_version_of_each_file_once(store, home):
    settings = bucket(home, store.s3_port, "losses/new")
    assert poll_folder(home, settings, ()) == ([], [])
    store.files.pipe(
        {"losses/new/a.csv": b"one", "losses/new/b.csv.part": b"half", "losses/new/read.me": b"?"}
    )
    news, seen = poll_folder(home, settings, ())
    assert (news, queued(home)) == ([], [])
    assert poll_folder(home, settings, seen) == (["From the source: a.csv is queued for a run."], [])
    assert fetch_now(home, settings) == ["The source folder has no new file."]
    store.files.pipe("losses/new/a.csv", b"two")
    fetch_now(home, settings)
    assert queued(home) == [("a.csv", b"one"), ("a.csv", b"two")]


def test_a_download_that_is_cut_off_is_discarded_and_made_again(store, home, monkeypatch):
    monkeypatch.setattr("s3fs.S3FileSystem.retries", 1)
    content = os.urandom(600_000)
    store.files.pipe("losses/cut/a.csv", content)
    with cutting_relay(store.s3_port, 200_000) as port:
        assert_fails_without_a_trace(home, bucket(home, port, "losses/cut"), "a.csv", ServiceError)
    fetch_now(home, bucket(home, store.s3_port, "losses/cut"))
    assert queued(home) == [("a.csv", content)]


def test_a_wrong_bucket_or_key_is_an_error_and_not_an_empty_folder(store, home, monkeypatch):
    assert_fails_without_a_trace(home, bucket(home, store.s3_port, "no-such-bucket/new"), "Listing")
    monkeypatch.setenv("WRONG", "not the key")
    assert_fails_without_a_trace(home, bucket(home, store.s3_port, "losses/new", "{{ $WRONG }}"), "Listing")


def test_sftp_needs_a_known_host_key(store, home, tmp_path, monkeypatch):
    store.files.pipe("losses/sftp/a.csv", b"one")
    monkeypatch.setenv("HOME", str(tmp_path))
    address = f"sftp://risk:{{{{ $LOSSES_PASSWORD }}}}@127.0.0.1:{store.sftp_port}/buckets/losses/sftp"
    settings = configured(
        home, f'folder = "{address}"\noptions = {{allow_agent = false, look_for_keys = false}}'
    )
    assert_fails_without_a_trace(home, settings, "known_hosts", InputError)
    (tmp_path / ".ssh").mkdir()
    (tmp_path / ".ssh" / "known_hosts").write_text(f"[127.0.0.1]:{store.sftp_port} {store.host_key}\n")
    fetch_now(home, settings)
    assert queued(home) == [("a.csv", b"one")]


def test_the_history_follows_a_database_back_but_not_to_what_was_withdrawn(postgres, used_home):
    archive, inbox, settings = Archive(used_home), Inbox(used_home), database(used_home, postgres.port)
    document = archive.document("latest")

    def accepted(frame, run_id):
        postgres.load(frame)
        fetch_now(used_home, settings)
        for ticket in inbox.queue():
            details = document["details"] | {"provenance": {"built_on": []}}
            pending.stage(used_home, document | {"run_id": run_id, "details": details})
            inbox.accept(ticket, run_id)
        return archive.ledger().history()

    assert accepted(losses(30), "A") == accepted(losses(30), "unchanged") == ["A"]
    assert accepted(losses(31), "B") == ["B"]
    assert accepted(losses(30), "back") == ["back"]
    pending.stage_decision(used_home, deciding.withdraw(archive, "back", "Ana", "It was right after all"))
    with pytest.raises(InputError, match="withdrawn with run back"):
        fetch_now(used_home, settings)
