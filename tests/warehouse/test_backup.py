import json
import random
import subprocess
import sys
import zipfile

import pytest

from flows.locks import holding, service_lock
from opcap.home.folders import Home
from opcap.home.inbox import Inbox
from tests.direct import run_directly
from tests.support import QUICK, losses, opcap, saved
from warehouse import restoring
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


@pytest.mark.parametrize("moves", [0, 2, 5, 6])
def test_the_next_command_finishes_a_restore_that_was_killed(
    used_home, backup, tmp_path, command, monkeypatch, moves
):
    command("restore", backup, "--home", tmp_path / "whole")
    (used_home.root / "later.txt").write_text("made after the backup")
    before, move, allowed = tree(used_home), restoring._move, iter(range(moves))

    def move_until_killed(*paths):
        if next(allowed, None) is None:
            raise SystemExit
        move(*paths)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(restoring, "_move", move_until_killed)
        command("restore", backup, "--home", used_home.root, "--replace")
    status, answer, said = command("backup", backup, "--home", used_home.root, "--json")
    assert (status, answer["runs"], "has now been finished" in said) == (0, 1, True)
    [aside] = used_home.backups.iterdir()
    assert tree(Home(aside)) == before
    now = {name: content for name, content in tree(used_home).items() if not name.startswith("backups")}
    assert now == tree(Home(tmp_path / "whole"))


def test_a_home_with_fewer_runs_does_not_replace_a_backup(backup, tmp_path, command):
    (tmp_path / "new").mkdir()
    before = backup.read_bytes()
    status, _, said = command("backup", backup, "--home", tmp_path / "new")
    assert (status, "holds 1 run" in said, backup.read_bytes()) == (2, True, before)


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_restore_says_what_it_gives_up(used_home, backup, command, is_damaged):
    here, inbox, first = ("--home", used_home.root), Inbox(used_home), Archive(used_home).runs()[0].run_id
    for name, events in (("good.csv", 605), ("bad.csv", 610)):
        saved(losses(events), used_home.inbox / name)
        inbox.admit(inbox.look(), "")
        [ticket] = inbox.queue()
        run_id = run_directly(used_home, ticket.file, origin="inbox", ticket=ticket.name, studies=[])[
            "run_id"
        ]
        inbox.accept(ticket, run_id)
    for run in (run_id, first):
        command("withdraw", run, "--by", "Ana", "--reason", "In cents", *here)
    if is_damaged:
        used_home.warehouse.write_bytes(b"damaged")
    answer = command("restore", backup, "--replace", "--json", *here)[1]
    _, of_first, good, bad = answer["given_up"]
    assert f"`opcap withdraw {first}`" in of_first and "In cents" in of_first
    assert good.startswith("good.csv") and "Drop it in the inbox again" in good
    assert bad.startswith("bad.csv") and "Do not drop it again" in bad
    assert [path.name for path in used_home.backups.glob("*/inbox/accepted/*/*.csv")] == ["good.csv"]


@pytest.mark.parametrize(
    "output",
    ["warehouse.duckdb", "opcap.toml", "reports/index.html", "inbox/x.html", "cpi.csv", "link", "REPORT"],
)
def test_no_output_replaces_a_file_of_the_home(used_home, command, output):
    (used_home.root / "cpi.csv").write_text("2020-01,100")
    used_home.config.write_text(f'{QUICK}cpi = "cpi.csv"')
    (used_home.root / "link").symlink_to(used_home.warehouse)
    target = next(used_home.reports.glob("2*.html")) if output == "REPORT" else used_home.root / output
    before = tree(used_home)
    for words in (["report", "latest"], ["export", "latest"], ["tail", used_home.config]):
        status, _, said = command(*words, "-o", target, "--home", used_home.root)
        assert (status, "Name another output" in said) == (2, True)
    assert tree(used_home) == before
