"""The capital flow, on a real Prefect server, with real gates and a real warehouse."""

import duckdb
import pandas as pd
import pytest
from prefect import get_client
from prefect.client.schemas.filters import ArtifactFilter

from flows.capital import capital_run
from opcap.aggregate import quantile
from opcap.aggregate.model import Model
from opcap.home.inbox import Inbox
from tests.support import QUICK, losses, saved
from warehouse.archive import Archive

MEASURES = ("capital_at_risk", "risk_appetite", "expected_loss", "unexpected_loss")


def configure(home, text):
    home.config.write_text(QUICK + text)


def through_the_inbox(run, home, frame, name="extract.csv"):
    inbox = Inbox(home)
    saved(frame, home.inbox / name)
    inbox.admit(inbox.look(), "")
    return run(home, ticket=inbox.queue()[0].name)


def test_a_run_gives_its_models_capital_and_its_cells_add_up(used_home):
    document = Archive(used_home).document("latest")
    entity = document["entity"]
    assert entity["capital_at_risk"] == pytest.approx(quantile(Model.from_dict(entity), 0.999), rel=2e-4)
    for measure in MEASURES:
        assert sum(cell[measure] for cell in document["cells"]) == pytest.approx(entity[measure], rel=1e-12)
    assert {check["gate"] for check in document["details"]["gates"]} == {
        "extract",
        "adjusted",
        "models",
        "capital",
    }
    assert document["details"]["tail"]
    assert document["details"]["uncertainty"]
    assert "<html" in (used_home.root / document["report"]).read_text(encoding="utf-8")


def test_a_run_recovers_the_generating_model_and_shows_its_name_and_artifacts(run, home, tmp_path):
    # The blend cannot rule out a heavier tail on so few losses, and errs high.
    configure(home, 'severity.method = "cascade"')
    state, document = run(home, saved(losses(), tmp_path / "losses.csv"))
    entity = document["entity"]
    truth = {
        "frequency": {"family": "poisson", "rate": 100},
        "severity": {"family": "lognormal", "mu": 9, "sigma": 1.2},
    }
    assert entity["capital_at_risk"] == pytest.approx(quantile(Model.from_dict(truth), 0.999), rel=0.2)
    flow_run_id = state.state_details.flow_run_id
    with get_client(sync_client=True) as client:
        assert client.read_flow_run(flow_run_id).name.startswith("as of 2023-12-31, losses.csv: capital 3.")
        artifacts = client.read_artifacts(artifact_filter=ArtifactFilter(flow_run_id={"any_": [flow_run_id]}))
    keys = {artifact.key for artifact in artifacts}
    assert {
        "gate-extract",
        "gate-adjusted",
        "gate-models",
        "gate-capital",
        "models",
        "capital",
        "allocation",
        "report",
    } < keys
    assert sum(artifact.type == "image" for artifact in artifacts) >= 2


def test_a_stopped_run_archives_its_gates_and_set_aside_rows_and_no_capital(run, home, tmp_path):
    frame = losses()
    frame.loc[:29, "date"] = "someday"
    state, document = run(home, saved(frame, tmp_path / "losses.csv"))
    assert (state.name, document["status"], document["entity"]) == ("Stopped", "stopped", None)
    assert "30 of 600 rows" in state.message
    with duckdb.connect(home.warehouse, read_only=True) as connection:
        assert connection.sql('SELECT count(*), min("row") FROM set_aside_rows').fetchall() == [(30, 2)]
        assert ("rows_readable",) in connection.sql(
            "SELECT code FROM gate_history WHERE outcome = 'stopped'"
        ).fetchall()
        assert connection.sql("FROM capital_over_time").fetchall() == []
    assert len(pd.read_csv(home.set_aside(document["run_id"]))) == 30


def test_an_unreadable_file_is_refused_and_archived_as_failed(run, home, tmp_path):
    (tmp_path / "empty.csv").touch()
    state, document = run(home, tmp_path / "empty.csv")
    assert (state.name, document["status"]) == ("Refused", "failed")
    assert "empty.csv" in state.message
    assert "empty.csv" in home.report(document["run_id"]).read_text()


def test_a_monthly_run_without_a_history_says_what_to_do(run, home):
    state, _ = run(home)
    assert state.name == "Refused"
    assert str(home.inbox) in state.message


def test_a_short_snapshot_stops_and_passes_as_an_increment_that_corrects_events(run, used_home):
    corrections = losses().head(2).assign(amount=[1_000.0, 0.0])
    increment = pd.concat([corrections, losses(9, "2024-01-01", "2024-01-31", first_id=601)])
    state, _ = through_the_inbox(run, used_home, increment)
    assert state.name == "Stopped"
    assert 'extracts = "increments"' in next(used_home.inbox.glob("rejected/*/reason.txt")).read_text()

    configure(used_home, 'extracts = "increments"')
    state, document = through_the_inbox(run, used_home, increment)
    assert state.is_completed(), state.message
    assert (document["data"]["events"], document["as_of"]) == (600 - 1 + 9, "2024-01-31")
    assert document["data"]["total"] == pytest.approx(
        losses()["amount"][2:].sum() + increment["amount"].sum()
    )
    with duckdb.connect(used_home.warehouse, read_only=True) as connection:
        versions = connection.sql(
            "SELECT amount FROM postings WHERE event_id = 'E1' ORDER BY posting_id"
        ).fetchall()
    assert versions == [(losses()["amount"][0],), (1_000.0,)]


def test_a_ticket_announced_twice_makes_one_run(run, home):
    through_the_inbox(run, home, losses())
    [folder] = home.inbox.glob("accepted/*")
    # As if the process had died between the archive and the move of the file.
    folder.rename(home.inbox / "queued" / folder.name)
    for _ in range(2):
        state, _ = run(home, ticket=folder.name)
        assert state.name == "Skipped"
    assert (len(Archive(home).runs()), folder.exists()) == (1, True)


def test_a_file_that_keeps_killing_its_run_is_set_aside(api_url, home):
    inbox = Inbox(home)
    saved(losses(), home.inbox / "huge.csv")
    inbox.admit(inbox.look(), "")
    [ticket] = inbox.queue()
    for _ in range(3):
        inbox.count_attempt(ticket)
    assert capital_run(home=str(home.root), ticket=ticket.name, return_state=True).is_failed()
    assert inbox.queue() == []
    assert "3 runs on huge.csv" in next(home.inbox.glob("rejected/*/reason.txt")).read_text()
