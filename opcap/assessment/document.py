"""The run document: one JSON value that is archived, printed by `opcap show` and drawn as the report."""

import platform
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from opcap import __version__
from opcap.assessment.document_types import FORMAT, Document, Status
from opcap.assessment.notes import all_notes, data_document, warnings_of
from opcap.assessment.run import Run
from opcap.assessment.studies import STUDIES
from opcap.capital.measures import measure_of_record
from opcap.core.jsonable import to_jsonable
from opcap.core.notes import Note
from opcap.core.version import commit
from opcap.extracts.settings import stated_unit
from opcap.forward.frozen import FrozenModel
from opcap.report.findings import ranked_findings
from opcap.report.sections import result_keys

_PACKAGES = ("numpy", "scipy", "pandas", "pyarrow", "duckdb", "prefect", "great_expectations")
#: A model that comes from a file has no decision behind it.
_UNDECIDED = dict.fromkeys(("run_id", "by", "at", "reason", "until"))


def run_document(run: Run, status: Status, message: str | None = None) -> Document:
    """A run that did not complete keeps its data, models and gate results, and no capital."""
    results = {"capital": run.capital, "allocation": run.allocation}
    results |= {study.key: run.studies.get(study.key) for study in STUDIES}
    if status != "completed":
        results = dict.fromkeys(results)
    inputs, fit = run.inputs, run.entity.fit if run.entity else None
    notes = all_notes(
        run.gates, run, inputs.extract if inputs else None, run.book, fit, run.entity, *results.values()
    )
    document = {
        "run_id": run.run_id,
        "status": status,
        "message": message,
        "origin": run.origin,
        "started_at": run.started_at,
        "as_of": run.book and run.book.summary.window.end,
        "currency": run.book and run.book.currency,
        "data": inputs and data_document(inputs, run.book, run.gates),
        "warnings": warnings_of(notes),
        "report": None if status == "failed" else f"reports/{run.run_id}.html",
        "entity": _entity(run) if status == "completed" else None,
        "cells": run.allocation.cells if run.allocation and status == "completed" else [],
        "details": {
            "format": FORMAT,
            "studies": [{"key": each.key, "title": each.title} for each in STUDIES],
            "ticket": run.ticket,
            "previous_run_id": run.previous and run.previous.run_id,
            "provenance": run.provenance,
            "arrived_files": run.arrived_files,
            "notes": notes,
            "sources": [
                {"role": role, **to_jsonable(source)} for role, source in (inputs.sources() if inputs else ())
            ],
            "gates": run.gates,
            "statistics": run.statistics,
            "fit": fit,
            "bank": run.bank,
            "challenger": run.entity and run.entity.challenger,
            "cell_fits": [{**cell._asdict(), "fit": own} for cell, own in run.cell_fits.items()],
            **results,
            "settings": run.settings,
            "stated_unit": stated_unit(run.settings),
            "seed": run.settings.seed,
            "versions": _versions(),
            "processor": _processor(),
        },
    }
    return _with_notes_ranked(to_jsonable(document))


def _with_notes_ranked(document: Document) -> Document:
    """By their effect on the capital, which only the whole document tells."""
    notes = [Note(each.code, each.text, each.level) for each in ranked_findings(document)]
    document["details"]["notes"], document["warnings"] = to_jsonable(notes), warnings_of(notes)
    return document


def published(document: Document) -> dict[str, Any]:
    """The document as scripts get it: without the details that serve the report alone."""
    details: dict[str, Any] = dict(document["details"])
    keys = ("notes", "gates", *result_keys(document), "sources", "seed")
    return {key: value for key, value in document.items() if key != "details"} | {
        key: details.get(key) for key in keys
    }


def _entity(run: Run) -> dict[str, Any] | None:
    if run.entity is None or run.capital is None or run.bank is None:
        return None
    measures = (run.allocation or run.capital).measures
    measure = measure_of_record(measures, run.settings.capital)
    frozen, monitoring = run.inputs and run.inputs.get(FrozenModel), run.studies.get("monitoring")
    return {
        "confidence": run.settings.level,
        **to_jsonable(measures),
        "measure_of_record": measure,
        "figure_of_record": getattr(measures, measure),
        **run.bank.model.to_dict(),
        "method": run.bank.method,
        "frozen": frozen and (frozen.decision or {**_UNDECIDED, "run_id": frozen.calibrated_by}),
        "refit": monitoring and {"capital_at_risk": monitoring.refit_capital},
        "challenger": run.entity.challenger and run.entity.challenger.summary(),
    }


@cache
def _versions() -> dict[str, str]:
    stated = {"opcap": __version__, "opcap_commit": commit(), "python": platform.python_version()}
    own = {name: version for name, version in stated.items() if version}
    return own | {package: metadata.version(package) for package in _PACKAGES}


@cache
def _processor() -> str:
    """The instruction sets that NumPy uses, and the routines that the BLAS has chosen."""
    sets = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    routines = sorted({each.get("architecture") or "" for each in threadpool_info()} - {""})
    return " ".join([platform.machine(), *sets, *routines])
