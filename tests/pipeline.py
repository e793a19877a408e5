"""Fixtures that run the real flows against one real Prefect server."""

import gc
import logging
import os
import shutil
import tempfile
from unittest import mock

import pytest

from tests.support import QUICK, WHOLE, losses, make_home, saved, strict_json

# Prefect reads these when it is imported, which collecting the tests does.
_PREFECT_HOME = tempfile.TemporaryDirectory(prefix="opcap-tests-")
os.environ.pop("PREFECT_API_URL", None)
os.environ.update(
    PREFECT_HOME=_PREFECT_HOME.name, DO_NOT_TRACK="1", PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="CRITICAL"
)


@pytest.fixture(scope="session")
def server_log(tmp_path_factory):
    return tmp_path_factory.mktemp("server") / "prefect" / "temporary-server.log"


@pytest.fixture(scope="session")
def api_url(server_log):
    from flows.environment import use_home
    from flows.server import start_server
    from opcap.home.folders import Home

    home, before = Home(server_log.parents[1]), dict(os.environ)
    use_home(home)
    with start_server(home, "127.0.0.1", 0, temporary=True) as server:
        os.environ.clear()
        os.environ.update(before)
        from prefect.events.worker import EventsWorker
        from prefect.logging.handlers import APILogWorker
        from prefect.settings import PREFECT_API_URL, temporary_settings

        server.wait_until_ready()
        with temporary_settings({PREFECT_API_URL: server.api_url}):
            yield server.api_url
            APILogWorker.drain_all()
            EventsWorker.drain_all()
        assert "Traceback" not in server_log.read_text()


@pytest.fixture(scope="session")
def run(api_url):
    """Run the capital flow in this process, and return the state and the archived document."""
    from flows.capital import capital_run
    from warehouse.archive import Archive

    def run(home, *files, **parameters):
        names = [str(file) for file in files] or None
        state = capital_run(home=str(home.root), files=names, **parameters, return_state=True)
        return state, Archive(home).document("latest")

    return run


@pytest.fixture
def home(tmp_path):
    return make_home(tmp_path)


@pytest.fixture(scope="session")
def _first_run(tmp_path_factory):
    from tests.direct import run_directly

    folder = tmp_path_factory.mktemp("first")
    home = make_home(folder, base=WHOLE)
    document = run_directly(home, saved(losses(), folder / "losses.csv"), origin="accept")
    assert document["status"] == "completed", document["message"]
    (folder / "losses.csv").unlink()
    home.config.write_text(QUICK)
    return home


@pytest.fixture
def used_home(_first_run, tmp_path):
    """A home of its own with one completed run, on `losses()`, which is the accepted history."""
    from opcap.home.folders import Home

    return Home(shutil.copytree(_first_run.root, tmp_path / "home"))


@pytest.fixture
def command(capsys):
    """Call a command that needs no Prefect in this process: its status, its output and its standard error."""
    from opcap_cli.main import main

    def command(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return status, strict_json(out) if "--json" in arguments else out, err

    return command


@pytest.fixture
def flow_command(command, api_url, monkeypatch):
    """`command`, also for those that start a flow. That saves their start-up, but must be undone."""
    from tasks import PROGRESS_LOGGER

    monkeypatch.delenv("OPCAP_HOME", raising=False)
    monkeypatch.setattr(logging.getLogger(PROGRESS_LOGGER), "handlers", [])
    with mock.patch.dict(os.environ, PREFECT_API_URL=api_url):
        yield command
    gc.enable()
