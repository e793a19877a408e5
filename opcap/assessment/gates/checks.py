"""A gate's checks, and their results."""

from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import pandas as pd

from opcap.assessment.gates.rules import LARGEST, SAMPLE_ROWS, Rule, Verdict, between, decide, expect
from opcap.core.errors import GateStopped
from opcap.core.notes import Note
from opcap.core.wording import counted

GateName = Literal["extract", "adjusted", "models", "capital"]
#: What a failure does. A "major" warning stands on the report's first screen. A "stop" can be overridden for
#: one extract; after a "fatal" failure there is nothing to go on with.
Level = Literal["fatal", "stop", "major", "warning", "info"]


@dataclass(frozen=True, eq=False)
class Check:
    """Rules that one table must meet, and what to tell the reader if it does not."""

    code: str
    #: What holds when the check passes.
    title: str
    level: Level
    table: pd.DataFrame
    rules: Sequence[Rule]
    #: What is wrong and what to do. `{count}` stands for the number of failing rows, and `{finding}`
    #: for that in words, or for the value that a rule on the whole table found.
    problem: str
    #: For a team's check, a hash of its rule. An override goes by this, since the code is only its place.
    rule_digest: str | None = None


@dataclass(frozen=True, eq=False)
class Gate:
    """The checks between two stages."""

    name: GateName
    checks: Sequence[Check]
    #: Gives the table that a team's own suite sees. It is only made if there is such a suite.
    team_table: Callable[[], pd.DataFrame] | None = None


@dataclass(frozen=True)
class CheckResult:
    """The result of one check."""

    gate: str
    code: str
    #: What holds when the check passes.
    title: str
    outcome: Literal["passed", "warned", "stopped", "overridden"]
    #: What is wrong and what to do; None when it passed.
    message: str | None
    is_major: bool
    #: The Great Expectations types of its rules.
    expectations: tuple[str, ...] = ()
    #: The first few rows that fail, each with its file and row number.
    rows: tuple[str, ...] = ()
    can_be_overridden: bool = False
    #: A failure that is shown among the remarks, and not as a warning.
    is_remark: bool = False
    rule_digest: str | None = None


def figure_check(
    code: str,
    title: str,
    level: Level,
    value: float,
    problem: str,
    *,
    at_least: float = -LARGEST,
    at_most: float = LARGEST,
) -> Check:
    """A check of one figure, such as the window's length, that no table of rows holds."""
    return Check(
        code, title, level, pd.DataFrame({code: [float(value)]}), between(code, at_least, at_most), problem
    )


def none_noted(code: str, title: str, notes: Iterable[Note], *codes: str) -> Check:
    """Warns, in the library's own words, when it left a note with one of these codes."""
    table = pd.DataFrame([vars(note) for note in notes], columns=["code", "text", "level"], dtype=object)
    found = table[table["code"].isin(codes)]
    return Check(
        code,
        title,
        "major" if (found["level"] == "major").any() else "warning",
        table,
        [expect("column_values_to_not_be_in_set", column="code", value_set=list(codes))],
        "\n".join(dict.fromkeys(found["text"])),
    )


def judge_with_pandas(gate: Gate) -> list[CheckResult]:
    """The results of opcap's own checks, without Great Expectations."""
    return [
        result_of(gate.name, check, [decide(rule, check.table) for rule in check.rules])
        for check in gate.checks
    ]


def result_of(gate: str, check: Check, verdicts: Sequence[Verdict]) -> CheckResult:
    """A check's result, from the verdict on each of its rules."""
    kinds = tuple(dict.fromkeys(rule.kind for rule in check.rules))
    passed = CheckResult(
        gate, check.code, check.title, "passed", None, False, kinds, rule_digest=check.rule_digest
    )
    failed = [pair for pair in zip(check.rules, verdicts, strict=True) if not pair[1].passed]
    if not failed:
        return passed
    if errors := [verdict.error for _, verdict in failed if verdict.error]:
        message = f'The check "{check.title}" could not be made: {errors[0]}'
        return replace(passed, outcome="stopped", message=message, is_major=True)
    rows = tuple(row for rule, verdict in failed for row in _sample_rows(check.table, rule, verdict))[
        :SAMPLE_ROWS
    ]
    count, observed = sum(verdict.failing for _, verdict in failed), failed[0][1].observed
    finding = f"{counted(count, 'row')} of {len(check.table):,}" if count else f"it found {observed}"[:200]
    message = check.problem.replace("{count}", f"{count:,}", 1).replace("{finding}", finding, 1)
    return replace(
        passed,
        outcome="stopped" if check.level in ("fatal", "stop") else "warned",
        message=f"{message} {'For example' if count > len(rows) else 'See'}: {'; '.join(rows)}."
        if rows
        else message,
        is_major=check.level not in ("warning", "info"),
        is_remark=check.level == "info",
        rows=rows,
        can_be_overridden=check.level == "stop",
    )


def overriding(results: Iterable[CheckResult], codes: Container[str]) -> list[CheckResult]:
    """The results, with the stops let through whose code, or whose rule's digest, is among these."""
    return [
        replace(each, outcome="overridden")
        if each.can_be_overridden and (each.code in codes or (each.rule_digest or each.code) in codes)
        else each
        for each in results
    ]


def has_passed(results: Sequence[CheckResult]) -> bool:
    return all(result.outcome != "stopped" for result in results)


def raise_if_stopped(results: Sequence[CheckResult]) -> None:
    if stops := [result for result in results if result.outcome == "stopped"]:
        raise GateStopped(
            f"Stopped at the {stops[0].gate} gate. " + "\n".join(str(stop.message) for stop in stops)
        )


def _sample_rows(table: pd.DataFrame, rule: Rule, verdict: Verdict) -> list[str]:
    """Each as "losses.csv row 7 (amount 12.5)", or as a cell's name in a table of cells."""
    named = [rule.arguments.get(key) for key in ("column", "column_A", "column_B")]
    shown = (
        ["finding"] if "finding" in table else [*filter(None, named), *rule.arguments.get("column_list", ())]
    )
    samples = []
    for row in table.iloc[list(verdict.positions)].to_dict("records"):
        values = ", ".join(_cell_text(name, row[name]) for name in shown)
        if "file" in row and "row" in row:
            samples.append(f"{row['file']} row {row['row']} ({values})")
        elif "business_line" in row and "event_type" in row:
            samples.append(f"{row['business_line']} / {row['event_type']} ({values})")
    return samples


def _cell_text(name: str, value: object) -> str:
    if pd.isna(value):
        return f"{name} blank"
    text = f"{value:,.12g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")
    return text[:120] if name == "finding" else f"{name} {text[:60]}"
