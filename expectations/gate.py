"""Running a gate: its checks become Great Expectations suites, and their results become plain findings."""

import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import great_expectations as gx
import numpy as np
import pandas as pd
from great_expectations.data_context.types.base import ProgressBarsConfig
from great_expectations.expectations.metadata_types import FailureSeverity
from numpy.typing import ArrayLike

from opcap.assessment.gates import CheckResult
from opcap.core.notes import Note

Level = Literal["stop", "major", "warning"]
#: The bounds of every range, so that an infinite value fails a check that states only one of them.
LARGEST = 1e300
#: Great Expectations keeps its current context in a global.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, eq=False)
class Check:
    """Expects every one of `values` between the bounds, inclusive. NaN fails; no values at all pass."""

    code: str
    #: What holds when the check passes.
    title: str
    level: Level
    values: ArrayLike
    #: What is wrong and what to do, when it fails. `{count}` stands for the number of values out of bounds.
    problem: str
    at_least: float = -LARGEST
    at_most: float = LARGEST


def none_noted(code: str, title: str, notes: Iterable[Note], *codes: str) -> Check:
    """Warns, in the library's own words, when it left a note with one of these codes."""
    found = [note for note in notes if note.code in codes]
    level: Level = "major" if any(note.level == "major" for note in found) else "warning"
    return Check(code, title, level, len(found), "\n".join(dict.fromkeys(n.text for n in found)), at_most=0)


def run_gate(gate: str, checks: Sequence[Check]) -> list[CheckResult]:
    # GE skips missing values in a range check, so they are made infinite first.
    columns = {check.code: np.atleast_1d(np.asarray(check.values, dtype=float)) for check in checks}
    columns = {code: np.where(np.isnan(values), np.inf, values) for code, values in columns.items()}
    failures: dict[str, int | str] = {}
    for length in {len(values) for values in columns.values()}:
        suite = [check for check in checks if len(columns[check.code]) == length]
        failures |= _validate(gate, suite, pd.DataFrame({check.code: columns[check.code] for check in suite}))
    return [_result(gate, check, failures) for check in checks]


def _validate(gate: str, checks: Sequence[Check], table: pd.DataFrame) -> dict[str, int | str]:
    """For each check that failed: how many values were out of bounds, or why it could not be made."""
    with _ONE_AT_A_TIME:
        context = gx.get_context(mode="ephemeral")
        context.variables.progress_bars = ProgressBarsConfig(globally=False)
        asset = context.data_sources.add_pandas(gate).add_dataframe_asset(gate)
        batch = asset.add_batch_definition_whole_dataframe(gate).get_batch({"dataframe": table})
        suite = gx.ExpectationSuite(gate, [_expectation(check) for check in checks])
        validation = batch.validate(suite, result_format="BASIC")
    failures: dict[str, int | str] = {check.code: "it gave no result" for check in checks}
    for result in validation.results:
        code = result.expectation_config.kwargs["column"] if result.expectation_config else ""
        if "unexpected_count" not in result.result:
            failures[code] = _exception_message(result.exception_info or {})
        elif result.success:
            del failures[code]
        else:
            failures[code] = int(result.result["unexpected_count"])
    return failures


def _expectation(check: Check) -> gx.expectations.Expectation:
    return gx.expectations.ExpectColumnValuesToBeBetween(
        column=check.code,
        min_value=float(check.at_least),
        max_value=float(check.at_most),
        severity=FailureSeverity.CRITICAL if check.level == "stop" else FailureSeverity.WARNING,
        description=check.title,
    )


def _exception_message(info: Mapping) -> str:
    """The details stand at the top, or under the name of each metric that raised."""
    details = [info] if "exception_message" in info else info.values()
    return "; ".join(str(each["exception_message"]) for each in details)


def _result(gate: str, check: Check, failures: Mapping[str, int | str]) -> CheckResult:
    failure = failures.get(check.code)
    if failure is None:
        return CheckResult(gate, check.code, check.title, "passed", None, is_major=False)
    if isinstance(failure, str):
        message = f'The check "{check.title}" could not be made: {failure}. Please report this.'
        return CheckResult(gate, check.code, check.title, "stopped", message, is_major=True)
    message = check.problem.replace("{count}", f"{failure:,}", 1)
    outcome: Literal["stopped", "warned"] = "stopped" if check.level == "stop" else "warned"
    return CheckResult(gate, check.code, check.title, outcome, message, is_major=check.level != "warning")
