"""`opcap serve` and `prefect.yaml`, each on a real server, used as a team would."""

import contextlib
import signal
import subprocess
import sys
from pathlib import Path

import httpx
import psutil
import pytest

from flows.deployments import prefect_yaml
from opcap.config.service import ServiceSettings
from tests.support import OPCAP, ROOT, environment, free_port, losses, make_home, opcap, saved, wait_for
from warehouse.archive import Archive

PREFECT = str(Path(sys.executable).with_name("prefect"))


@contextlib.contextmanager
def running(command, log, *, stop=signal.SIGTERM, **options):
    """A service that must take all its descendants with it when it is stopped."""
    with (
        log.open("w") as output,
        subprocess.Popen(command, stdout=output, stderr=output, **options) as process,
    ):
        try:
            yield process
        finally:
            family = psutil.Process(process.pid).children(recursive=True) if process.poll() is None else []
            process.send_signal(stop)
            process.wait(90)
            wait_for(lambda: not any(map(is_alive, family)), "the children to end", 40)


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@contextlib.contextmanager
def serving(home, stop, **variables):
    port, log = free_port(), home.root.parent / "serve.log"
    command = [OPCAP, "serve", "--home", home.root, "--port", str(port)]
    with running(command, log, stop=stop, env=environment(**variables)) as process:
        wait_for(
            lambda: f"http://127.0.0.1:{port}" in log.read_text() or process.poll() is not None, "the address"
        )
        assert process.poll() is None, log.read_text()
        yield process, f"http://127.0.0.1:{port}"
    assert process.returncode == (-stop if stop == signal.SIGKILL else 0)
    assert "Traceback" not in log.read_text()


def post(address, path, body):
    """Prefect's server answers 503 while its SQLite database is busy, and expects another try."""

    def answered():
        answer = httpx.post(f"{address}/api/{path}", json=body, timeout=60)
        return answer.status_code != 503 and answer

    return wait_for(answered, path).raise_for_status().json()


def found(address, what, **query):
    return post(address, f"{what}/filter", query)


def start_run(address, name):
    [deployment] = [each for each in found(address, "deployments") if each["name"] == name]
    post(address, f"deployments/{deployment['id']}/create_flow_run", {})
    return deployment


def ended_runs(address, count):
    """Name and state of the capital runs, oldest first, once this many have ended."""

    def ended():
        wanted = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]}}}
        flows = {"name": {"any_": ["opcap-capital"]}}
        runs = found(address, "flow_runs", flows=flows, flow_runs=wanted, sort="START_TIME_ASC")
        return runs if len(runs) >= count else None

    return wait_for(ended, f"{count} runs to end")


def declared(address):
    """What a server knows of the deployments and their triggers, less what names this server."""
    deployments = {each["id"]: each for each in found(address, "deployments")}
    return {
        "deployments": {
            each["name"]: {
                "entrypoint": each["entrypoint"],
                "description": each["description"],
                "parameters": sorted(each["parameters"]),
                "limit": each["global_concurrency_limit"]["limit"],
                "schedules": [schedule["schedule"] for schedule in each["schedules"]],
            }
            for each in deployments.values()
        },
        "triggers": [
            (
                each["trigger"]["expect"],
                each["trigger"]["match"],
                each["actions"][0]["parameters"],
                deployments[each["actions"][0]["deployment_id"]]["name"],
            )
            for each in found(address, "automations")
        ],
    }


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """A home that found a bad file and a good one at its start, was stopped, and is served again."""
    home = make_home(tmp_path_factory.mktemp("served"))
    saved(losses(10), home.inbox / "a <b>short.csv")
    (home.inbox / "~$open.xlsx").write_text("lock")
    with serving(home, signal.SIGINT) as (_, address):
        ended_runs(address, 1)
    saved(losses(), home.inbox / "while down.csv")
    with serving(home, signal.SIGTERM) as (process, address):
        ended_runs(address, 2)
        yield home, process, address


def test_each_file_gets_one_run_across_a_restart_and_a_bad_one_blocks_nothing(served):
    home, _, address = served
    saved(losses(), home.inbox / "same again.csv")
    wait_for(lambda: list(home.inbox.glob("duplicates/*/same again.csv")), "the duplicate to be moved")
    assert [run["state_name"] for run in ended_runs(address, 2)] == ["Stopped", "Completed"]
    assert [(run.status, run.origin) for run in Archive(home).runs()] == [
        ("completed", "inbox"),
        ("stopped", "inbox"),
    ]
    assert "gates.min_events" in next(home.inbox.glob("rejected/*/reason.txt")).read_text()
    assert [path.name for path in home.inbox.iterdir() if path.is_file()] == ["~$open.xlsx"]


def test_it_listens_and_connects_on_loopback_only(served):
    _, process, _ = served
    sockets = []
    for child in psutil.Process(process.pid).children(recursive=True):
        # The process of a run that has just finished may end between the listing and the look.
        with contextlib.suppress(psutil.NoSuchProcess):
            sockets += child.net_connections()
    assert any(each.status == psutil.CONN_LISTEN for each in sockets)
    assert {address.ip for each in sockets for address in (each.laddr, each.raddr) if address} == {
        "127.0.0.1"
    }


def test_a_second_service_on_the_home_is_refused(served):
    done = opcap("serve", "--home", served[0].root, "--port", free_port())
    assert (done.returncode, "already" in done.stderr) == (2, True)


def test_a_manual_run_and_the_monthly_one_queue_on_the_served_server(served, tmp_path):
    home, _, address = served
    monthly = start_run(address, "monthly")
    assert [schedule["active"] for schedule in monthly["schedules"]] == [True]
    done = opcap("run", saved(losses(seed=2), tmp_path / "what-if.csv"), "--home", home.root)
    assert done.returncode == 0
    assert f"Using Prefect at {address}/api" in done.stderr
    assert [(run["name"], run["state_name"]) for run in ended_runs(address, 4)[2:]] == [
        ("as of 2023-12-31", "Completed")
    ] * 2
    capital = {run.origin: run.capital_at_risk for run in Archive(home).runs() if run.status == "completed"}
    assert capital["monthly"] == capital["inbox"] != capital["run"]


def test_the_ui_says_on_its_first_screen_why_a_run_stopped(served, browser):
    _, _, address = served
    page = browser.new_page(viewport={"width": 1400, "height": 900})
    page.route(lambda url: not url.startswith((address, "data:", "blob:")), lambda route: route.abort())
    page.goto(f"{address}/v2/runs/flow-run/{ended_runs(address, 2)[0]['id']}")
    reason = page.get_by_text("A model needs 25 events").first
    reason.wait_for(timeout=60_000)
    assert reason.bounding_box()["y"] < 850


def test_prefect_yaml_is_the_one_that_the_declarations_give():
    assert (ROOT / "prefect.yaml").read_text() == prefect_yaml(ServiceSettings())


def test_prefect_yaml_gives_the_same_deployments_and_a_worker_runs_them(served, tmp_path):
    home, port = make_home(tmp_path), free_port()
    address = f"http://127.0.0.1:{port}"
    quiet = {
        "DO_NOT_TRACK": 1,
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_WORKER_QUERY_SECONDS": 1,
    }
    env = environment(
        PREFECT_API_URL=f"{address}/api", PREFECT_HOME=tmp_path / "prefect", OPCAP_HOME=home.root, **quiet
    )
    (tmp_path / "prefect.yaml").write_text((ROOT / "prefect.yaml").read_text())

    def answers(path):
        with contextlib.suppress(httpx.TransportError):
            return httpx.get(f"{address}/api/{path}").is_success

    server = [PREFECT, "server", "start", "--host", "127.0.0.1", "--port", str(port), "--no-ui"]
    worker = [PREFECT, "worker", "start", "--pool", "opcap", "--type", "process", "--install-policy", "never"]
    with running(server, tmp_path / "server.log", env=env, cwd=tmp_path):
        wait_for(lambda: answers("health"), "the server")
        with running(worker, tmp_path / "worker.log", env=env, cwd=tmp_path):
            wait_for(lambda: answers("work_pools/opcap"), "the work pool")
            subprocess.run([PREFECT, "--no-prompt", "deploy", "--all"], env=env, cwd=tmp_path, check=True)
            assert declared(address) == declared(served[2])
            saved(losses(), home.inbox / "losses.csv")
            start_run(address, "watcher")
            assert [run["state_name"] for run in ended_runs(address, 1)] == ["Completed"]
    [theirs], [ours] = ([run for run in Archive(each).runs() if run.is_history] for each in (home, served[0]))
    assert theirs.capital_at_risk == ours.capital_at_risk


def test_a_killed_service_leaves_no_child_and_its_interrupted_extract_runs_after_the_restart(tmp_path):
    home = make_home(tmp_path)
    saved(losses(), home.inbox / "losses.csv")
    secret = {"PREFECT_SERVER_API_AUTH_STRING": "risk:secret", "PREFECT_API_AUTH_STRING": "risk:secret"}
    with serving(home, signal.SIGKILL, **secret) as (_, address):
        assert httpx.post(f"{address}/api/flow_runs/filter", json={}).status_code == 401
        wait_for(lambda: list(home.pending.glob("started-*")), "the run to start")
    with serving(home, signal.SIGTERM, **secret):
        wait_for(lambda: list(home.inbox.glob("accepted/*/losses.csv")), "the extract to be accepted")
    assert [run.status for run in Archive(home).runs()].count("completed") == 1


def test_leaving_loopback_without_authentication_is_refused(home):
    done = opcap("serve", "--home", home.root, "--set", "service.host=0.0.0.0")
    assert (done.returncode, "PREFECT_SERVER_API_AUTH_STRING" in done.stderr) == (2, True)
