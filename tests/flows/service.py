"""Starting real services, talking to Prefect's API as the UI does, and receiving notifications."""

import contextlib
import http.server
import json
import signal
import subprocess
import threading
from dataclasses import dataclass

import httpx
import psutil

from tests.support import OPCAP, environment, free_port, wait_for

#: Making a client for each question would keep a core busy. It keeps no connection to a server that may stop.
HTTP = httpx.Client(limits=httpx.Limits(max_keepalive_connections=0))
_ENDED = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")
#: What every server must know of the deployments: each one's flow, and the fields of its Run form.
FORMS = {
    "monthly": ("flows.capital.capital_run", ["as_of", "by", "changes", "files", "rating"]),
    "new-extract": ("flows.capital.capital_run", ["as_of", "by", "changes", "files", "rating"]),
    "watcher": ("flows.watcher.watch_inbox", ["keep_watching"]),
    "approve": ("flows.decisions.approve_run", ["by", "reason", "run"]),
    "withdraw": ("flows.decisions.withdraw_run", ["by", "reason", "run"]),
    "override": ("flows.decisions.override_run", ["by", "reason", "run"]),
    "freeze": ("flows.decisions.freeze_run", ["by", "reason", "run", "until"]),
    "unfreeze": ("flows.decisions.unfreeze_run", ["by", "reason"]),
}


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
            try:
                process.wait(90)
                wait_for(lambda: not any(map(_is_alive, family)), "the children to end", 60)
            finally:
                process.kill()
                for child in filter(_is_alive, family):
                    child.kill()


def _is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def of_each_child(process, ask):
    """The process of a run that has just finished may end between the listing and the question."""
    answers = {}
    for child in psutil.Process(process.pid).children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            answers[child] = ask(child)
    return answers


@contextlib.contextmanager
def serving(home, stop, password):
    port, log = free_port(), home.root.parent / "serve.log"
    command = [OPCAP, "serve", "--home", home.root, "--port", str(port)]
    env = environment(PREFECT_SERVER_API_AUTH_STRING=password, PREFECT_API_AUTH_STRING=password)
    api = Api(f"http://127.0.0.1:{port}", tuple(password.split(":")))
    with running(command, log, stop=stop, env=env) as process:
        wait_for(lambda: api.address in log.read_text() or process.poll() is not None, "the address")
        assert process.poll() is None, log.read_text()
        yield process, api, log
    assert process.returncode == (-stop if stop == signal.SIGKILL else 0)
    assert "Traceback" not in log.read_text()


@dataclass
class Api:
    address: str
    auth: tuple | None = None

    def post(self, path, **body):
        """A team's own server answers 503 while its SQLite database is busy, and expects another try."""

        def answered():
            answer = HTTP.post(f"{self.address}/api/{path}", json=body, auth=self.auth, timeout=60)
            return answer.status_code != 503 and answer

        return wait_for(answered, path).raise_for_status().json()

    def deployments(self):
        return {each["name"]: each for each in self.post("deployments/filter")}

    def forms(self):
        found = {
            name: (each["entrypoint"], each["parameter_openapi_schema"]["properties"])
            for name, each in self.deployments().items()
        }
        assert all(field["description"] for _, fields in found.values() for field in fields.values())
        return {name: (entrypoint, sorted(fields)) for name, (entrypoint, fields) in found.items()}

    def start(self, deployment, name=None, **parameters):
        body = {"parameters": parameters} | ({"name": name} if name else {})
        return self.post(f"deployments/{self.deployments()[deployment]['id']}/create_flow_run", **body)

    def runs(self, deployment, *states):
        """Oldest first."""
        return self.post(
            "flow_runs/filter",
            deployments={"name": {"any_": [deployment]}},
            flow_runs={"state": {"type": {"any_": states}}},
            sort="EXPECTED_START_TIME_ASC",
        )

    def ended(self, deployment, number):
        """The deployment's run of this number, from 1, once it has ended."""
        what = f"{deployment} {number}"
        return wait_for(lambda: self.runs(deployment, *_ENDED)[number - 1 :], what, pause=1)[0]


@contextlib.contextmanager
def webhook():
    """Yields the fields of a Custom Webhook block that leads here, and the list of the messages received."""
    received = []

    class Receiver(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        form = {"subject": "{{subject}}", "body": "{{body}}"}
        yield {"name": "risk", "url": f"http://127.0.0.1:{server.server_port}/", "json_data": form}, received
        server.shutdown()
