"""Running a gate in Great Expectations: its checks become suites on their tables."""

import threading
from collections.abc import Mapping, Sequence
from typing import Any

import great_expectations as gx
import pandas as pd
from great_expectations.data_context.types.base import ProgressBarsConfig
from great_expectations.expectations.expectation_configuration import ExpectationConfiguration
from great_expectations.expectations.metadata_types import FailureSeverity

from expectations.team import HAS_ROWS, team_checks
from opcap.assessment.gates.checks import Check, CheckResult, Gate, result_of
from opcap.assessment.gates.rules import SAMPLE_ROWS, Rule, Verdict
from opcap.config.team_suites import TEAM, TeamSuites

#: Great Expectations keeps its current context in a global.
_ONE_AT_A_TIME = threading.Lock()
_WITH_SAMPLES: Any = {"result_format": "SUMMARY", "partial_unexpected_count": SAMPLE_ROWS}


def run_gate(gate: Gate, suites: TeamSuites | None = None) -> list[CheckResult]:
    """The results of the gate's own checks, and then of the team's suite for it."""
    checks = [*gate.checks, *(team_checks(gate, suites) if suites else ())]
    with _ONE_AT_A_TIME:
        context = gx.get_context(mode="ephemeral")
        context.variables.progress_bars = ProgressBarsConfig(globally=False)
        asset = context.data_sources.add_pandas(gate.name).add_dataframe_asset(gate.name)
        whole_table = asset.add_batch_definition_whole_dataframe(gate.name)
        verdicts: dict[str, Verdict] = {}
        for table in {id(check.table): check.table for check in checks}.values():
            batch = whole_table.get_batch({"dataframe": table.reset_index(drop=True)})
            verdicts |= _validate(batch, gate.name, [check for check in checks if check.table is table])
    unanswered = Verdict(False, error="it gave no result. Please report this.")
    results = [
        result_of(
            gate.name, check, [verdicts.get(_tag(check, at), unanswered) for at in range(len(check.rules))]
        )
        for check in checks
    ]
    return [
        each
        for each in results
        if not (each.code.startswith(TEAM) and each.code.endswith(HAS_ROWS) and each.outcome == "passed")
    ]


def _validate(batch: Any, name: str, checks: Sequence[Check]) -> dict[str, Verdict]:
    expectations = [_expectation(check, at, rule) for check in checks for at, rule in enumerate(check.rules)]
    validation = batch.validate(gx.ExpectationSuite(name, expectations), result_format=_WITH_SAMPLES)
    return {result.expectation_config.meta["rule"]: _verdict(result) for result in validation.results}


def _tag(check: Check, position: int) -> str:
    return f"{check.code} {position}"


def _expectation(check: Check, position: int, rule: Rule) -> gx.expectations.Expectation:
    return ExpectationConfiguration(
        rule.kind,
        dict(rule.arguments),
        meta={"rule": _tag(check, position)},
        description=check.title,
        severity=FailureSeverity.CRITICAL if check.level in ("fatal", "stop") else FailureSeverity.WARNING,
    ).to_domain_obj()


def _verdict(result: Any) -> Verdict:
    if error := _exception_message(result.exception_info or {}):
        return Verdict(False, error=error)
    found = result.result
    positions = [
        each for each in found.get("partial_unexpected_index_list") or () if pd.api.types.is_integer(each)
    ]
    return Verdict(
        bool(result.success),
        int(found.get("unexpected_count") or 0),
        tuple(positions[:SAMPLE_ROWS]),
        found.get("observed_value"),
    )


def _exception_message(info: Mapping[str, Any]) -> str:
    """The details stand at the top, or under the name of each metric that raised."""
    details = [info] if "exception_message" in info else info.values()
    messages = (str(each["exception_message"]) for each in details if each["raised_exception"])
    return "; ".join(dict.fromkeys(messages))
