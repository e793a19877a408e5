"""Homes that released versions made. Every later version opens them whole, and keeps their JSON keys."""

import json
import tarfile

import pytest

from opcap import Settings
from opcap.home.folders import Home
from tests.direct import replay_directly, run_directly
from tests.warehouse.make_format import FORMATS
from warehouse.archive import Archive
from warehouse.method import with_kept_method

#: Their values depend on the home's path, or on whether a run is still pending.
NOT_STORED = ("report", "set_aside_file", "warnings")
#: The notes that say a home keeps its separate cells and its top-down sharing.
KEPT = {"separate_cells_kept", "top_down_kept"}


@pytest.fixture(params=sorted(FORMATS.glob("format-*.tar.xz")), ids=lambda path: path.name.partition(".")[0])
def old_home(request, tmp_path, monkeypatch):
    with tarfile.open(request.param) as packed:
        packed.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return Home(tmp_path)


def answers(home):
    return json.loads((home.root / "answers.json").read_text())


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*path, key))
    else:
        yield path, value


def keys(document):
    """Without list positions, and without the parts whose keys depend on the fitted family."""
    paths = ([key for key in path if isinstance(key, str)] for path, _ in leaves(document))
    return {
        tuple(path[:end])
        for path in paths
        for end in range(1, len(path) + 1)
        if "model" not in path[: end - 1]
    }


def test_every_run_reads_as_it_did_before_and_after_the_pending_one_is_archived(old_home, command):
    for is_flushed in (False, True):
        if is_flushed:
            Archive(old_home).flush(wait=0)
        for words, before in answers(old_home):
            if words[0] in ("runs", "show"):
                stored = {path: value for path, value in leaves(before) if path[0] not in NOT_STORED}
                assert stored.items() <= dict(leaves(command(*words, "--home", ".", "--json")[1])).items()


def test_every_command_keeps_its_json_keys(old_home, command):
    for words, before in answers(old_home):
        status, now, _ = command(*words, "--home", ".", "--json")
        assert (words, status, keys(before) - keys(now)) == (words, 0, set())


def test_the_model_and_the_events_give_the_archived_figures(old_home, command):
    last = Archive(old_home).completed("latest")
    assert last.book().summary.window.adjusted_total == pytest.approx(
        last.document["data"]["window"]["adjusted_total"], rel=1e-12
    )
    [capital] = command("aggregate", "model.json", "--level", 0.999, "--json")[1]["quantiles"]
    forward = last.document["details"].get("forward")
    internal = forward["internal"] if forward else last.document["entity"]
    assert capital["value"] == pytest.approx(internal["capital_at_risk"], rel=1e-4)


def test_every_run_gives_its_report_and_its_export(old_home, command):
    for run in Archive(old_home).runs():
        assert command("report", run.run_id, "--home", ".")[0] == 0
        assert run.run_id in old_home.report(run.run_id).read_text()
        assert command("export", run.run_id, "--home", ".")[0] == 0


def test_the_monthly_run_carries_on_from_it_with_the_same_keys(old_home, command):
    before = next(answer for words, answer in answers(old_home) if words[0] == "show")
    document = run_directly(old_home)
    assert document["status"] == "completed", document["message"]
    now = command("show", "latest", "--home", ".", "--json")[1]
    assert now["data"]["events"] == before["data"]["events"]
    assert {key for key in keys(before) - keys(now) if key[0] not in ("movement", "standing")} == set()
    assert now["standing"] == []
    # An upgrade changes neither the bank's figure nor its sharing, until the settings are stated.
    is_joint = Archive(old_home).document(before["run_id"])["details"].get("format", 1) > 2
    kept = set() if is_joint else KEPT
    assert [cell["capital_at_risk"] for cell in now["cells"]] == pytest.approx(
        [cell["capital_at_risk"] for cell in before["cells"]], rel=1e-5
    )
    codes = {note["code"] for note in now["notes"]}
    assert (codes & KEPT, is_joint or "pins_do_not_reach" in codes) == (kept, True)
    for stated, left in (
        ({}, kept),
        ({"cell_models": "joint", "capital": {"allocation": "contribution"}}, set()),
    ):
        settings, notes = with_kept_method(Archive(old_home), Settings(**stated))
        assert ({note.code for note in notes} & KEPT, settings.severity.blend.curve_weight > 0) == (
            left,
            not left,
        )


@pytest.mark.slow
def test_its_latest_run_replays_to_the_same_figures(old_home):
    found = replay_directly(old_home, "latest")
    assert found.figures > 9000
    assert (found.verdict in ("identical", "rounding"), found.corrections) == (True, ()), found.differences
