"""Decisions, the Run form, cancels, time limits, notifications and the monthly fetch, on a real server."""

import threading

import duckdb
import pandas as pd
import pytest
from prefect import get_client
from prefect.blocks.notifications import CustomWebhookNotificationBlock
from prefect.states import Cancelling
from prefect.utilities.names import generate_slug

from flows.admission import admission
from flows.cancelling import settle_late_cancels
from flows.capital import capital_run
from flows.decisions import override_run
from flows.forms import form_settings
from flows.locks import is_held, run_lock
from flows.states import is_generated, this_run
from opcap.config.loading import load_settings
from opcap.core.errors import InputError
from opcap.home.inbox import Inbox
from tests.flows.servers import PASSWORD, postgres_server
from tests.flows.service import webhook
from tests.support import QUICK, losses, make_home, saved
from warehouse.archive import Archive


def dropped(home, frame):
    """The ticket, or None for a duplicate."""
    inbox = Inbox(home)
    saved(frame, home.inbox / "extract.csv")
    inbox.admit(inbox.look(), *admission(home, load_settings(home)))
    return next((ticket.name for ticket in inbox.queue()), None)


@pytest.fixture
def messages(api_url):
    with webhook() as (block, received):
        CustomWebhookNotificationBlock(**block).save("risk", overwrite=True)
        yield received


def test_a_month_that_breaks_the_frozen_model_and_a_limit_is_notified_and_in_the_paper(
    run, used_home, tmp_path, command, messages
):
    here = ("--home", used_home.root)
    assert command("freeze", "latest", "--by", "Ben", "--reason", "Validated", *here)[0] == 0
    (used_home.root / "limits.csv").write_text("name,event_type,limit\nFraud,External fraud,1500000\n")
    used_home.config.write_text(f'{QUICK}service.notify = "custom-webhook/risk"\nlimits = "limits.csv"')
    january = losses(9, "2024-01-01", "2024-01-31", seed=2, first_id=601)
    january.loc[8, ["amount", "business_line", "event_type"]] = [9e6, "Retail banking", "External fraud"]
    book = saved(pd.concat([losses(), january]), tmp_path / "losses.csv")
    _, document = run(used_home, book, origin="accept")
    assert document["status"] == "completed", document["message"]
    [message] = messages
    assert "recalibration due" in message["subject"]
    assert "Fraud" in message["body"]

    assert command("report", "latest", "--short", "--output", tmp_path / "paper.html", *here)[0] == 0
    paper = (tmp_path / "paper.html").read_text(encoding="utf-8")
    assert all(words in paper for words in ("frozen by Ben", "Fitted afresh", "Fraud", "Breached"))


def test_an_override_stays_with_its_extract_until_that_is_withdrawn(
    run, used_home, tmp_path, command, messages
):
    archive, here = Archive(used_home), ("--home", used_home.root, "--json")
    first = archive.runs()[0]
    used_home.config.write_text(
        f'{QUICK}service.notify = "custom-webhook/risk"\ngates.max_capital_change = 1e-6'
    )
    frame = losses()
    frame.loc[:29, "date"] = "someday"
    _, stopped = run(used_home, saved(frame, tmp_path / "losses.csv"), origin="accept")
    assert messages.pop()["subject"] == f"opcap: run {stopped['run_id']} stopped"
    (tmp_path / "losses.csv").unlink()

    def override():
        return override_run(stopped["run_id"], "Ana", "Known", str(used_home.root), return_state=True)

    assert override().is_completed()
    accepted, moved = archive.runs()[0], messages.pop()
    assert "large move" in moved["subject"]
    assert all(part in moved["body"] for part in (accepted.run_id, first.run_id, "file://"))
    assert "overridden already" in override().message
    state, monthly = run(used_home)
    assert (state.name, monthly["entity"]["capital_at_risk"]) == ("Completed", accepted.capital_at_risk)
    assert any("Ana overrode" in warning for warning in monthly["warnings"])
    with duckdb.connect(used_home.warehouse, read_only=True) as connection:
        outcomes = connection.sql("SELECT outcome FROM gate_history WHERE code = 'rows_readable'").fetchall()
    assert outcomes == [("passed",), ("stopped",), ("overridden",), ("overridden",)]
    assert run(used_home, ticket=dropped(used_home, frame[:-1]))[0].name == "Stopped"

    assert dropped(used_home, frame[:-1]) is None
    _, withdrawal, _ = command("withdraw", accepted.run_id, "--by", "Ben", "--reason", "No", *here)
    assert withdrawal["decision"]["affected_runs"] == [monthly["run_id"]]
    assert dropped(used_home, frame[:-1])
    assert command("status", *here)[1]["history"]["run_id"] == first.run_id
    assert command("approve", monthly["run_id"], "--by", "Ben", *here)[0] == 2
    assert command("approve", first.run_id, "--by", "Ben", *here)[0] == 0
    listed = {each["run_id"]: each for each in command("runs", *here)[1]}
    assert (listed[accepted.run_id]["status"], listed[accepted.run_id]["withdrawn"]["by"]) == (
        "completed",
        "Ben",
    )
    assert (listed[first.run_id]["approved"]["reason"], listed[first.run_id]["withdrawn"]) == (None, None)
    assert "Official figure for its month" in used_home.report(first.run_id).read_text()


def test_the_run_form_is_merged_over_the_file_and_makes_a_trial(run, used_home):
    first = Archive(used_home).runs()[0]
    _, trial = run(used_home, as_of="2022-12-31", rating="AAA", changes={"severity": {"order": "strict"}})
    assert (trial["origin"], trial["as_of"], trial["entity"]["confidence"]) == ("run", "2022-12-31", 0.9997)
    assert trial["details"]["settings"]["severity"]["families"] == ["lognormal", "loglogistic"]
    assert Archive(used_home).ledger().baseline() == first


def test_the_form_takes_dotted_keys_and_paths_from_the_home(home):
    home.config.write_text(f'{QUICK}rating = "AA"\ngates.min_years = 3')
    changes = {"gates.min_events": 10, "cpi": "prices.csv", "confidence": 0.99}
    changed = form_settings(home, load_settings(home), changes)
    assert (changed.gates.min_events, changed.gates.min_years) == (10, 3)
    assert (changed.cpi, changed.level) == (home.root / "prices.csv", 0.99)
    with pytest.raises(InputError, match=r"no setting gates\.min_event \(in the Run form"):
        form_settings(home, changed, {"gates": {"min_event": 10}})


def test_a_name_that_a_person_typed_is_told_from_a_generated_one():
    assert all(is_generated(generate_slug(2)) for _ in range(3000))
    assert is_generated("Rustic-Zokor")
    assert not any(map(is_generated, ["month-end", "board-pack", "final", "Q4-final", "Board-Pack"]))


@pytest.mark.parametrize("moment", ["Gate: extract", "Write the report"])
def test_a_cancelled_run_never_leaves_its_file_as_the_history(run, home, monkeypatch, moment):
    def cancelling(name, work):
        if name == moment:
            with get_client(sync_client=True) as client:
                client.set_flow_run_state(this_run().id, Cancelling())
        return work()

    monkeypatch.setattr("tasks.stage.within_limits", cancelling)
    state, _ = run(home, ticket=dropped(home, losses()))
    assert state.is_cancelled()
    assert Archive(home).ledger().history() == []
    assert "cancelled" in next(home.inbox.glob("rejected/*/reason.txt")).read_text()
    assert "cancelled" in home.report(Archive(home).runs()[0].run_id).read_text()
    assert dropped(home, losses())


def test_a_cancel_just_after_the_end_withdraws_the_run_unless_it_has_been_used(run, home, command):
    def cancelled_late(frame, *decision):
        state, document = run(home, ticket=dropped(home, frame))
        if decision:
            command(*decision, "--home", home.root)
        with get_client(sync_client=True) as client:
            client.set_flow_run_state(state.state_details.flow_run_id, Cancelling(), force=True)
            assert len(list(settle_late_cancels(home, set()))) == 1
            return document["run_id"], client.read_flow_run(state.state_details.flow_run_id).state_name

    _, shown = cancelled_late(losses(100))
    assert (shown, Archive(home).ledger().history()) == ("Cancelled", [])
    assert list(home.inbox.glob("rejected/*/extract.csv"))
    run_id, shown = cancelled_late(losses(100), "approve", "latest", "--by", "Ben")
    assert (shown, Archive(home).ledger().history()) == ("Completed", [run_id])


def test_a_stage_that_hangs_fails_its_run_and_frees_the_home(run, home, tmp_path, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr("opcap.assessment.pipeline.read_extract", lambda *_: released.wait())
    home.config.write_text(f"{QUICK}service.stage_limit_seconds = 0.5")
    state, document = run(home, saved(losses(), tmp_path / "losses.csv"))
    released.set()
    assert (state.name, document["status"], is_held(run_lock(home))) == ("Failed", "failed", False)
    assert '"Read the extract" took longer than 0.5 seconds' in state.message


def test_the_monthly_run_fetches_first_and_says_so_when_it_could_not(
    run, used_home, tmp_path, monkeypatch, messages
):
    monkeypatch.setenv("LOSSES_PASSWORD", PASSWORD)
    typed, home = Archive(used_home).runs()[0], make_home(tmp_path / "other")
    with postgres_server() as postgres:
        url = f"postgresql://risk:{{{{ $LOSSES_PASSWORD }}}}@127.0.0.1:{postgres.port}/postgres"
        source = f'[source]\nurl = "{url}"\nquery = "SELECT * FROM losses ORDER BY date, event_id"'
        home.config.write_text(f'{QUICK}service.notify = "custom-webhook/risk"\n{source}')
        postgres.load(losses(0))
        assert "no rows" in capital_run(str(home.root), return_state=True).message
        postgres.load(losses())
        state, _ = run(home)
        assert state.is_completed(), state.message
    _, document = run(home)
    runs = Archive(home).runs()
    assert [each.origin for each in runs] == ["monthly", "monthly", "inbox"]
    assert [each.capital_at_risk for each in runs] == pytest.approx([typed.capital_at_risk] * 3, rel=1e-6)
    assert any("may lack the source's newest losses" in warning for warning in document["warnings"])
    assert "source failed" in messages[-1]["subject"]
    kept = [path.read_bytes() for path in home.root.rglob("*") if path.is_file()]
    assert not any(PASSWORD[:4].encode() in each for each in [*kept, str(messages).encode()])
