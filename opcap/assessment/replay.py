"""Comparing a run's figures with those of its replay."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from opcap.assessment.document import RESULTS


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
    #: The first few.
    differences: tuple[Difference, ...]
    changed_versions: tuple[str, ...]


def compare_replay(
    archived: Mapping[str, Any], replayed: Mapping[str, Any], archived_tables: Any, replayed_tables: Any
) -> Replay:
    """Two run documents, and the warehouse rows that go with each. Only running times may differ."""
    before, after = (
        dict(_numbers(_computed(document, tables), ""))
        for document, tables in ((archived, archived_tables), (replayed, replayed_tables))
    )
    # Figures that a later release adds are no difference; one that is gone is.
    differences = [
        Difference(name, value, after.get(name)) for name, value in before.items() if after.get(name) != value
    ]
    old, new = archived["details"]["versions"], replayed["details"]["versions"]
    changed = tuple(
        f"{name} {old[name]} is now {new.get(name)}" for name in old if old[name] != new.get(name)
    )
    return Replay(
        archived["run_id"], not differences, len(before), len(differences), tuple(differences[:20]), changed
    )


def _computed(document: Mapping[str, Any], tables: Mapping[str, list[Any]]) -> dict[str, Any]:
    stored = {"warehouse": tables, "warehouse_rows": {name: len(rows) for name, rows in tables.items()}}
    details = {name: document["details"].get(name) for name in (*RESULTS, "statistics", "fit", "cell_fits")}
    return {name: document[name] for name in ("entity", "cells", "data")} | details | stored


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
