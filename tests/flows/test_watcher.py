"""What the watcher makes of flow runs that never came to do anything themselves."""

import contextlib
import datetime as dt

import pytest
from prefect import get_client
from prefect.states import Cancelled, Crashed

from flows.capital import capital_run
from flows.deployments import MONTHLY
from flows.flow_runs import flow_runs
from flows.recovery import repeat_cut_off_runs
from flows.schedule import due_time
from flows.watcher import Watcher, tend
from opcap.config.service import ServiceSettings
from opcap.core.errors import InputError
from opcap.home.inbox import Inbox


@contextlib.contextmanager
def deployed(name):
    """A deployment that no runner serves."""
    deployment_id = capital_run.to_deployment(name).apply()
    with get_client(sync_client=True) as client:
        yield (
            client,
            lambda **parameters: client.create_flow_run_from_deployment(deployment_id, parameters=parameters),
        )
        client.delete_deployment(deployment_id)


def test_a_run_cancelled_before_it_started_has_its_file_rejected(api_url, home):
    inbox = Inbox(home)
    (home.inbox / "losses.csv").write_text("rows")
    inbox.admit(inbox.look(), "")
    with deployed("new-extract") as (client, start):
        run = start(ticket=inbox.queue()[0].name)
        assert (tend(home, {}), len(inbox.queue())) == ([], 1)
        client.set_flow_run_state(run.id, Cancelled())
        assert tend(home, {}) == ["losses.csv was not accepted, because its run was cancelled."]
    assert list(home.inbox.glob("rejected/*/losses.csv"))


def test_a_duplicate_and_a_mistake_in_the_settings_show_in_the_list_of_runs(api_url, home):
    for name in ("first.csv", "twin.csv"):
        (home.inbox / name).write_text("rows")
    tend(home, Inbox(home).look())
    home.config.write_text("sede = 1")
    with pytest.raises(InputError):
        Watcher(home, print).look_twice()
    with get_client(sync_client=True) as client:
        shown = {
            run.state_name: run.name
            for run in client.read_flow_runs(sort="EXPECTED_START_TIME_DESC", limit=200)
            if str(home.root) in (run.state.message or "")
        }
    assert shown["Skipped"].startswith("twin.csv: No run was started")
    assert "There is no setting sede" in shown["Failed"]


def test_a_monthly_run_gets_three_tries_and_a_cancelled_one_no_second(api_url, home):
    with deployed("monthly") as (client, start):
        client.set_flow_run_state(start().id, Cancelled())
        assert list(repeat_cut_off_runs(home)) == []
        start(rating="AA", run_id="used")
        news = []
        while waiting := flow_runs(MONTHLY, "SCHEDULED"):
            [run] = waiting
            client.set_flow_run_state(run.id, Crashed())
            news += [*repeat_cut_off_runs(home), *repeat_cut_off_runs(home)]
    assert run.parameters == {"rating": "AA"}
    assert ["starts again" in each for each in news] == [True, True, False]


@pytest.mark.parametrize(
    ("schedule", "before", "after"),
    [
        ("0 6 5 * *", "2024-03-05T06:00+01:00", "2024-04-05T06:00+02:00"),
        ("@monthly", "2024-03-01T00:00+01:00", "2024-04-01T00:00+02:00"),
        ("0 6 L * *", "2024-02-29T06:00+01:00", "2024-03-31T06:00+02:00"),
    ],
)
def test_due_times_are_in_the_schedules_own_zone(schedule, before, after):
    service, now = (
        ServiceSettings(schedule=schedule, timezone="Europe/Madrid"),
        dt.datetime(2024, 3, 20, tzinfo=dt.UTC),
    )
    found = due_time(service, now, is_before=True), due_time(service, now)
    assert [each.isoformat(timespec="minutes") for each in found] == [before, after]
