"""What `approve` and `withdraw` print."""

from dataclasses import asdict

from flows.signing import Outcome
from opcap_cli.context import Context
from opcap_cli.text import bullets

WAITING = "Waiting for the run in progress to finish"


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
