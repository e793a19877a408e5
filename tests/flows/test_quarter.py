"""A risk team's quarter on the real service, with a password, a browser and a webhook."""

import contextlib
import datetime as dt
import signal

import duckdb
import httpx
import pandas as pd
import psutil

import opcap as library
from opcap.config.loading import load_settings
from opcap.home.folders import Home
from tests.flows.service import FORMS, of_each_child, serving, webhook
from tests.support import free_port, losses, make_home, opcap, saved, strict_json, wait_for
from warehouse.archive import Archive

PASSWORD = "risk:secret"
SETTINGS = """\
extracts = "increments"
service.notify = "custom-webhook/risk"
service.notify_completed = true
service.four_eyes = true
"""
JANUARY = losses(610, end="2024-01-31")
FEBRUARY = losses(9, "2024-02-01", "2024-02-29", seed=2, first_id=701)
MARCH = losses(9, "2024-03-01", "2024-03-31", seed=3, first_id=801)
#: February as it first came: two dates lost, its amounts doubled, and an old event wrongly revised.
SLIP = pd.concat([FEBRUARY.assign(amount=2 * FEBRUARY["amount"]), JANUARY[:1].assign(amount=400_000)])
SLIP.iloc[:2, SLIP.columns.get_loc("date")] = "soon"


def test_a_quarter_ends_with_the_figure_of_a_clean_run_on_the_right_data(tmp_path, browser):
    home, restored = make_home(tmp_path, SETTINGS), Home(tmp_path / "elsewhere" / "home")
    with (
        webhook() as (block, messages),
        browser.new_context(viewport={"width": 1400, "height": 900}) as window,
    ):
        team = Team(home, window, messages)
        with team.serving(signal.SIGKILL):
            team.set_up(block)
            team.has_a_good_month()
            slip = team.has_a_slip_stopped()
            overridden = team.overrides(slip)
            team.withdraws(overridden, after=MARCH)
            team.cancels_a_run()
            team.mends_a_typo_that_holds_up(FEBRUARY)
            team.api.start("monthly")
            team.wait_for_a_run_at_work()
        killed = list(home.pending.glob("started-*"))
        with team.serving(signal.SIGTERM):
            team.told("the monthly run was cut off")
            team.wait_for_a_run_at_work(killed)
        with team.serving(signal.SIGINT):
            monthly = team.gets_its_monthly_run()
            team.approves(monthly)
            team.says("backup", tmp_path / "all.zip")

        before = Archive(home).runs()
        team.home = restored
        team.says("restore", tmp_path / "all.zip")
        assert Archive(restored).runs() == before
        caught_up = team.starts_again_after_the_monthly_run_fell_due()
        assert Archive(home).runs() == before

    clean = library.assess(pd.concat([JANUARY, FEBRUARY, MARCH]), load_settings(restored), studies=[])
    with duckdb.connect(restored.warehouse, read_only=True) as connection:
        official = connection.sql(
            "SELECT as_of, capital_at_risk, approved_by FROM official_figures"
        ).fetchall()
        decisions = connection.sql("SELECT kind, decided_by FROM decisions ORDER BY sequence").fetchall()
    assert official == [(dt.date(2024, 3, 31), clean.capital_at_risk, "Carla")]
    assert caught_up.capital_at_risk == clean.capital_at_risk
    assert decisions[:2] + decisions[-1:] == [("override", "Ana"), ("withdraw", "Ben"), ("approve", "Carla")]


class Team:
    """Each method is one thing that the team does, and checks what the team would see."""

    def __init__(self, home, window, messages):
        self.home, self.window, self.messages, self.extracts = home, window, messages, 0

    @contextlib.contextmanager
    def serving(self, stop):
        with serving(self.home, stop, PASSWORD) as (self.process, self.api, self.console):
            yield

    def says(self, *words):
        done = opcap(*words, "--home", self.home.root, "--json")
        assert done.returncode == 0, done.stderr
        return strict_json(done.stdout)

    def told(self, subject):
        """The next notification with these words in its subject."""
        message = wait_for(lambda: [each for each in self.messages if subject in each["subject"]], subject)[0]
        self.messages.remove(message)
        return " ".join(message["body"].split())

    def drops(self, frame, name):
        saved(frame, self.home.inbox / name)
        return self.extract_ended()

    def extract_ended(self):
        self.extracts += 1
        return self.api.ended("new-extract", self.extracts), Archive(self.home).runs()[0]

    def opens(self, path):
        page = self.window.new_page()
        page.set_default_timeout(120_000)
        page.goto(f"{self.api.address}/v2/{path}")
        return page

    def wait_for_a_run_at_work(self, killed=()):
        """Its process. After a kill, the marker of the run before is still there."""
        wait_for(lambda: set(self.home.pending.glob("started-*")) - set(killed), "the run to start")
        files = of_each_child(self.process, psutil.Process.open_files)
        return next(child for child in files if any(file.path.endswith("run.lock") for file in files[child]))

    def set_up(self, block):
        api = self.api
        self.window.route(
            lambda url: not url.startswith((api.address, "data:", "blob:")), lambda route: route.abort()
        )
        assert api.forms() == FORMS
        assert httpx.post(f"{api.address}/api/flow_runs/filter", json={}).status_code == 401
        again = opcap("serve", "--home", self.home.root, "--port", free_port())
        assert (again.returncode, "already" in again.stderr) == (2, True)
        [kind] = api.post("block_types/filter", block_types={"slug": {"any_": ["custom-webhook"]}})
        [schema] = api.post("block_schemas/filter", block_schemas={"block_type_id": {"any_": [kind["id"]]}})
        document = api.post(
            "block_documents/",
            name="risk",
            data=block,
            block_type_id=kind["id"],
            block_schema_id=schema["id"],
        )
        trigger = {
            "type": "event",
            "posture": "Reactive",
            "expect": ["prefect.flow-run.Failed"],
            "match": {"prefect.resource.id": "prefect.flow-run.*"},
            "match_related": {
                "prefect.resource.id": f"prefect.deployment.{api.deployments()['new-extract']['id']}"
            },
        }
        body = "{{ flow_run.state.message }}"
        action = {
            "type": "send-notification",
            "block_document_id": document["id"],
            "subject": "our rule",
            "body": body,
        }
        api.post("automations/", name="the team's own", trigger=trigger, actions=[action])
        with self.opens("") as page:
            page.locator("input[type=password]").fill(PASSWORD)
            page.keyboard.press("Enter")
            page.get_by_role("link", name="Deployments").wait_for()

    def has_a_good_month(self):
        (self.home.inbox / "~$open.xlsx").write_text("lock")
        flow_run, run = self.drops(JANUARY, "january.csv")
        report = f"{self.api.address}/reports/{run.run_id}.html"
        assert flow_run["name"].startswith("as of 2024-01-31, january.csv: capital ")
        capital = flow_run["name"].partition("capital ")[2]
        body = self.told(f"completed, {capital}")
        assert all(part in body for part in (capital, run.run_id, report, flow_run["id"]))
        wait_for(
            lambda: f"Run {run.run_id}: Completed. Capital at risk {capital}" in self.console.read_text(),
            "a line",
        )

        def stages():
            found = self.api.post("task_runs/filter", flow_runs={"id": {"any_": [flow_run["id"]]}})
            by_name = {each["name"]: each for each in found}
            return {"Gate: adjusted", "Fit the bank", "Write the report"} <= by_name.keys() and by_name

        tasks = wait_for(stages, "the task runs")
        upstream = {each["id"] for inputs in tasks["Fit the bank"]["task_inputs"].values() for each in inputs}
        assert tasks["Gate: adjusted"]["id"] in upstream

        refused = httpx.get(report, auth=("risk", "guess"))
        assert (refused.status_code, run.run_id in refused.text) == (401, False)
        with self.opens(f"runs/flow-run/{flow_run['id']}") as page:
            link = page.locator(f"a[href='{report}']").first
            assert link.bounding_box()["y"] < 850
            with self.window.expect_page() as opened:
                link.click()
            with opened.value as tab:
                assert tab.locator(".capital").inner_text().split() == capital.split()

        sockets = [
            each
            for found in of_each_child(self.process, psutil.Process.net_connections).values()
            for each in found
        ]
        assert {address.ip for each in sockets for address in (each.laddr, each.raddr) if address} == {
            "127.0.0.1"
        }
        saved(JANUARY, self.home.inbox / "same again.csv")
        wait_for(lambda: list(self.home.inbox.glob("duplicates/*/same again.csv")), "the duplicate to move")

    def has_a_slip_stopped(self):
        flow_run, run = self.drops(SLIP, "a <b>february.csv")
        assert (flow_run["state_name"], run.status) == ("Stopped", "stopped")
        assert "2 of 10 rows" in self.told(f"run {run.run_id} stopped")
        assert "2 of 10 rows" in self.told("our rule")
        with self.opens(f"runs/flow-run/{flow_run['id']}") as page:
            assert (
                page.get_by_text("a <b>february.csv: Stopped at the extract gate").first.bounding_box()["y"]
                < 200
            )
        return run

    def overrides(self, stopped):
        with self.opens(f"deployments/deployment/{self.api.deployments()['override']['id']}/run") as page:
            for box, text in enumerate(
                ["February, checked", stopped.run_id, "Ana", "<i>Two</i> dates will follow"]
            ):
                page.get_by_role("textbox").nth(box).fill(text)
            page.get_by_role("button", name="Submit").click()
            page.get_by_text("scheduled to start").wait_for()
        flow_run, run = self.api.ended("override", 1), Archive(self.home).runs()[0]
        assert (flow_run["name"], flow_run["state_name"], run.is_history) == (
            "February, checked",
            "Completed",
            True,
        )
        assert "&lt;i&gt;Two&lt;/i&gt; dates will follow" in self.home.report(run.run_id).read_text()
        assert list(self.home.inbox.glob("accepted/*/a <b>february.csv"))
        return run

    def withdraws(self, run, after):
        _, later = self.drops(after, "march.csv")
        assert later.is_history
        self.api.start("withdraw", run=run.run_id, by="Ben", reason="The amounts were doubled")
        assert later.run_id in self.api.ended("withdraw", 1)["state"]["message"]
        assert "The amounts were doubled" in self.home.report(later.run_id).read_text()

    def cancels_a_run(self):
        saved(MARCH.assign(amount=MARCH["amount"] + 1), self.home.inbox / "mistake.csv")
        process = self.wait_for_a_run_at_work()
        # Frozen, so that the run cannot end while the browser loads its page.
        process.suspend()
        try:
            [flow_run] = self.api.runs("new-extract", "RUNNING")
            with self.opens(f"runs/flow-run/{flow_run['id']}") as page:
                page.get_by_role("button", name="Open menu").first.click()
                page.get_by_role("menuitem", name="Cancel").click()
                with page.expect_response("**/set_state"):
                    page.get_by_role("button", name="Cancel Flow Run").click()
        finally:
            process.resume()
        assert self.extract_ended()[0]["state_type"] == "CANCELLED"
        [file] = wait_for(lambda: list(self.home.inbox.glob("rejected/*/mistake.csv")), "the file to move")
        assert (
            "cancelled" in wait_for(lambda: list(file.parent.glob("reason.txt")), "its reason")[0].read_text()
        )
        assert len(self.says("status")["history"]["runs"]) == 2

    def mends_a_typo_that_holds_up(self, frame):
        settings = self.home.config.read_text()
        self.home.config.write_text(settings.replace("notify =", "notify"))
        saved(frame, self.home.inbox / "february.csv")
        assert "not valid TOML" in self.told("the inbox is stalled")
        status = self.says("status")
        assert (status["inbox"]["waiting"], "not valid TOML" in status["warnings"][0]) == (
            ["february.csv"],
            True,
        )
        self.home.config.write_text(settings)
        assert self.extract_ended()[1].is_history
        assert not [each for each in self.messages if "stalled" in each["subject"]]

    def gets_its_monthly_run(self):
        self.told("the monthly run was cut off")
        assert self.api.ended("monthly", 3)["state_name"] == "Completed"
        runs = [run for run in Archive(self.home).runs() if run.origin == "monthly"]
        assert [run.status for run in runs] == ["completed", "failed", "failed"]
        upcoming = [each["expected_start_time"] for each in self.api.runs("monthly", "SCHEDULED")]
        assert len(set(upcoming)) == len(upcoming) > 0
        assert dt.datetime.fromisoformat(self.says("status")["next_run"]) == dt.datetime.fromisoformat(
            upcoming[0]
        )
        return runs[0]

    def approves(self, run):
        self.api.start("approve", run=run.run_id, by="Carla")
        assert "official figure for 2024-03" in self.api.ended("approve", 1)["name"]
        status = self.says("status")
        assert (status["official"]["run_id"], status["service"]["ui"], status["warnings"]) == (
            run.run_id,
            self.api.address,
            [],
        )

    def starts_again_after_the_monthly_run_fell_due(self):
        due = dt.datetime.now(dt.UTC) - dt.timedelta(seconds=1)
        schedule = f'service.schedule = "{due.minute} {due.hour} * * * {due.second}"'
        self.home.config.write_text(f"{self.home.config.read_text()}{schedule}\n")
        saved(MARCH, self.home.inbox / "march again.csv")
        with self.serving(signal.SIGTERM):
            assert self.api.ended("monthly", 4)["state_name"] == "Completed"
            assert "fell due while the service was down" in self.console.read_text()
            wait_for(lambda: list(self.home.inbox.glob("duplicates/*/march again.csv")), "the duplicate")
        return Archive(self.home).runs()[0]
