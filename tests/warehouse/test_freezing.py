"""Freezing a model as a decision: who may, what it reaches, and what a withdrawal does to it."""

import pytest

from opcap.assessment.direct import DirectRunner
from opcap.assessment.document import run_document
from opcap.assessment.replay import replayed
from tests.warehouse.test_standing import BOOK, FEBRUARY, JANUARY, Bank
from warehouse.archive import Archive

pytestmark = pytest.mark.slow


@pytest.fixture
def ours(tmp_path, command):
    return Bank(tmp_path, command, "service.four_eyes = true")


def test_later_runs_keep_a_frozen_model_through_a_restore_until_it_is_unfrozen(ours, tmp_path):
    assert "No model is frozen" in ours.says("unfreeze", "--by", "Ben", "--reason", "Why")["error"]
    first, stopped = ours.accept(BOOK, by="Ana"), ours.run(BOOK[:5])["run_id"]
    assert "someone else must freeze" in ours.decide("freeze", first, "Ana")["error"]
    assert "nothing to freeze" in ours.decide("freeze", stopped)["error"]
    assert ours.says("freeze", first, "--by", "Ben", "--reason", "Validated", "--until", "2024-01-15")[
        "is_frozen"
    ]
    ours.says("backup", tmp_path / "all.zip")
    ours.says("unfreeze", "--by", "Ben", "--reason", "A slip")
    assert "`opcap unfreeze`" in ours.says("restore", tmp_path / "all.zip", "--replace")["given_up"][0]

    later = ours.says("show", ours.accept(BOOK, JANUARY))
    frozen = later["entity"]["frozen"]
    assert [frozen[key] for key in ("run_id", "by", "reason", "until")] == [
        first,
        "Ben",
        "Validated",
        "2024-01-15",
    ]
    # The cells keep their severities, and the bank mixes them at the current rates.
    assert later["entity"]["severity"]["base"] == ours.says("show", first)["entity"]["severity"]
    assert [each["kind"] for each in later["decisions"]] == ["freeze"]
    status = ours.says("status")
    assert (status["frozen"]["run_id"], "2024-01-15" in status["warnings"][0]) == (first, True)

    ours.says("unfreeze", "--by", "Ben", "--reason", "Recalibrate")
    free = ours.run()["entity"]
    assert (free["frozen"], free["severity"] == later["entity"]["severity"]["base"]) == (None, False)
    again = replayed(Archive(ours.home).completed(later["run_id"]), None, DirectRunner())
    assert run_document(again, "completed")["entity"]["severity"] == later["entity"]["severity"]


def test_withdrawing_a_frozen_runs_data_flags_every_run_that_uses_its_model(ours):
    first = ours.accept(BOOK)
    ours.decide("freeze", first)
    later = ours.accept(BOOK, JANUARY)
    said = ours.decide("withdraw", first)
    assert (said["decision"]["affected_runs"], "frozen model" in said["warnings"][0]) == ([later], True)
    newest = ours.says("show", ours.accept(BOOK, JANUARY, FEBRUARY))
    assert newest["uses_withdrawn_extract"] and any("frozen model" in text for text in newest["warnings"])
    assert "frozen model" in ours.decide("approve", later)["error"]
    assert "was withdrawn" in ours.decide("freeze", first)["error"]
    ours.says("unfreeze", "--by", "Ben", "--reason", "Bad data")
    assert ours.decide("approve", ours.run()["run_id"])["is_official"]
