"""Telling someone of a run that failed, stopped or crashed, through a Prefect notification block."""

import tomllib
from collections.abc import Mapping
from typing import Any

from prefect import Flow, State
from prefect.blocks.core import Block
from prefect.client.schemas.objects import FlowRun
from prefect.logging.loggers import flow_run_logger

from opcap.home.folders import Home
from tasks.stage import progress


def notify(flow: Flow[..., Any], flow_run: FlowRun, state: State[Any]) -> None:
    """A state hook."""
    if not (slug := _block_slug(flow_run.parameters)):
        return
    try:
        block: Any = Block.load(slug)
        block.notify(body=state.message or "", subject=f"opcap run {flow_run.name}: {state.name}")
    # A block may raise anything, and nothing here may hide why the run ended.
    except Exception as error:
        problem = f"No notification was sent through {slug}: {error}. Check service.notify."
        flow_run_logger(flow_run, flow).error("%s", problem)
        progress.error("%s", problem)


def _block_slug(parameters: Mapping[str, Any]) -> str | None:
    """Read without validation, since a mistake elsewhere in the settings may be why the run failed."""
    try:
        config = Home.locate(parameters.get("home")).config
        settings = parameters.get("settings") or tomllib.loads(config.read_text(encoding="utf-8-sig"))
        return settings["service"]["notify"]
    except (OSError, ValueError, LookupError, TypeError):
        return None
