"""Telling people what happened, through the Prefect notification block that `service.notify` names."""

import contextlib
import textwrap
import tomllib
from collections.abc import Mapping
from typing import Any

from prefect import Flow, State, get_client
from prefect.blocks.core import Block
from prefect.client.schemas.objects import FlowRun
from prefect.events import emit_event
from prefect.logging.loggers import flow_run_logger

from flows.links import page_link, report_link
from flows.states import RUN_ID_LABEL
from opcap.config.loading import load_settings
from opcap.config.service import ServiceSettings
from opcap.core.errors import OpcapError, ServiceError
from opcap.core.files import write_text
from opcap.forward.projection.limits import news_since
from opcap.home.folders import Home
from opcap.report.summary import Headline
from tasks.stage import progress
from warehouse.archive import Archive

#: A completed run with one of these notes is always notified, under these words.
_ALARMS = {
    "capital_steady": "large move",
    "suspect_loss": "suspect loss",
    "source_failed": "source failed",
    "recalibration_due": "recalibration due",
    "frozen_model_withdrawn": "frozen model withdrawn",
    "limit_breached": "limit breached",
    "limit_warning": "limit nearly used",
}
_OF_LIMITS = {"limit_breached", "limit_warning"}


def send(home: Home, subject: str, body: str, slug: str | None = None) -> None:
    """Send a notification, if a block is named. Raises `ServiceError` if the block fails."""
    if not (slug := slug or block_slug(home)):
        return
    try:
        block: Any = Block.load(slug)
        # Otherwise a block only logs that its message was refused.
        with block.raise_on_failure():
            block.notify(body=body, subject=textwrap.shorten(f"opcap: {subject}", 78, placeholder=" …"))
    # A block may raise anything, and its words may hold the address of a webhook, which is a secret.
    except Exception as error:
        cause = "there is no such block" if isinstance(error, ValueError) else type(error).__name__
        raise ServiceError(
            f"No notification was sent through {slug}: {cause}. Check service.notify."
        ) from None


def block_slug(home: Home) -> str | None:
    """`service.notify`, also when a mistake in the settings is what must be told: then the last good one."""
    memory = home.state / "notify"
    remembered = memory.read_text(encoding="utf-8") if memory.exists() else ""
    try:
        slug = load_settings(home).service.notify
    except OpcapError:
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            return str(tomllib.loads(home.config.read_text(encoding="utf-8-sig"))["service"]["notify"])
        return remembered or None
    if (slug or "") != remembered:
        with contextlib.suppress(OpcapError):
            write_text(memory, slug or "")
    return slug


def notify_completed(
    home: Home, flow_run: FlowRun, document: Mapping[str, Any], service: ServiceSettings
) -> None:
    """Notify of a completed run on the history, if it has an alarm or `notify_completed` is set."""
    alarms = alarms_of(home, document) if service.notify else []
    if service.notify and (alarms or service.notify_completed):
        headline = Headline.of(document)
        capital = headline.capital
        kinds = ", ".join(dict.fromkeys(_ALARMS[note["code"]] for note in alarms)) or "completed"
        lines = [f"{headline.title} {capital} as of {document['as_of']}.", *(note["text"] for note in alarms)]
        subject = f"{kinds}, {capital} as of {document['as_of']}"
        _tell(home, flow_run, subject, lines, document["run_id"], service)


def alarms_of(home: Home, document: Mapping[str, Any]) -> list[Mapping[str, str]]:
    """The notes to notify of.

    A run's notes compare its limits with last month's. Several runs can share a month, so here they are
    compared with those of the last run on the history, and a breach is told once.
    """
    details = document["details"]
    alarms = [note for note in details["notes"] if note["code"] in _ALARMS.keys() - _OF_LIMITS]
    if not details.get("limits"):
        return alarms
    earlier = None
    with contextlib.suppress(OpcapError):  # While the warehouse is locked, a repeat is better than silence.
        archive = Archive(home)
        others = (run for run in archive.ledger().usable() if run.run_id != document["run_id"])
        if last := next((run for run in others if not run.is_trial), None):
            earlier = dict[str, Any](archive.document(last.run_id)["details"]).get("limits")
    return [*alarms, *news_since(details["limits"], earlier)]


def notify(flow: Flow[..., Any] | None, flow_run: FlowRun, state: State[Any]) -> None:
    """The state hook of a run that was stopped or refused, or that failed or crashed."""
    home = Home.locate(flow_run.parameters.get("home"))
    with contextlib.suppress(Exception), get_client(sync_client=True) as client:
        flow_run = client.read_flow_run(flow_run.id)
    run_id = str(flow_run.labels.get(RUN_ID_LABEL, ""))
    what = "run" if flow is None or run_id else flow.name.removeprefix("opcap-").replace("capital", "run")
    subject = " ".join(filter(None, [what, run_id, str(state.name).lower()]))
    _tell(home, flow_run, subject, [state.message or ""], run_id, _service(home, flow_run))


def announce_failure(flow: Flow[..., Any], flow_run: FlowRun, state: State[Any]) -> None:
    """A state hook that emits the event Failed for Stopped and Refused too, so one rule catches all."""
    if state.name != "Failed":
        resource = {
            "prefect.resource.id": f"prefect.flow-run.{flow_run.id}",
            "prefect.resource.name": flow_run.name,
            "prefect.state-name": str(state.name),
            "prefect.state-type": state.type.value,
            "prefect.state-message": (state.message or "")[:500],
            "prefect.state-timestamp": state.timestamp.isoformat(),
        }
        emit_event("prefect.flow-run.Failed", resource)


def _service(home: Home, flow_run: FlowRun) -> ServiceSettings:
    """The run's own settings, if they can be read; a mistake in them may be why it failed."""
    with contextlib.suppress(ValueError, TypeError, AttributeError):
        if stated := flow_run.parameters.get("settings"):
            return ServiceSettings.model_validate(stated.get("service", {}))
        return load_settings(home).service
    return ServiceSettings(notify=block_slug(home))


def _tell(
    home: Home,
    flow_run: FlowRun,
    subject: str,
    lines: list[str],
    run_id: str | None,
    service: ServiceSettings,
) -> None:
    """Notify of a run, with its links. A failure is only logged, so that it cannot hide the outcome."""
    if not service.notify:
        return
    report = run_id and home.report(run_id).exists() and report_link(home, run_id, service.reports_url)
    facts = {"Run": run_id or flow_run.name, "Report": report, "In Prefect": page_link(home, flow_run)}
    body = "\n".join([*lines, "", *(f"{name}: {value}" for name, value in facts.items() if value)])
    try:
        send(home, subject, body, service.notify)
    except ServiceError as error:
        flow_run_logger(flow_run).error("%s", error)
        progress.error("%s", error)
