"""What a gate found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from opcap.core.errors import GateStopped


@dataclass(frozen=True)
class CheckResult:
    gate: str
    code: str
    #: What holds when the check passes.
    title: str
    outcome: Literal["passed", "warned", "stopped"]
    #: What is wrong and what to do; None when it passed.
    message: str | None
    is_major: bool


def has_passed(results: Sequence[CheckResult]) -> bool:
    return all(result.outcome != "stopped" for result in results)


def raise_if_stopped(results: Sequence[CheckResult]) -> None:
    if stops := [result for result in results if result.outcome == "stopped"]:
        raise GateStopped(
            f"Stopped at the {stops[0].gate} gate. " + "\n".join(str(stop.message) for stop in stops)
        )
