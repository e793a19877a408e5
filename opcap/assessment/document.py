"""The run document: one JSON value that is archived, printed by `opcap show` and drawn as the report."""

import platform
from importlib import metadata
from typing import Any

from opcap import __version__
from opcap.assessment.findings import all_notes, data_document, warnings_of
from opcap.assessment.record import RunRecord, Status
from opcap.core.jsonable import to_jsonable

Document = dict[str, Any]
#: The results that follow from the capital, and so exist only in a completed run.
RESULTS = ("capital", "allocation", "tail", "uncertainty", "movement", "regulatory")
_PACKAGES = ("numpy", "scipy", "pandas", "pyarrow", "duckdb", "prefect", "great_expectations")


def run_document(record: RunRecord, status: Status, message: str | None = None) -> Document:
    """A run that did not complete keeps its data, models and gate results, and no capital."""
    results = {name: getattr(record, name) if status == "completed" else None for name in RESULTS}
    inputs, allocation = record.inputs, results["allocation"]
    notes = all_notes(
        record.gates, record, inputs.extract if inputs else None, record.book, record.fit, *results.values()
    )
    document = {
        "run_id": record.run_id,
        "status": status,
        "message": message,
        "origin": record.origin,
        "started_at": record.started_at,
        "as_of": record.book and record.book.summary.window.end,
        "currency": record.book and record.book.currency,
        "data": inputs and data_document(inputs, record.book, record.gates),
        "warnings": warnings_of(notes),
        "report": None if status == "failed" else f"reports/{record.run_id}.html",
        "entity": _entity(record) if allocation else None,
        "cells": allocation.cells if allocation else [],
        "details": {
            "ticket": record.ticket,
            "previous_run_id": record.previous_run_id,
            "notes": notes,
            "sources": [
                {"role": role, **to_jsonable(source)} for role, source in (inputs.sources() if inputs else ())
            ],
            "gates": record.gates,
            "statistics": record.statistics,
            "fit": record.fit,
            "cell_fits": [{**cell._asdict(), "fit": fit} for cell, fit in record.cell_fits.items()],
            **results,
            "settings": record.settings,
            "seed": record.settings.seed,
            "versions": versions(),
        },
    }
    return to_jsonable(document)


def _entity(record: RunRecord) -> dict[str, Any]:
    assert record.allocation and record.fit
    measures = to_jsonable(record.allocation.measures)
    return {"confidence": record.settings.level, **measures, **record.fit.model.to_dict()}


def versions() -> dict[str, str]:
    own = {"opcap": __version__, "python": platform.python_version()}
    return own | {package: metadata.version(package) for package in _PACKAGES}
