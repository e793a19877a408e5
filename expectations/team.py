"""A team's own suites, in Great Expectations' JSON, as checks of a gate."""

import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd
from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

from opcap.assessment.gates.checks import Check, Gate, Level
from opcap.assessment.gates.rules import Rule
from opcap.config.team_suites import TEAM, TeamSuites
from opcap.core.errors import InputError
from opcap.core.wording import listed

#: The end of the code of the check that a row condition picks some rows. It is listed only if it fails.
HAS_ROWS = "_has_rows"
_LEVELS: dict[str, Level] = {"critical": "stop", "warning": "warning", "info": "info"}
_COLUMN_ARGUMENTS = ("column", "column_A", "column_B")


def team_checks(gate: Gate, suites: TeamSuites) -> list[Check]:
    """One check for each expectation in the team's suite for this gate.

    Every suite is read, so that a broken one for a later gate is refused before any work is done.
    """
    read = {name: _expectations(f"expectations/{name}.json", text) for name, text in suites.texts.items()}
    if not read.get(gate.name) or gate.team_table is None:
        return []
    table, checks = _with_plain_labels(gate.team_table(), read[gate.name]), []
    for number, stated in enumerate(read[gate.name], start=1):
        place, rule = f"expectations/{gate.name}.json, expectation {number}", Rule(stated.type, stated.kwargs)
        title = stated.description or _described(rule)
        if absent := [name for name in _columns(stated) if name not in table]:
            rule = Rule("expect_column_to_exist", {"column": absent[0]})
            problem = (
                f'The team\'s check "{title}" ({place}) needs a column "{absent[0]}". At this gate there '
                "are: "
                f"{listed(map(str, table), 40)}. Correct the suite or the extract."
            )
        else:
            rule = _with_times(rule, table)
            problem = f'The team\'s check "{title}" ({place}) failed: {{finding}}.'
        level = _LEVELS[stated.severity.value]
        code = f"{TEAM}{gate.name}_{number}"
        checks.append(Check(code, title, level, table, [rule], problem, _digest(gate.name, stated)))
        if stated.kwargs.get("row_condition") and not absent:
            checks.append(_has_rows(code, f'"{title}" ({place})', stated, table))
    return checks


def _digest(gate: str, stated: ExpectationConfiguration) -> str:
    rule = json.dumps([gate, stated.type, stated.to_json_dict()["kwargs"]], sort_keys=True)
    return hashlib.sha256(rule.encode()).hexdigest()[:16]


def _has_rows(code: str, name: str, stated: ExpectationConfiguration, table: pd.DataFrame) -> Check:
    """An expectation passes on no rows, so one whose row condition picks none gets a warning."""
    condition = {
        key: stated.kwargs[key] for key in ("row_condition", "condition_parser") if key in stated.kwargs
    }
    labels = [
        f" The {column} is one of: {listed(map(str, table[column].dropna().unique()), 12)}."
        for column in table
        if str(column) in str(condition) and table[column].dtype in ("category", "str")
    ]
    return Check(
        f"{code}{HAS_ROWS}",
        f"The row condition of {name} picks some rows",
        "warning",
        table,
        [Rule("expect_table_row_count_to_be_between", {"min_value": 1, **condition})],
        f"The team's check {name} tested nothing: no row meets its condition. A suite sees the labels in "
        f"Basel's spelling, which may not be the file's.{''.join(labels)}",
    )


def _columns(stated: ExpectationConfiguration) -> list[str]:
    return [*filter(None, map(stated.kwargs.get, _COLUMN_ARGUMENTS)), *stated.kwargs.get("column_list", ())]


def _with_plain_labels(table: pd.DataFrame, expectations: list[ExpectationConfiguration]) -> pd.DataFrame:
    """Labels are kept as categories to save memory, but a suite expects text."""
    named = {name for stated in expectations for name in _columns(stated)}
    return table.astype({name: "str" for name in table.select_dtypes("category") if name in named})


def _with_times(rule: Rule, table: pd.DataFrame) -> Rule:
    """Great Expectations cannot compare a column of dates with a bound that has no time of day."""
    if (column := rule.arguments.get("column")) is None or table[column].dtype.kind != "M":
        return rule
    bounds = {name: rule.arguments.get(name) for name in ("min_value", "max_value")}
    days = {name: day for name, day in bounds.items() if re.fullmatch(r"\d{4}-\d\d-\d\d", str(day))}
    return Rule(rule.kind, {**rule.arguments, **{name: f"{day}T00:00:00" for name, day in days.items()}})


def _expectations(name: str, text: str) -> list[ExpectationConfiguration]:
    """Each is built once here, since Great Expectations would drop a broken one and only log that."""
    try:
        suite = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}. Correct it or move it away.") from None
    if not isinstance(suite, dict) or not isinstance(suite.get("expectations"), list):
        raise InputError(
            f'{name} is not a suite: it has no list of "expectations". `opcap init` writes an example.'
        )
    read = []
    for number, stated in enumerate(suite["expectations"], start=1):
        try:
            read.append(_configuration(stated, suite.get("suite_parameters")))
        # Which error a malformed expectation raises depends on what is wrong with it.
        except Exception as error:
            reason = " ".join(str(error).split()).rstrip(".")
            raise InputError(f"{name}, expectation {number}, cannot be used: {reason}. Correct it.") from None
    return read


def _configuration(stated: Any, parameters: Mapping[str, Any] | None) -> ExpectationConfiguration:
    if not isinstance(stated, dict) or not isinstance(stated.get("type"), str):
        raise ValueError('it must be an object with a "type", such as "expect_column_values_to_not_be_null"')
    configuration = ExpectationConfiguration(**{"kwargs": {}, **stated, "id": None})
    configuration.process_suite_parameters(dict(parameters or {}))
    configuration.to_domain_obj()
    return configuration


def _described(rule: Rule) -> str:
    arguments = ", ".join(f"{name} {value}"[:80] for name, value in rule.arguments.items())
    return f"{rule.kind.replace('_', ' ')}: {arguments}"
