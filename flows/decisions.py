"""The decisions as flows, so that each can be started from the Prefect UI."""

import datetime as dt
import logging
from collections.abc import Callable
from typing import Any, cast

from prefect import State, flow
from prefect.states import Completed

from flows import signing
from flows.flow_runs import archived_id
from flows.forms import Hidden
from flows.links import index_link
from flows.locks import holding, run_lock
from flows.notifying import announce_failure, notify
from flows.overriding import losses_of, settings_of
from flows.showing import show_standing
from flows.states import failure, name_run
from opcap.assessment.document_types import Origin
from opcap.assessment.history import Provenance
from opcap.assessment.run import Run, new_run_id
from opcap.config.loading import existing_home, load_settings
from opcap.core.errors import OpcapError
from opcap.home.folders import Home
from tasks.stage import say
from warehouse import deciding, pending
from warehouse.archive import Archive

_HOOKS: dict[str, Any] = {"on_failure": [announce_failure, notify], "on_crashed": [notify]}


@flow(name="opcap-approve", persist_result=False, **_HOOKS)
def approve_run(run: str, by: str, reason: str | None = "", home: Hidden[str | None] = None) -> State[Any]:
    """Make a completed run the official figure of its as-of month.

    Args:
        run: The run's id, from its tags or its report; its id in Prefect; or "latest".
        by: Your name, for the record.
        reason: Why, for the record. It is needed for a trial, and to replace an official figure.
    """

    def approve(place: Home) -> signing.Outcome:
        return signing.approve(
            place, archived_id(run), by, reason, load_settings(place).service.four_eyes, _waiting
        )

    return _decided(home, approve)


@flow(name="opcap-withdraw", persist_result=False, **_HOOKS)
def withdraw_run(run: str, by: str, reason: str, home: Hidden[str | None] = None) -> State[Any]:
    """Take a run, and the extract that it accepted, out of the history. Nothing is deleted.

    Args:
        run: The run's id, from its tags or its report; its id in Prefect; or "latest".
        by: Your name, for the record.
        reason: Why, for the record.
    """
    return _decided(home, lambda place: signing.withdraw(place, archived_id(run), by, reason, _waiting))


@flow(name="opcap-override", persist_result=False, **_HOOKS)
def override_run(
    run: str, by: str, reason: str, home: Hidden[str | None] = None, run_id: Hidden[str | None] = None
) -> State[Any]:
    """Run a stopped run's extract again, past the checks that stopped it. Any other check can still stop it.

    Args:
        run: The stopped run's id, from its tags or its report; its id in Prefect; or "latest".
        by: Your name, for the record.
        reason: Why the extract is right although it failed those checks, for the record.
        run_id: The id to archive the new run under; by default a new one.
    """
    # The gates are slow to import, and the other flows need none.
    from flows.execution import execute, unused_run_id

    try:
        archive = Archive(existing_home(home))
        stopped = archive.find(archived_id(run))
        with holding(run_lock(archive.home), _waiting):
            pending.stage_interrupted(archive.home)
            run_id = unused_run_id(run_id or new_run_id(), archive)
            decision = deciding.override(archive, stopped.run_id, by, reason, run_id)
            (files, ticket), settings = losses_of(archive, stopped), settings_of(archive, stopped)
            for warning in signing.record(archive.home, archive.ledger(), decision)[1]:
                say(warning, logging.WARNING, aloud=True)
            provenance = Provenance(started_by=decision.decided_by)
            rerun = Run(run_id, cast(Origin, stopped.origin), settings, stopped.ticket, provenance=provenance)
            return execute(archive.home, rerun, files, ticket)
    except OpcapError as error:
        name_run(str(error))
        return failure(error)


@flow(name="opcap-freeze", persist_result=False, **_HOOKS)
def freeze_run(
    run: str, by: str, reason: str, until: dt.date | None = None, home: Hidden[str | None] = None
) -> State[Any]:
    """Have later runs use this run's model, and test new losses against it.

    Args:
        run: The run's id, from its tags or its report; its id in Prefect; or "latest".
        by: Your name, for the record.
        reason: Why, for the record.
        until: After this day, runs call for a recalibration.
    """

    def freeze(place: Home) -> signing.Outcome:
        four_eyes = load_settings(place).service.four_eyes
        return signing.freeze(place, archived_id(run), by, reason, until, four_eyes, _waiting)

    return _decided(home, freeze)


@flow(name="opcap-unfreeze", persist_result=False, **_HOOKS)
def unfreeze_run(by: str, reason: str, home: Hidden[str | None] = None) -> State[Any]:
    """Have later runs fit their own model again.

    Args:
        by: Your name, for the record.
        reason: Why, for the record.
    """
    return _decided(home, lambda place: signing.unfreeze(place, by, reason, _waiting))


def _decided(home: str | None, decide: Callable[[Home], signing.Outcome]) -> State[Any]:
    try:
        outcome = decide(place := existing_home(home))
    except OpcapError as error:
        name_run(str(error))
        return failure(error)
    name_run(outcome.message)
    show_standing(place)
    for line in (outcome.message, *outcome.notes, f"All runs: {index_link(place)}"):
        say(line)
    for warning in outcome.warnings:
        say(warning, logging.WARNING)
    return Completed(message=" ".join([outcome.message, *outcome.notes, *outcome.warnings]))


def _waiting() -> None:
    say("Waiting for the run in progress to finish")
