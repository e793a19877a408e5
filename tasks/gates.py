"""The four gates as tasks. A gate that stops the run fails its task, and is never retried."""

import logging
from collections.abc import Callable, Sequence

from prefect.futures import PrefectFuture

from expectations.gate import Check, run_gate
from opcap.gates import raise_if_stopped
from opcap.record import RunRecord
from tasks import artifacts
from tasks.stage import say, stage


def gate(
    record: RunRecord, name: str, checks: Callable[..., Sequence[Check]], *subjects: object
) -> PrefectFuture[None]:
    """Check the subjects and record the results, or raise `GateStopped`. Later stages wait for the answer."""

    @stage(f"Gate: {name}")
    def check(subjects: tuple[object, ...]) -> None:
        results = run_gate(name, checks(*subjects))
        record.gates.extend(results)
        for result in results:
            if result.outcome == "warned":
                say(str(result.message), logging.WARNING)
        artifacts.publish_gate(name, results)
        raise_if_stopped(results)

    passed = check.submit(subjects)
    passed.result()
    return passed
