import json
import random
import subprocess
import sys
import zipfile

import pytest

from flows.locks import holding, service_lock
from opcap.home.folders import Home
from opcap.home.inbox import Inbox
from tests.support import QUICK, opcap
from warehouse.archive import Archive
from warehouse.backup import MANIFEST

pytestmark = pytest.mark.slow
BLOCK = 262_144


def tree(home):
    paths = (path for path in home.root.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {str(path.relative_to(home.root)): path.read_bytes() for path in paths}


@pytest.fixture
def backup(used_home, tmp_path, command):
    assert command("backup", tmp_path / "all.zip", "--home", used_home.root)[0] == 0
    return tmp_path / "all.zip"


def test_a_backup_has_the_write_ahead_log_the_inbox_and_its_memory(used_home, tmp_path, command):
    inbox = Inbox(used_home)
    (used_home.inbox / "a.csv").write_text("a")
    inbox.admit(inbox.look(), "")
    inbox.accept(inbox.queue()[0], Archive(used_home).runs()[0].run_id)
    (used_home.inbox / "waiting.csv").write_text("b")
    used_home.config.write_text(f'{QUICK}cpi = "../cpi.csv"')
    code = (
        "import duckdb, sys; c = duckdb.connect(sys.argv[1]); c.sql(sys.argv[2]); print(flush=True); input()"
    )
    write = [sys.executable, "-c", code, used_home.warehouse, "UPDATE runs SET message = 'only in the log'"]
    with subprocess.Popen(write, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as client:
        client.stdout.readline()
        before = tree(used_home)
        _, answer, _ = command("backup", tmp_path / "all.zip", "--home", used_home.root, "--json")
        client.kill()
    assert before.pop("warehouse.duckdb.wal")
    assert "cpi = " in answer["warnings"][0]
    assert (tmp_path / "all.zip").stat().st_mode & 0o077 == 0

    other = Home(tmp_path / "else" / "where")
    assert command("restore", tmp_path / "all.zip", "--home", other.root)[0] == 0
    assert Archive(other).runs()[0].message == "only in the log"
    assert tree(other) | {"warehouse.duckdb": b""} == before | {"warehouse.duckdb": b""}


def test_a_restore_overwrites_nothing_unasked_and_keeps_what_it_replaces(used_home, backup, command):
    (used_home.state / "seen").mkdir()
    (used_home.state / "seen" / "later").write_text("{}")
    before = tree(used_home)
    status, _, said = command("restore", backup, "--home", used_home.root)
    assert (status, "--replace" in said, tree(used_home)) == (2, True, before)
    with holding(service_lock(used_home)):
        assert "Stop it first" in opcap("restore", backup, "--home", used_home.root, "--replace").stderr
    _, answer, _ = command("restore", backup, "--home", used_home.root, "--replace", "--json")
    assert tree(Home(used_home.root / answer["replaced"])) == before
    assert not (used_home.state / "seen").exists()
    assert len(Archive(used_home).runs()) == 1


def test_a_damaged_backup_is_refused_or_restores_exactly(used_home, backup, tmp_path, command):
    whole, rng = backup.read_bytes(), random.Random(1)
    command("restore", backup, "--home", tmp_path / "whole")
    places = [*rng.sample(range(len(whole)), 12), *rng.sample(range(len(whole) - 400, len(whole)), 25)]
    flipped = [whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :] for at in places]
    refused = 0
    for number, content in enumerate([b"", whole[:-100], whole[5000:], *flipped]):
        backup.write_bytes(content)
        home = Home(tmp_path / str(number))
        status, _, said = command("restore", backup, "--home", home.root)
        assert (status, tree(home)) in [(2, {}), (0, tree(Home(tmp_path / "whole")))], said
        refused += status == 2
    assert refused >= 15


@pytest.mark.parametrize("fault", ["changed", "missing", "newer", "outside"])
def test_a_backup_that_differs_from_its_list_of_files_is_refused(backup, tmp_path, command, fault):
    with zipfile.ZipFile(backup) as packed:
        files = {name: packed.read(name) for name in packed.namelist()}
    manifest = json.loads(files[MANIFEST])
    if fault == "changed":
        files["opcap.toml"] += b"seed = 1"
    elif fault == "missing":
        del files["opcap.toml"]
    elif fault == "newer":
        manifest["format"] += 1
    else:
        files["../beside"], manifest["files"]["../beside"] = (
            files["opcap.toml"],
            manifest["files"]["opcap.toml"],
        )
    with zipfile.ZipFile(backup, "w") as packed:
        for name, content in (files | {MANIFEST: json.dumps(manifest)}).items():
            packed.writestr(name, content)
    assert command("restore", backup, "--home", tmp_path / "new")[0] == 2
    assert tree(Home(tmp_path / "new")) == {}


def test_a_backup_replaces_only_a_backup(used_home, backup, command):
    assert command("backup", backup, "--home", used_home.root)[0] == 0
    assert command("backup", used_home.config, "--home", used_home.root)[0] == 2
    assert used_home.config.read_text() == QUICK


def test_a_damaged_block_gives_a_message_that_names_restore(used_home, tmp_path, command):
    whole = used_home.warehouse.read_bytes()
    places = [10, *range(3 * 4096 + 100, len(whole), BLOCK)]
    commands = (["export", "latest", "--format", "parquet"], ["backup", tmp_path / "all.zip"])
    outcomes = []
    for content in [whole[: len(whole) // 2], *(whole[:at] + b"damage" + whole[at + 6 :] for at in places)]:
        used_home.warehouse.write_bytes(content)
        statuses = []
        for words in commands:
            status, _, said = command(*words, "--home", used_home.root)
            assert status == 0 or (
                status == 1 and "opcap restore" in said and str(used_home.warehouse) in said
            )
            statuses.append(status)
        outcomes.append(tuple(statuses))
    # What cannot be read is never backed up as if it were whole.
    assert (1, 0) not in outcomes
    assert outcomes.count((1, 1)) >= 3
