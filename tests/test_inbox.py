import os

import pytest

from opcap.assessment.circumstances import circumstances
from opcap.config.loading import load_settings
from opcap.home.inbox import Inbox


def settle(inbox, context="as before"):
    return inbox.admit(inbox.look(), context)


def drop(home, name, text="a"):
    (home.inbox / name).write_text(text)


def test_a_file_is_queued_only_when_it_did_not_change_between_two_looks(home):
    inbox = Inbox(home)
    drop(home, "losses.csv", "half")
    earlier = inbox.look()
    drop(home, "losses.csv", "half and the rest")
    assert inbox.admit(earlier, "") == []
    settle(inbox)
    assert [ticket.file.read_text() for ticket in inbox.queue()] == ["half and the rest"]


def test_a_file_that_its_writer_still_holds_open_waits(home):
    inbox = Inbox(home)
    with (home.inbox / "slow.csv").open("w") as file:
        file.write("first rows")
        file.flush()
        assert settle(inbox) == []
    assert settle(inbox) == ["slow.csv is queued for a run."]


@pytest.mark.parametrize(
    "name",
    [
        "~$book.xlsx",
        ".~lock.book.csv#",
        ".book.csv.Xy12",
        "book.csv.part",
        "book.TMP",
        "book.csv~",
        "Thumbs.db",
    ],
)
def test_lock_and_temporary_files_are_left_alone(home, name):
    drop(home, name)
    assert settle(Inbox(home)) == []
    assert (home.inbox / name).exists()


def test_files_queue_in_the_order_they_were_written(home):
    for age, name in enumerate(["a.csv", "c.csv", "b.csv"]):
        drop(home, name, name)
        os.utime(home.inbox / name, (1e9 - age, 1e9 - age))
    settle(Inbox(home))
    assert [ticket.file.name for ticket in Inbox(home).queue()] == ["b.csv", "c.csv", "a.csv"]


def test_the_same_content_is_never_queued_twice_and_never_deleted(home):
    inbox = Inbox(home)
    drop(home, "one.csv")
    drop(home, "two.csv")
    settle(inbox)
    [ticket] = inbox.queue()
    inbox.accept(ticket, "R1")
    drop(home, "three.csv")
    assert "was accepted by run R1" in settle(inbox, "other settings")[0]
    assert inbox.queue() == []
    assert sorted(path.name for path in home.inbox.rglob("*.csv")) == ["one.csv", "three.csv", "two.csv"]


def test_a_rejected_file_is_tried_again_only_after_something_changed(home):
    inbox = Inbox(home)
    drop(home, "bad.csv")
    settle(inbox)
    inbox.reject(inbox.queue()[0], "No price for 2024-01.", "as before")
    assert next(home.inbox.glob("rejected/*/reason.txt")).read_text() == "No price for 2024-01.\n"
    drop(home, "bad.csv")
    settle(inbox)
    assert inbox.queue() == []
    drop(home, "bad.csv")
    settle(inbox, "new prices")
    assert len(inbox.queue()) == 1


def test_a_new_price_file_changes_the_circumstances(home):
    settings = load_settings(home, overrides={"cpi": home.root / "cpi.csv"})
    settings.cpi.write_text("2020-01,100")
    before = circumstances(home, settings)
    assert circumstances(home, settings) == before
    settings.cpi.write_text("2020-01,100\n2020-02,101")
    assert circumstances(home, settings) != before


def test_the_verdict_of_a_run_that_is_withdrawn_or_gone_makes_no_duplicate(home):
    inbox = Inbox(home)
    drop(home, "one.csv")
    settle(inbox)
    inbox.accept(inbox.queue()[0], "R1")
    for standing, queued in (({"R1"}, 0), ({"R0"}, 1)):
        drop(home, "one.csv")
        inbox.admit(inbox.look(), "", standing)
        assert len(inbox.queue()) == queued


def test_a_name_in_latin_1_is_queued_under_one_that_can_be_shown(home):
    drop(home, os.fsdecode("pérdidas.csv".encode("latin-1")))
    assert settle(Inbox(home)) == ["pérdidas.csv is queued for a run."]
