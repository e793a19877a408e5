"""What the commands that record a decision share."""

from dataclasses import asdict

from flows.signing import Outcome
from opcap.config.loading import load_settings
from opcap_cli.context import Context
from opcap_cli.text import bullets

WAITING = "Waiting for the run in progress to finish"


def needs_four_eyes(context: Context) -> bool:
    """A flag can ask for four eyes, but cannot switch off the home's own rule."""
    return context.settings.service.four_eyes or load_settings(context.home).service.four_eyes


def show_outcome(context: Context, outcome: Outcome) -> None:
    context.emit(
        {
            **asdict(outcome.run),
            "message": outcome.message,
            "decision": outcome.decision,
            "warnings": outcome.warnings,
            "notes": outcome.notes,
        },
        [outcome.message, *outcome.notes, *bullets("Warnings", outcome.warnings)],
    )
