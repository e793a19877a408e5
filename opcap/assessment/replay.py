"""Making an archived run again, and comparing its figures with the archived ones."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sized
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from opcap.assessment import pipeline
from opcap.assessment.corrections import CORRECTIONS, Correction
from opcap.assessment.document_types import Document
from opcap.assessment.finished import FinishedRun
from opcap.assessment.gates.checks import Gate
from opcap.assessment.gates.tables import extract_rows
from opcap.assessment.run import Run
from opcap.config.team_suites import TEAM, TeamSuites
from opcap.core.notes import Note
from opcap.report.sections import result_keys

#: On another processor a figure agrees to this share of its size. An estimate of a numerical error is itself
#: a difference of nearly equal numbers, and keeps fewer digits.
_ROUNDING, _ROUNDING_OF_ERRORS = 1e-5, 1e-2
_ERROR_ESTIMATE = re.compile(r"(^|[._])error$|\.agreement\.checks")
_ONLY_ROUNDING = (
    "Some figures agree to five digits and not to the last bit. Another type of processor, or other "
    "versions of the numerical libraries, give such differences."
)
#: "rounding" and "corrected" both leave no difference unexplained.
Verdict = Literal["identical", "rounding", "corrected", "different"]


@dataclass(frozen=True)
class Difference:
    figure: str
    archived: float | None
    replayed: float | None


@dataclass(frozen=True)
class Replay:
    run_id: str
    identical: bool
    figures: int
    differing: int
    #: The first few; those that no correction explains come first.
    differences: tuple[Difference, ...]
    changed_versions: tuple[str, ...]
    #: Why figures differ that an earlier release got wrong, and how many differ by neither that nor rounding.
    corrections: tuple[str, ...]
    unexplained: int
    notes: tuple[str, ...]
    verdict: Verdict = "identical"


class _EveryCode:
    def __contains__(self, code: object) -> bool:
        return True


def replayed(original: FinishedRun, previous: FinishedRun | None, runner: pipeline.Runner) -> Run:
    """The run again, from what the archive holds. It completed then, so no limit stops it now."""
    run = Run(
        original.run_id,
        original.document["origin"],
        original.settings,
        started_at=dt.datetime.fromisoformat(original.document["started_at"]),
        previous=previous,
        overridden=_EveryCode(),
        format=original.format,
        inputs=original.inputs,
        notes=_corrected_before(previous),
    )
    run, error = pipeline.follow(run, _steps(run, original, runner))
    if error:
        raise error
    return run


def _corrected_before(previous: FinishedRun | None) -> tuple[Note, ...]:
    """A note if a correction changes the losses of the run that this one is compared with."""
    codes = {each.note for each in CORRECTIONS if each.note and previous and previous.format <= each.format}
    if not previous or not codes or not any(note.code in codes for note in previous.book().notes):
        return ()
    return (Note("previous_run_corrected", f"The losses of run {previous.run_id} are corrected.", "info"),)


def _steps(run: Run, original: FinishedRun, runner: pipeline.Runner) -> Iterator[Run]:
    """The files are not read again, so of the extract gate only the team's suite is left to run."""
    inputs = original.inputs

    def arrived_rows() -> pd.DataFrame:
        rows = extract_rows(inputs.extract)
        return rows[rows["file"].isin(original.document["details"]["arrived_files"])]

    if inputs.get(TeamSuites):
        run = yield from pipeline.judged(run, runner, Gate("extract", [], arrived_rows))
    yield from pipeline.to_capital(run, runner, inputs)


def compare_replay(archived: Document, again: Document, archived_tables: Any, replayed_tables: Any) -> Replay:
    """Two run documents, and the warehouse rows that go with each. Only running times may differ."""
    before, after = _figures(archived, archived_tables), _figures(again, replayed_tables)
    sizes: dict[str, float] = defaultdict(float)
    for name, value in before.items():
        sizes[_curve(name)] = max(sizes[_curve(name)], abs(value or 0))
    may_round, in_document = _may_round_otherwise(archived, again), set(_figures(archived, {}).values())
    notes: dict[str, None] = {}
    corrected: dict[Difference, list[Correction]] = {}
    rounded, unexplained = list[Difference](), list[Difference]()
    # Figures that a later release adds are no difference; one that is gone is.
    for name in (name for name in before if after.get(name) != before[name]):
        each, size = Difference(name, before[name], after.get(name)), sizes[_curve(name)]
        reasons = [correction for correction in CORRECTIONS if correction.covers(archived, again, name)]
        precision = _ROUNDING_OF_ERRORS if _ERROR_ESTIMATE.search(name) else _ROUNDING
        if name.startswith("warehouse.") and each.archived not in in_document:
            unexplained.append(each)  # The table disagrees with the run's own document.
        elif close := [reason for reason in reasons if _is_within(each, reason.precision, size)]:
            notes[close[0].text] = None
        elif may_round and _is_within(each, precision, size):
            rounded.append(each)
            notes[_ONLY_ROUNDING] = None
        elif wrong := [reason for reason in reasons if reason.precision is None]:
            corrected[each] = wrong
        else:
            unexplained.append(each)
    found: dict[Verdict, Sized] = {"different": unexplained, "corrected": corrected, "rounding": rounded}
    differences = (*unexplained, *corrected, *rounded)
    old, new = archived["details"]["versions"], again["details"]["versions"]
    return Replay(
        run_id=archived["run_id"],
        identical=not differences,
        figures=len(before),
        differing=len(differences),
        differences=differences[:20],
        changed_versions=tuple(
            f"{name} {old[name]} is now {new.get(name)}" for name in old if old[name] != new.get(name)
        ),
        corrections=tuple(dict.fromkeys(reason.text for reasons in corrected.values() for reason in reasons)),
        unexplained=len(unexplained),
        notes=tuple(notes),
        verdict=next((verdict for verdict in found if found[verdict]), "identical"),
    )


def _may_round_otherwise(archived: Document, again: Document) -> bool:
    """With the same processor and the same versions, the same arithmetic gives the same bits."""
    old, new = archived["details"], again["details"]
    return (
        "processor" not in old
        or old["processor"] != new.get("processor")
        or old["versions"] != new["versions"]
    )


def _figures(document: Document, tables: Any) -> dict[str, float | None]:
    return dict(_numbers(_computed(document, tables), ""))


def _curve(figure: str) -> str:
    return re.sub(r"\[\d+\]$", "", figure)


def _is_within(difference: Difference, precision: float | None, size: float) -> bool:
    if precision is None or difference.archived is None or difference.replayed is None:
        return False
    return abs(difference.archived - difference.replayed) <= precision * size


def _computed(document: Mapping[str, Any], tables: Mapping[str, list[Any]]) -> dict[str, Any]:
    details = document["details"]
    stored = {"warehouse": tables, "warehouse_rows": {name: len(rows) for name, rows in tables.items()}}
    results = {name: details.get(name) for name in (*result_keys(document), "statistics", "fit", "cell_fits")}
    team = {
        each["code"]: int(each["outcome"] == "passed")
        for each in details["gates"]
        if each["code"].startswith(TEAM)
    }
    return (
        {name: document[name] for name in ("entity", "cells", "data")} | results | stored | {"passed": team}
    )


def _numbers(value: Any, name: str) -> Iterator[tuple[str, float | None]]:
    if isinstance(value, dict):
        for key, item in value.items():
            if key != "seconds":
                yield from _numbers(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _numbers(item, f"{name}[{index}]")
    elif value is None or isinstance(value, int | float):
        yield name, value
