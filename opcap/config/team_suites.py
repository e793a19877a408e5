"""A team's own Great Expectations suites, as text: `GATE.json` in one folder."""

import json
from dataclasses import dataclass
from pathlib import Path

from opcap.core.errors import InputError
from opcap.home.inbox import is_unfinished
from opcap.tables.limits import MEGABYTE
from opcap.tables.record import Recorded
from opcap.tables.source import SourceFile, identify

GATES = ("extract", "adjusted", "models", "capital")
#: The start of the code of each of a team's checks.
TEAM = "team_"
_LARGEST_SUITE = 16 * MEGABYTE

_EXAMPLE = {
    "name": "Our checks of each extract",
    "notes": (
        "An example to edit. The severity critical stops the run, warning warns, and info is only shown."
    ),
    "expectations": [
        {
            "type": "expect_table_row_count_to_be_between",
            "kwargs": {"min_value": 1},
            "severity": "warning",
            "description": "The extract holds at least one loss",
        },
        {
            "type": "expect_column_values_to_be_between",
            "kwargs": {"column": "amount", "max_value": 1e15},
            "severity": "critical",
            "description": "No amount is above the largest that we can imagine",
        },
    ],
}
EXAMPLE_SUITE = {"extract.json": json.dumps(_EXAMPLE, indent=2) + "\n"}


@dataclass(frozen=True)
class TeamSuites(Recorded):
    """The suites as they were written. Great Expectations reads them when their gate is reached."""

    sources: tuple[SourceFile, ...]
    #: Each suite's JSON, by the name of its gate.
    texts: dict[str, str]


def read_suites(folder: Path) -> TeamSuites:
    """Every JSON file in the folder. One that is named after no gate is an error, lest it never run."""
    if not folder.is_dir():
        raise InputError(f"The setting expectations names {folder}, which is not a folder. Correct it.")
    sources, texts = [], {}
    for path in sorted(folder.iterdir()):
        if _looks_like_a_suite(path):
            raise InputError(
                f"{path} would never run: a suite must be in JSON, as GATE.json. Save it so, or move it."
            )
        if path.suffix.lower() != ".json" or path.name.startswith("."):
            continue
        if path.name not in (names := [f"{gate}.json" for gate in GATES]):
            raise InputError(f"{path} is named after no gate. Call it one of {', '.join(names)}, or move it.")
        try:
            if path.stat().st_size > _LARGEST_SUITE:
                raise InputError(f"{path} is over {_LARGEST_SUITE // MEGABYTE} MB, the limit for a suite.")
            data = path.read_bytes()
            texts[path.stem] = data.decode(json.detect_encoding(data))
        except (OSError, UnicodeDecodeError) as error:
            raise InputError(f"{path} cannot be read: {error}. Save it as JSON in UTF-8.") from error
        sources.append(identify(f"{folder.name}/{path.name}", data))
    return TeamSuites(tuple(sources), texts)


def _looks_like_a_suite(path: Path) -> bool:
    """Notes and editors' copies may lie beside the suites; a suite in another format may not."""
    if not path.is_file() or is_unfinished(path.name) or path.suffix.lower() == ".json":
        return False
    is_beside_its_suite = path.with_name(f"{path.name.partition('.')[0]}.json").exists()
    is_named_after_a_gate = path.name.lower().partition(".")[0] in GATES and path.suffix.lower() != ".md"
    return path.suffix.lower() in (".yaml", ".yml", ".toml") or (
        is_named_after_a_gate and not is_beside_its_suite
    )
