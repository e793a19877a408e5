"""Each way in which a run's standing once went wrong, on real runs without a Prefect server."""

import datetime as dt
import json
import tarfile

import pandas as pd
import pytest

from opcap.core.errors import StorageError
from opcap.home.folders import Home
from tests.direct import override_directly, run_directly
from tests.support import QUICK, losses, make_home, saved
from tests.warehouse.make_format import FORMATS
from warehouse import pending
from warehouse.archive import Archive
from warehouse.ledger import Decision
from warehouse.timeline import all_months

pytestmark = pytest.mark.slow
BOOK = losses(150)
JANUARY = losses(4, "2024-01-01", "2024-01-31", seed=2, first_id=201)
FEBRUARY = losses(4, "2024-02-01", "2024-02-29", seed=3, first_id=301)
SETTINGS = QUICK.replace("20000", "2000") + 'severity.family = "lognormal"\n'


class Bank:
    def __init__(self, folder, command, settings):
        self.home, self.folder, self._command = make_home(folder, settings, SETTINGS), folder, command

    def run(self, *frames, **options):
        files = [saved(pd.concat(frames), self.folder / "losses.csv")] if frames else []
        return run_directly(self.home, *files, studies=["movement"], **options)

    def accept(self, *frames, **options):
        document = self.run(*frames, origin="accept", **options)
        assert document["status"] == "completed", document["message"]
        return document["run_id"]

    def says(self, *words):
        return self._command(*words, "--home", self.home.root, "--json")[1]

    def decide(self, kind, run, by="Ben", reason="Checked"):
        return self.says(kind, run, "--by", by, *(["--reason", reason] if reason else []))

    def page(self, name):
        return self.home.report(name).read_text(encoding="utf-8")


@pytest.fixture
def bank(tmp_path, command):
    return lambda settings="": Bank(tmp_path, command, settings)


def in_cents(frame):
    return frame.assign(amount=(100 * frame["amount"]).round())


def test_whatever_read_a_withdrawn_file_cannot_be_approved(bank):
    ours = bank()
    bad = ours.accept(in_cents(BOOK))
    users = [ours.run(rating="AA"), ours.run(in_cents(BOOK)), ours.run()]
    said = ours.decide("withdraw", "latest")
    assert f"`opcap withdraw {bad}`" in said["warnings"][0]
    assert ours.says("status")["history"]["run_id"] == bad
    assert "This extract left the history: losses.csv." in ours.decide("withdraw", bad)["notes"]
    for run in [*users[:2], ours.run(in_cents(BOOK))]:
        assert "since been withdrawn" in ours.decide("approve", run["run_id"])["error"]
    # Read in its own unit, the same file is other losses.
    assert ours.decide("approve", ours.run(in_cents(BOOK), amount_unit=0.01)["run_id"])["is_official"]


def test_a_file_that_was_accepted_twice_leaves_the_history_with_one_withdrawal(bank):
    ours = bank()
    good, first, second = ours.accept(BOOK), ours.accept(BOOK, JANUARY), ours.accept(BOOK, JANUARY)
    assert first in ours.decide("withdraw", second)["notes"][1]
    assert ours.says("status")["history"]["runs"] == [good]


def test_a_trial_or_a_replacement_needs_a_reason_and_the_starter_may_not_approve(bank):
    ours = bank("service.four_eyes = true")
    accepted, trial, monthly = ours.accept(BOOK, by="Ana"), ours.run(rating="AA", by="Ben"), ours.run()
    assert "Ben started run" in ours.decide("approve", trial["run_id"], " ben")["error"]
    assert f"Ana started run {accepted}" in ours.decide("approve", monthly["run_id"], "Ana")["error"]
    assert "is a trial" in ours.decide("approve", trial["run_id"], "Carla", None)["error"]
    assert "on the history, but" in ours.decide("approve", trial["run_id"], "Carla")["warnings"][0]
    assert "replaces it" in ours.decide("approve", monthly["run_id"], "Carla", None)["error"]
    assert ours.decide("approve", monthly["run_id"], "Carla", "<b>Minute 7")["is_official"]
    assert "Approved by Carla" in ours.page("index") and "&lt;b&gt;Minute 7" in ours.page("index")


def test_an_increment_never_undoes_a_newer_revision(bank):
    ours = bank('extracts = "increments"\ngates.allow_gaps = true')
    ours.accept(BOOK)
    ours.accept(JANUARY, BOOK[:1].assign(amount=111))
    stopped = ours.run(FEBRUARY.assign(date=["soon", *FEBRUARY["date"][1:]]), BOOK[:1], origin="accept")
    march = losses(4, "2024-03-01", "2024-03-31", first_id=401)
    ours.accept(march, BOOK[:1].assign(amount=333))
    assert (
        "in the history already" in ours.run(JANUARY, BOOK[:1].assign(amount=111), origin="accept")["message"]
    )
    assert (
        "in the history already" in ours.run(BOOK[:1].assign(amount=111), JANUARY, origin="accept")["message"]
    )
    assert "newer version of 1 event: E1" in override_directly(ours.home, stopped["run_id"])["message"]
    postings = Archive(ours.home).completed(ours.run()["run_id"]).inputs.extract.postings
    assert list(postings.query("event_id == 'E1'")["amount"]) == [333]


def test_an_override_does_not_bring_an_older_snapshot_back(bank):
    ours = bank()
    stopped = ours.run(BOOK.assign(date=["soon"] * 9 + list(BOOK["date"][9:])), origin="accept")
    newer = ours.accept(BOOK, JANUARY)
    assert "newer snapshot" in override_directly(ours.home, stopped["run_id"])["message"]
    assert ours.says("status")["history"]["runs"] == [newer]


def test_the_override_of_a_teams_rule_follows_the_rule_and_not_its_place(bank):
    ours = bank()
    (folder := ours.home.root / "expectations").mkdir()

    def suite(*limits):
        kind = "expect_column_values_to_be_between"
        rules = [{"type": kind, "kwargs": {"column": "amount", "max_value": each}} for each in limits]
        (folder / "extract.json").write_text(json.dumps({"expectations": rules}))

    suite(10)
    assert override_directly(ours.home, ours.run(BOOK, origin="accept")["run_id"], studies=[])["entity"]
    suite(20, 10)
    gates = [each for each in ours.run()["details"]["gates"] if each["code"].startswith("team_")]
    assert [each["outcome"] for each in gates] == ["stopped", "overridden"]


def test_new_postings_in_an_approved_month_are_flagged_until_it_is_approved_anew(bank):
    ours = bank('extracts = "increments"')
    ours.accept(BOOK)
    january = ours.accept(JANUARY)
    ours.decide("approve", january)
    ours.accept(FEBRUARY)
    assert ours.says("status")["warnings"] == []
    late = ours.accept(JANUARY[:1].assign(event_id="late"))
    [warning] = ours.says("status")["warnings"]
    assert all(part in warning for part in ("2024-01", "restated", late, "5 postings, not 4"))
    assert all(warning in ours.page(name) for name in ("index", january, late))
    ours.decide("approve", ours.run(as_of="2024-01-31")["run_id"])
    assert ours.says("status")["warnings"] == []
    assert "is restated" not in ours.page(january)


def test_a_run_is_compared_with_the_month_before_and_reports_follow_a_withdrawal(bank):
    ours = bank()
    december, january = ours.accept(BOOK), ours.accept(BOOK, JANUARY)
    assert ours.says("show", december)["since_last_month"] is None
    official = ours.run(rating="AAA")
    ours.decide("approve", official["run_id"])
    ours.run()
    ours.accept(BOOK, JANUARY, FEBRUARY)
    monthly = ours.run()
    shown, before = ours.says("show", "latest"), official["entity"]["capital_at_risk"]
    assert shown["since_last_month"] == {
        "as_of": "2024-01-31",
        "run_id": official["run_id"],
        "capital_at_risk": before,
        "change": pytest.approx(monthly["entity"]["capital_at_risk"] / before - 1),
        "is_official": True,
    }
    assert (shown["is_trial"], shown["movement"]["capital_before"]) == (False, before)

    ours.decide("withdraw", january)
    assert ours.says("show", "latest")["since_last_month"]["run_id"] == december
    assert f"<small>{official['run_id']}</small>" not in ours.page(monthly["run_id"])
    # The index goes on showing the official figure, with a warning, until another is approved.
    assert official["run_id"] in [run.run_id for run in all_months(Archive(ours.home).ledger())]
    assert "used a withdrawn extract" in ours.page("index")


def test_an_as_of_date_past_the_history_is_a_major_warning(bank):
    ours = bank()
    ours.accept(BOOK)
    document = ours.run(as_of="2024-06-30")
    assert document["as_of"] == "2023-12-31"
    assert any("2024-06-30 lies after the end of the history" in text for text in document["warnings"])


def test_a_withdrawal_that_counts_succeeds_and_leaves_no_report_saying_official(bank, monkeypatch):
    ours = bank()
    run = ours.accept(BOOK)
    ours.decide("approve", run)

    def full(*_, **__):
        raise StorageError("Cannot write it: No space left on device. Free some disk space and try again.")

    with monkeypatch.context() as patch:
        patch.setattr(Archive, "flush", full)
        patch.setattr(Archive, "_copied_whole", full)
        said = ours.decide("withdraw", run)
    assert (said["withdrawn"]["by"], "try again" in str(said)) == ("Ben", False)
    assert not ours.home.report(run).exists() and not ours.home.index.exists()
    assert ours.says("status")["official"] is None


def test_runs_of_an_earlier_release_get_what_they_were_built_on(tmp_path):
    for fixture in FORMATS.glob("format-[13].tar.xz"):
        with tarfile.open(fixture) as packed:
            packed.extractall(folder := tmp_path / fixture.name, filter="data")
        ledger = Archive(Home(folder)).ledger()
        first, _, increment = ledger.archived
        read = [[each.name for each in ledger.provenance[run.run_id].extracts] for run in ledger.archived]
        assert read == [["history.csv"], ["short.csv"], ["increment.csv"]]
        assert ledger.extracts_of(increment.run_id) == ledger.history() == [first.run_id, increment.run_id]
        assert [run.is_trial for run in ledger.runs] == [False, True, False]


def test_a_trial_that_escaped_a_withdrawal_in_an_earlier_release_is_flagged(bank):
    ours = bank()
    documents = [Archive(ours.home).document(ours.accept(BOOK)), ours.run(rating="AA")]
    old = make_home(ours.folder / "old")
    for document in documents:
        del document["details"]["provenance"]
        pending.stage(old, document)
    bad, trial = (each["run_id"] for each in documents)
    for number, (kind, run_id) in enumerate([("withdraw", bad), ("approve", trial)]):
        pending.stage_decision(
            old, Decision(str(number), kind, run_id, "Ana", dt.datetime(2024, 1, 5), "Why", 2)
        )
    Archive(old).flush(0)
    assert Archive(old).ledger().warnings() == [
        f"The official figure for 2023-12, run {trial}, used a withdrawn extract."
    ]
