"""The Prefect server, as a child process: `python -m flows.server_process HOST PORT KIND REPORTS`."""

import asyncio
import contextlib
import gc
import os
import random
import signal
import socket
import sys
from dataclasses import dataclass
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from flows.children import end_with_parent
from flows.report_route import report_routes

#: The pauses, in seconds, before each further try of a request that found the database busy.
_PAUSES = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.5, 2, 2, 3, 3, 3)


@dataclass(frozen=True)
class RetryWhenBusy:
    """ASGI middleware that repeats a request for as long as Prefect answers it with 503.

    Prefect reads and then writes in one SQLite transaction. If another request wrote in between, SQLite
    refuses at once, whatever its timeout. Prefect then rolls back and answers 503, for the client to try
    again. Its Python client does so; its UI and other programs do not.
    """

    app: ASGIApp

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        request: list[Message] = []
        while not request or request[-1].get("more_body"):
            request.append(await receive())
            if request[-1]["type"] == "http.disconnect":
                # The client was stopped or killed halfway, and Prefect would log a traceback for it.
                return None
        for pause in _PAUSES:
            if await self._answer(scope, request, receive, send, can_repeat=True):
                return None
            await asyncio.sleep(pause * random.uniform(0.5, 1.5))
        await self._answer(scope, request, receive, send, can_repeat=False)
        return None

    async def _answer(
        self, scope: Scope, request: list[Message], receive: Receive, send: Send, *, can_repeat: bool
    ) -> bool:
        """Whether an answer went to the client."""
        unread, is_busy = list(request), False

        async def replay() -> Message:
            return unread.pop(0) if unread else await receive()

        async def send_unless_busy(message: Message) -> None:
            nonlocal is_busy
            is_busy = is_busy or (can_repeat and message.get("status") == 503)
            if not is_busy:
                await send(message)

        try:
            await self.app(dict(scope), replay, send_unless_busy)
        except Exception:
            # Starlette raises the database's error again once it has answered.
            if not is_busy:
                raise
        return not is_busy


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
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    app = create_app(ephemeral=kind == "temporary", final=True)
    if kind == "lasting":
        secret = get_current_settings().server.api.auth_string
        app.routes[:0] = report_routes(Path(reports), None if secret is None else secret.get_secret_value())
    config = uvicorn.Config(
        RetryWhenBusy(app), host, int(port), log_level="warning", timeout_graceful_shutdown=3
    )
    _Server(config).run()


if __name__ == "__main__":
    with contextlib.suppress(SystemExit):
        main(*sys.argv[1:])
    # Everything is closed, and taking the interpreter's objects apart would keep the parent waiting.
    os._exit(0)
