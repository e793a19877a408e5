"""`opcap serve`: the Prefect server and UI, the deployments and the inbox watcher."""

import os
import signal
import subprocess
import time
from pathlib import Path
from types import FrameType

from flows.children import NEWS, child
from flows.environment import use_home
from flows.locks import holding, service_lock
from flows.server import LOOPBACK, Server, address_file, settings_file, start_server
from opcap.config.service import ServiceSettings
from opcap.core.errors import InputError, ServiceError
from opcap.core.files import write_text
from opcap_cli.context import Context
from warehouse.archive import Archive
from warehouse.reports import write_index

_READ_AT_THE_START = ("host", "port", "schedule", "timezone", "settle_seconds")


def main(context: Context) -> int:
    home, service = context.home, context.settings.service
    _check(context)
    write_index(Archive(home))
    home.inbox.mkdir(parents=True, exist_ok=True)
    use_home(home)

    def refuse() -> None:
        raise InputError(
            f"`opcap serve` is running for {home.root} already. Stop it first, or use another --home."
        )

    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, _stop)
    log = home.prefect / "service.log"
    try:
        with (
            holding(service_lock(home), refuse),
            start_server(home, service.host, service.port, temporary=False) as server,
        ):
            write_text(settings_file(home), service.model_dump_json())
            write_text(address_file(home), server.api_url)
            context.progress("Starting the Prefect server")
            _check_schedule(service)
            server.wait_until_ready()
            with child("flows.service_process", [str(home.root), service.model_dump_json()], log) as runner:
                _relay(context, server, runner, log)
    except KeyboardInterrupt:
        context.progress("Stopped.")
    return 0


def _check(context: Context) -> None:
    if context.args.config or any(not item.startswith("service.") for item in context.args.set):
        raise InputError(
            f"Each run of the service reads {context.home.config} afresh. Put the settings there."
        )
    for key in (item.partition("=")[0].strip() for item in context.args.set):
        if key.removeprefix("service.") not in _READ_AT_THE_START:
            context.progress(f"--set {key} has no effect: each run reads it from {context.home.config}.")
    if os.environ.get("PREFECT_API_URL"):
        raise InputError(
            "PREFECT_API_URL is set, so runs would go to that server and not to the one `opcap serve` "
            "starts. Unset it, or deploy to that server with the prefect.yaml that `opcap init` writes."
        )
    host = context.settings.service.host
    if host not in (LOOPBACK, "localhost") and not os.environ.get("PREFECT_SERVER_API_AUTH_STRING"):
        raise InputError(
            f"service.host = {host!r} would let anyone who reaches it run code on this machine. Set both "
            "PREFECT_SERVER_API_AUTH_STRING and PREFECT_API_AUTH_STRING to the same user:password first."
        )


def _check_schedule(service: ServiceSettings) -> None:
    """Prefect may only be imported once the environment points it at the home."""
    from prefect.client.schemas.schedules import CronSchedule

    try:
        CronSchedule.model_validate({"cron": service.schedule, "timezone": service.timezone})
    except ValueError as error:
        raise InputError(
            f"service.schedule = {service.schedule!r} in service.timezone = {service.timezone!r} is no "
            "schedule. "
            'Give five cron fields, as in "0 6 5 * *", and a zone such as "Europe/Madrid".'
        ) from error


def _relay(context: Context, server: Server, runner: "subprocess.Popen[bytes]", log: Path) -> None:
    """Pass the watcher's news on for as long as both children live. Its first news means that all is up."""
    address = server.api_url.removesuffix("/api")
    is_up = False
    with log.open(encoding="utf-8", errors="replace") as lines:
        while runner.poll() is None and server.process and server.process.poll() is None:
            for line in lines.readlines():
                if line.startswith(NEWS):
                    if not is_up:
                        answer = {"ui": address, "api": server.api_url, "inbox": context.home.inbox}
                        context.emit(answer, [f"Prefect UI: {address}", f"All reports: {address}/reports/"])
                        is_up = True
                    context.progress(line.removeprefix(NEWS).rstrip())
            time.sleep(0.3)
    part, its_log = ("Prefect server", server.log) if runner.poll() is None else ("runner", log)
    raise ServiceError(f"The {part} ended unexpectedly. See {its_log}, then start `opcap serve` again.")


def _stop(number: int, frame: FrameType | None) -> None:
    """A second signal must not cut short the stopping of the children."""
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.SIG_IGN)
    raise KeyboardInterrupt
