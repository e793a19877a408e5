"""Withdrawals against a second home, to which the withdrawn extracts never came."""

import copy
import random

import duckdb
import pandas as pd
import pytest

from opcap.assessment.inputs import RunInputs
from opcap.config.settings import Settings
from opcap.core.errors import InputError
from opcap.extracts.increments import merge_increments
from opcap.losses import read_extract
from tests.support import losses, make_home, saved
from warehouse import deciding, pending
from warehouse.archive import Archive
from warehouse.history import history_extract


class Books:
    """Archives runs without computing them: each has a real run's document, under another id and date."""

    def __init__(self, home, document):
        self.home, self.archive, self._document = home, Archive(home), document

    def add(self, run_id, origin, inputs=None, increment=None, *, mode="snapshots", **changes):
        document = copy.deepcopy(self._document) | {"run_id": run_id, "origin": origin, **changes}
        # As an earlier release archived it, so that what it was built on has to be inferred.
        del document["details"]["provenance"]
        document["details"]["settings"]["extracts"] = mode
        sources = inputs.extract.to_record()["sources"] if inputs else []
        document["data"]["files"] = sources or [{"name": run_id, "sha256": run_id, "sheet": None}]
        pending.stage(
            self.home, document, inputs, inputs and inputs.extract.set_aside.assign(stage="ingest"), increment
        )
        self.archive.flush(0)

    def accept(self, run_id, frame, mode, *, is_recorded=True):
        arrived = read_extract([saved(frame, self.home.root / "extract.csv")], Settings())
        history = self.history() if mode == "increments" else None
        merged = merge_increments(history, arrived) if history else arrived
        self.add(run_id, "inbox", RunInputs(merged), arrived if history and is_recorded else None, mode=mode)

    def stop(self, run_id, origin, code="rows_readable"):
        details = copy.deepcopy(self._document["details"])
        stop = {
            "code": code,
            "outcome": "stopped",
            "message": "No.",
            "can_be_overridden": code != "has_model",
        }
        details["gates"] = [details["gates"][0] | stop]
        self.add(run_id, origin, status="stopped", entity=None, cells=[], details=details)

    def history(self):
        return history_extract(self.archive, self.archive.ledger())

    def kept_overrides(self):
        ledger = self.archive.ledger()
        return ledger.overrides_on(ledger.history())

    def decide(self, rule, *arguments, **options):
        pending.stage_decision(self.home, decision := rule(self.archive, *arguments, **options))
        self.archive.flush(0)
        return decision

    def withdraw(self, run_id):
        return self.decide(deciding.withdraw, run_id, "Ana", "wrong")

    def official(self):
        self.archive.flush(0)
        with duckdb.connect(self.home.warehouse, read_only=True) as connection:
            rows = connection.sql("SELECT run_id, uses_withdrawn_extract FROM official_figures").fetchall()
        assert rows == [(run.run_id, run.uses_withdrawn_extract) for run in self.archive.ledger().official()]
        return rows


@pytest.fixture
def books(used_home, tmp_path):
    document = Archive(used_home).document("latest")
    return lambda name="books": Books(make_home(tmp_path / name), document)


def drawn_extract(rng):
    """Few ids, so that extracts revise, clear and bring back each other's events."""
    ids = rng.sample(range(12), 7)
    amounts = [rng.randint(1, 999) for _ in range(4)] + [rng.choice([0, 0, 5]) for _ in range(3)]
    return losses(7, seed=ids[0]).assign(event_id=[f"E{each}" for each in ids], amount=amounts)


@pytest.mark.parametrize(("seed", "snapshots"), [(1, 0), (3, 0.3), (4, 1)])
def test_the_history_is_as_if_the_withdrawn_extracts_had_never_come(books, seed, snapshots):
    rng, ours, clean, standing = random.Random(seed), books(), books("clean"), {}
    for number in range(7):
        mode = "snapshots" if rng.random() < snapshots else "increments"
        standing[f"R{number}"] = drawn_extract(rng), mode
        ours.accept(f"R{number}", *standing[f"R{number}"])
        if number in (2, 4, 6):
            del standing[ours.withdraw(rng.choice(list(standing))).run_id]
    for run_id, extract in standing.items():
        clean.accept(run_id, *extract)
    got, expected = ours.history(), clean.history()
    pd.testing.assert_frame_equal(got.postings, expected.postings, check_exact=True)
    pd.testing.assert_frame_equal(got.set_aside, expected.set_aside)
    assert got.to_record() == expected.to_record()


def test_an_increment_archived_in_format_1_is_merged_anew_too(books):
    ours = books()
    first = losses(30)
    ours.accept("A", first, "increments")
    ours.accept("B", first[:5].assign(amount=[1e9, 1e9, 1e9, 0, 0]), "increments", is_recorded=False)
    ours.accept("C", first[2:8:3].assign(amount=[7, 0]), "increments", is_recorded=False)
    assert ours.withdraw("B").affected_runs == ["C"]
    expected = dict(zip(first["event_id"], first["amount"], strict=True)) | {"E3": 7}
    del expected["E6"]
    postings = ours.history().postings
    assert dict(zip(postings["event_id"], postings["amount"], strict=True)) == expected


def test_a_trial_is_the_baseline_only_where_there_is_no_history(books):
    ours = books()

    def baseline():
        return ours.archive.ledger().baseline().run_id

    ours.add("trial", "run")
    ours.add("on-the-trial", "monthly")
    assert baseline() == "on-the-trial"
    for run_id, origin in [("good", "inbox"), ("other", "run"), ("show", "demo")]:
        ours.add(run_id, origin)
    assert baseline() == "good"
    ours.add("bad", "inbox")
    ours.add("on-bad", "monthly")
    assert baseline() == "on-bad"
    ours.withdraw("bad")
    assert baseline() == "good"


def test_each_month_has_one_official_figure(books):
    ours = books()
    for run_id, as_of in [("jan", "2024-01-31"), ("mid-jan", "2024-01-15"), ("feb", "2024-02-29")]:
        ours.add(run_id, "inbox", as_of=as_of, mode="increments")
    assert ours.official() == []
    for run_id in ("feb", "jan", "mid-jan"):
        ours.decide(deciding.approve, run_id, "Ana", "It is the latest")
    assert ours.official() == [("mid-jan", False), ("feb", False)]
    ours.withdraw("mid-jan")
    assert ours.official() == [("jan", False), ("feb", True)]
    for run_id, match in [("mid-jan", "was withdrawn by Ana"), ("feb", "has since been withdrawn")]:
        with pytest.raises(InputError, match=match):
            deciding.approve(ours.archive, run_id, "Ana", None)
    assert len(ours.archive.ledger().decisions) == 4


def test_an_override_stays_with_its_extract_and_bars_its_author_from_approving(books):
    ours = books()
    ours.stop("stopped", "inbox")
    pending.stage_decision(
        ours.home, deciding.override(ours.archive, "stopped", "Ana  Ruiz", "checked", "again")
    )
    ours.add("again", "inbox")
    ours.add("monthly", "monthly")
    assert [each.checks for each in ours.kept_overrides()] == [["rows_readable"]]
    for run_id in ("again", "monthly"):
        with pytest.raises(InputError, match="someone else must approve"):
            deciding.approve(ours.archive, run_id, " ana ruiz", None, four_eyes=True)
    deciding.approve(ours.archive, "again", "Ana Ruiz", None)
    deciding.approve(ours.archive, "again", "Ben", None, four_eyes=True)
    ours.add("next", "inbox")
    assert ours.kept_overrides() == []
    deciding.approve(ours.archive, "next", "Ana Ruiz", None, four_eyes=True)
    ours.withdraw("next")
    assert len(ours.kept_overrides()) == 1


def test_a_decision_that_makes_no_sense_is_refused_and_not_recorded(books):
    ours = books()
    ours.add("done", "inbox")
    ours.stop("no-model", "inbox", "has_model")
    for decide, arguments, match in [
        (deciding.approve, ("no-model", "Ana", None), "nothing to approve"),
        (deciding.approve, ("done", " ", None), "--by"),
        (deciding.withdraw, ("done", "Ana", "\n"), "--reason"),
        (deciding.withdraw, ("nope", "Ana", "why"), "No run starts with"),
        (deciding.override, ("done", "Ana", "why", "new"), "only a run that a gate stopped"),
        (deciding.override, ("no-model", "Ana", "why", "new"), "no figure can be computed"),
    ]:
        with pytest.raises(InputError, match=match):
            decide(ours.archive, *arguments)
    assert ours.archive.ledger().decisions == []
