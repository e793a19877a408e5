"""`prefect.yaml` on a team's own server and worker. `test_quarter.py` has `opcap serve`."""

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
from tests.flows.service import FORMS, HTTP, Api, of_each_child, running
from tests.support import ROOT, environment, free_port, losses, make_home, opcap, saved, wait_for
from warehouse.archive import Archive

PREFECT = str(Path(sys.executable).with_name("prefect"))


def test_prefect_yaml_is_the_one_that_the_declarations_give():
    assert (ROOT / "prefect.yaml").read_text() == prefect_yaml(ServiceSettings())


def test_a_worker_drops_the_watches_that_it_missed_and_one_watch_polls_the_source(used_home, tmp_path):
    drop, api = tmp_path / "drop", Api(f"http://127.0.0.1:{(port := free_port())}")
    home = make_home(tmp_path / "own", f'[source]\nfolder = "{drop.as_uri()}"\npoll_seconds = 1')
    drop.mkdir()
    quiet = {
        "DO_NOT_TRACK": 1,
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_WORKER_QUERY_SECONDS": 1,
    }
    env = environment(
        PREFECT_API_URL=f"{api.address}/api", PREFECT_HOME=tmp_path / "prefect", OPCAP_HOME=home.root, **quiet
    )
    (tmp_path / "prefect.yaml").write_text((ROOT / "prefect.yaml").read_text())

    def is_up():
        with contextlib.suppress(httpx.TransportError):
            return HTTP.get(f"{api.address}/api/health").is_success

    server = [PREFECT, "server", "start", "--host", "127.0.0.1", "--port", str(port), "--no-ui"]
    worker = [PREFECT, "worker", "start", "--pool", "opcap", "--type", "process", "--install-policy", "never"]
    with running(server, tmp_path / "server.log", env=env, cwd=tmp_path):
        wait_for(is_up, "the server")
        api.post("work_pools/", name="opcap", type="process")
        subprocess.run([PREFECT, "--no-prompt", "deploy", "--all"], env=env, cwd=tmp_path, check=True)
        assert api.forms() == FORMS
        [schedule] = api.deployments()["watcher"]["schedules"]
        assert (schedule["schedule"]["cron"], schedule["active"]) == ("*/15 * * * *", True)
        for _ in range(4):
            api.start("watcher", **schedule["parameters"])
        with running(worker, tmp_path / "worker.log", stop=signal.SIGKILL, env=env, cwd=tmp_path) as process:
            wait_for(lambda: api.runs("watcher", "RUNNING"), "the watch to start")
            saved(losses(), drop / "losses.csv")
            assert api.ended("new-extract", 1)["state_name"] == "Completed"
            assert len(api.runs("watcher", "CANCELLED")) >= 3
            # Asked to stop, a worker would wait for the watch to end.
            process.send_signal(signal.SIGSTOP)
            of_each_child(process, psutil.Process.kill)
    [theirs], [ours] = Archive(home).runs(), Archive(used_home).runs()
    assert (theirs.is_history, theirs.capital_at_risk) == (True, ours.capital_at_risk)


@pytest.mark.slow
def test_leaving_loopback_without_authentication_is_refused(home):
    done = opcap("serve", "--home", home.root, "--set", "service.host=0.0.0.0")
    assert (done.returncode, "PREFECT_SERVER_API_AUTH_STRING" in done.stderr) == (2, True)
