"""The gates as stages. A gate that stops the run fails its task, and is never retried."""

import logging
from collections.abc import Sequence
from typing import Any

from prefect.futures import PrefectFuture

from expectations.gate import Check, run_gate
from opcap.assessment.gates import raise_if_stopped
from opcap.assessment.record import RunRecord
from tasks import artifacts
from tasks.stage import say, stage


def gate(
    record: RunRecord, name: str, checks: Sequence[Check], *earlier: PrefectFuture[Any]
) -> PrefectFuture[None]:
    """Make the checks and record the results, or raise `GateStopped`. Later stages follow the answer."""

    @stage(f"Gate: {name}")
    def check() -> None:
        results = run_gate(name, checks)
        record.gates.extend(results)
        for result in results:
            if result.outcome == "warned":
                say(str(result.message), logging.WARNING)
        artifacts.publish_gate(name, results)
        raise_if_stopped(results)

    passed = check.after(*earlier)()
    passed.result()
    return passed
