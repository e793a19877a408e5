"""The Prefect server, as a child process: `python -m flows.server_process HOST PORT KIND REPORTS`."""

import contextlib
import gc
import os
import signal
import socket
import sys
import tempfile
from pathlib import Path
from typing import cast

import uvicorn
from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Mount

from flows.children import end_with_parent
from flows.report_route import report_route


class _Server(uvicorn.Server):
    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        gc.freeze()
        gc.enable()


def main(host: str, port: str, kind: str, reports: str) -> None:
    """`kind` is "temporary" or "lasting"; a lasting server has the UI, and shows the reports folder."""
    end_with_parent()
    # Uvicorn raises the signal again after its shutdown, and by default that would skip the clean-up.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    # Starting makes millions of lasting objects, and collecting among them only slows it down.
    gc.disable()
    with tempfile.TemporaryDirectory(prefix="opcap-prefect-") as scratch:
        if kind == "temporary" and not Path(os.environ["PREFECT_HOME"], "prefect.db").exists():
            _use_scratch_database(Path(scratch, "prefect.db"))
        from prefect.server.api.server import create_app
        from prefect.settings import get_current_settings

        app = create_app(ephemeral=kind == "temporary", final=True)
        # Prefect logs a traceback for a client that was stopped or killed in the middle of a request.
        api = next(route.app for route in app.routes if isinstance(route, Mount) and route.name == "api")
        cast(Starlette, api).add_exception_handler(ClientDisconnect, _nobody_to_answer)
        if kind == "lasting":
            secret = get_current_settings().server.api.auth_string
            app.routes.insert(
                0, report_route(Path(reports), None if secret is None else secret.get_secret_value())
            )
        _Server(uvicorn.Config(app, host, int(port), log_level="warning", timeout_graceful_shutdown=3)).run()


def _nobody_to_answer(request: Request, error: Exception) -> Response:
    return Response(status_code=400)


def _use_scratch_database(path: Path) -> None:
    """For a home that was never served. Prefect's migrations would double the time to start."""
    os.environ["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = f"sqlite+aiosqlite:///{path}"
    os.environ["PREFECT_SERVER_DATABASE_MIGRATE_ON_START"] = "false"
    # Nobody will look at this database, so keeping the events and the task runs would be work for nothing.
    for service in ("EVENT_PERSISTER", "TASK_RUN_RECORDER", "TRIGGERS"):
        os.environ.setdefault(f"PREFECT_SERVER_SERVICES_{service}_ENABLED", "false")
    import sqlalchemy
    from prefect.server.database.orm_models import Base
    from sqlalchemy.schema import CreateIndex, CreateTable

    with sqlalchemy.create_engine(f"sqlite:///{path}", poolclass=sqlalchemy.NullPool).begin() as connection:
        connection.exec_driver_sql("PRAGMA synchronous = OFF")
        for table in Base.metadata.tables.values():
            connection.execute(CreateTable(table))
            # Some indexes are declared twice, which rules out `create_all`.
            for index in table.indexes:
                connection.execute(CreateIndex(index, if_not_exists=True))


if __name__ == "__main__":
    with contextlib.suppress(SystemExit):
        main(*sys.argv[1:])
    # Everything is closed, and taking the interpreter's objects apart would keep the parent waiting.
    os._exit(0)
