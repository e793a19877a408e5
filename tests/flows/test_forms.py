"""The schedule and every Run form, on the real service with a password, in a real browser."""

import re
import signal

import httpx
import pytest

from tests.flows.service import HTTP, serving
from tests.support import QUICK, losses, saved, wait_for
from warehouse.archive import Archive

PASSWORD = "risk:secret"


class Ui:
    def __init__(self, api, page):
        self.api, self.page = api, page

    def open(self, path):
        self.page.goto(f"{self.api.address}/v2/{path}")

    def submit(self, deployment, **fields):
        """Fill in a deployment's Run form, and give the flow run once it has ended."""
        self.open(f"deployments/deployment/{self.api.deployments()[deployment]['id']}/run")
        for name, text in fields.items():
            self.fill(name, text)
        with self.page.expect_response("**/create_flow_run") as answer:
            self.page.get_by_role("button", name="Submit").click()
        return self.ended(answer.value.json()["id"])

    def fill(self, name, text):
        """The box must be there to be seen, with no tab to choose first."""
        label = self.page.locator("label", has_text=re.compile(rf"^{name}( \(Optional\))?$"))
        label.locator("xpath=../../..").get_by_role("textbox").fill(text)

    def flow_run(self, flow_run_id):
        return self.api.post("flow_runs/filter", flow_runs={"id": {"any_": [flow_run_id]}})[0]

    def ended(self, flow_run_id):
        def has_ended():
            run = self.flow_run(flow_run_id)
            return run["state_type"] in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED") and run

        self.rest()
        return wait_for(has_ended, "the run to end", pause=1)

    def rest(self):
        """An open page redraws and asks the server all the time, which takes a core from the run."""
        self.page.goto("about:blank")


@pytest.fixture
def ui(used_home, browser):
    used_home.config.write_text(f'{QUICK}service.four_eyes = true\nservice.schedule = "* * * * * */10"')
    with serving(used_home, signal.SIGTERM, PASSWORD) as (_, api, _), browser.new_context() as window:
        window.route(lambda url: not url.startswith((api.address, "data:")), lambda route: route.abort())
        ui = Ui(api, window.new_page())
        ui.page.set_default_timeout(120_000)
        ui.open("")
        ui.page.locator("input[type=password]").fill(PASSWORD)
        ui.page.keyboard.press("Enter")
        ui.page.get_by_role("link", name="Deployments").wait_for()
        ui.rest()
        yield ui


def test_the_schedule_fires_and_the_forms_take_a_trial_from_start_to_withdrawal(ui, used_home):
    api, archive = ui.api, Archive(used_home)
    [fired, *_] = wait_for(lambda: api.runs("monthly", "PENDING", "RUNNING", "COMPLETED"), "the schedule")
    monthly = api.deployments()["monthly"]
    schedule = f"{api.address}/api/deployments/{monthly['id']}/schedules/{monthly['schedules'][0]['id']}"
    HTTP.patch(schedule, json={"active": False}, auth=api.auth).raise_for_status()
    assert (fired["auto_scheduled"], ui.ended(fired["id"])["state_name"]) == (True, "Completed")
    assert (archive.find(fired["id"]).origin, archive.find(fired["id"]).is_trial) == ("monthly", False)

    flow_run = ui.submit("monthly", changes='years = 5, rating = "AA"', by="Ana")
    trial = archive.find(flow_run["id"])
    assert archive.document(trial.run_id)["details"]["settings"]["years"] == 5
    assert (trial.started_by, set(flow_run["tags"])) == ("Ana", {"trial", trial.run_id})

    assert "someone else must" in ui.submit("approve", run=flow_run["id"], by="Ana")["state"]["message"]
    ui.submit("approve", run=flow_run["id"], by="Ben", reason="Minute 7")
    ui.submit("freeze", run=trial.run_id, by="Ben", reason="Validated")
    assert {"official", "frozen"} < set(ui.flow_run(flow_run["id"])["tags"])
    ui.submit("unfreeze", by="Ben", reason="Too soon")
    ui.page.goto(f"{api.address}/reports/")
    assert "Approved by Ben" in ui.page.inner_text("tr.chosen")
    assert httpx.get(f"{api.address}/reports/index.html").status_code == 401

    ui.submit("withdraw", run=trial.run_id, by="Ben", reason="A slip")
    assert set(ui.flow_run(flow_run["id"])["tags"]) == {"trial", "withdrawn", trial.run_id}
    ui.open("runs")
    ui.page.get_by_text("withdrawn", exact=True).first.wait_for()
    ui.rest()

    saved(losses(10), used_home.inbox / "short.csv")
    stopped = api.ended("new-extract", 1)
    ui.open(f"runs/flow-run/{stopped['id']}")
    ui.page.get_by_role("button", name="Open menu").first.click()
    ui.page.get_by_role("menuitem", name="Retry").click()
    with ui.page.expect_response("**/set_state"):
        ui.page.get_by_role("button", name="Retry").last.click()
    retried = ui.ended(stopped["id"])
    assert (retried["run_count"], retried["state_name"], retried["name"]) == (2, "Stopped", stopped["name"])
