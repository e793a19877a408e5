"""Finding or starting the Prefect server of a home. Nothing here imports Prefect, so it starts at once."""

import contextlib
import os
import socket
import subprocess
import time
import urllib.error
import urllib.request
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from flows.children import child
from flows.locks import is_held, service_lock
from opcap.core.errors import ServiceError
from opcap.home.folders import Home

if TYPE_CHECKING:
    from opcap.config.service import ServiceSettings

LOOPBACK = "127.0.0.1"
START_LIMIT_SECONDS = 300
#: The environment variable that holds the address of a temporary server, which has no UI to link to.
TEMPORARY_API = "OPCAP_TEMPORARY_API"


@dataclass(frozen=True)
class Server:
    api_url: str
    #: Set when this process started the server.
    process: "subprocess.Popen[bytes] | None" = None
    log: Path | None = None

    def wait_until_ready(self) -> None:
        """Return once the server answers. Someone else's server is checked by the first call to it."""
        if self.log is None:
            return
        deadline = time.monotonic() + START_LIMIT_SECONDS
        while not self._answers():
            if (self.process and self.process.poll() is not None) or time.monotonic() > deadline:
                said = self.log.read_text(errors="replace").strip().splitlines()[-1:]
                raise ServiceError(f"The Prefect server did not start. See {self.log}. {' '.join(said)}")
            time.sleep(0.1)

    def _answers(self) -> bool:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(f"{self.api_url}/health", timeout=5):
                return True
        except OSError:
            return False


def address_file(home: Home) -> Path:
    """Holds the API address of `opcap serve`; it counts only while the service lock is held."""
    return home.state / "service-address"


def settings_file(home: Home) -> Path:
    """Holds the settings that `opcap serve` last started with."""
    return home.state / "service-settings"


def served_settings(home: Home) -> "ServiceSettings | None":
    from opcap.config.service import ServiceSettings

    file = settings_file(home)
    return ServiceSettings.model_validate_json(file.read_bytes()) if file.exists() else None


def served_api(home: Home) -> str | None:
    """The API address of the home's `opcap serve`, if that is running."""
    is_served = address_file(home).exists() and is_held(service_lock(home))
    return address_file(home).read_text() if is_served else None


@contextlib.contextmanager
def server_for(home: Home) -> Iterator[Server]:
    """The server in `PREFECT_API_URL`, else the home's `opcap serve`, else a temporary one."""
    if stated := os.environ.get("PREFECT_API_URL"):
        yield Server(stated)
    elif served := served_api(home):
        os.environ["PREFECT_API_URL"] = served
        yield Server(served, log=home.prefect / "server.log")
    else:
        with start_server(home, LOOPBACK, 0, temporary=True) as server:
            yield server


@contextlib.contextmanager
def start_server(home: Home, host: str, port: int, *, temporary: bool) -> Iterator[Server]:
    """Start the home's own server and point this process at it. Port 0 is any free one."""
    port = _claim(host, port)
    api_url = f"http://{LOOPBACK if host in ('0.0.0.0', 'localhost') else host}:{port}/api"
    os.environ["PREFECT_API_URL"] = api_url
    environment = {
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
        "PREFECT_SERVER_UI_ENABLED": str(not temporary),
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home.prefect / "ui"),
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": str(not temporary),
    }
    if temporary:
        os.environ[TEMPORARY_API] = api_url
    else:
        # The UI is served from the API's own origin, so no other site open in a browser needs access.
        environment["PREFECT_SERVER_CORS_ALLOWED_ORIGINS"] = api_url.removesuffix("/api")
    kind, log = ("temporary", "temporary-server.log") if temporary else ("lasting", "server.log")
    arguments = [host, str(port), kind, str(home.reports)]
    with child("flows.server_process", arguments, home.prefect / log, environment) as process:
        yield Server(api_url, process, home.prefect / log)


def _claim(host: str, port: int) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((host, port))
        except OSError as error:
            raise ServiceError(
                f"Cannot listen on {host}:{port}: {error.strerror}. Choose another port with --port."
            ) from error
        return probe.getsockname()[1]
