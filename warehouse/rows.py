"""A run document as rows of the warehouse's tables."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from opcap.report.figures import named_figures
from opcap.report.sections import result_keys

Row = dict[str, Any]

_MEASURES = ("capital_at_risk", "risk_appetite", "expected_loss", "unexpected_loss")
_SCORES = ("log_likelihood", "ks_p", "ad_p", "aic", "bic")


def table_rows(document: Mapping[str, Any]) -> dict[str, list[Row]]:
    details, entity = document["details"], document["entity"]
    run = {
        **_pick(document, "status", "origin", "as_of", "currency", "message"),
        **_pick(details, "ticket", "previous_run_id", "seed"),
        "started_at": document["started_at"].removesuffix("+00:00"),
        "is_history": document["status"] == "completed" and document["origin"] in ("inbox", "accept"),
        "settings": json.dumps(details["settings"]),
    }
    fits = [{"business_line": None, "event_type": None, "fit": details["fit"]}, *details["cell_fits"]]
    history = (details.get("ledger") or {}).get("or1") or {}
    tables: dict[str, list[Row]] = {
        "runs": [run],
        "run_files": [_pick(source, "role", "name", "sha256") for source in details["sources"]],
        "run_packages": [
            {"package": name, "version": number} for name, number in details["versions"].items()
        ],
        "run_warnings": [
            {"position": index, "warning": text} for index, text in enumerate(document["warnings"], 1)
        ],
        "gate_results": [
            _pick(check, "gate", "code", "title", "outcome", "message") for check in details["gates"]
        ],
        "candidates": [
            _pick(each, "business_line", "event_type") | candidate
            for each in fits
            if each["fit"]
            for candidate in _candidates(each["fit"], is_completed=entity is not None)
        ],
        "measures": [_measures(entity)] if entity else [],
        "allocations": [
            _pick(cell, "business_line", "event_type", "events", *_MEASURES) for cell in document["cells"]
        ],
        "or1": [
            {"row": int(row), "year": year, "value": float(value)}
            for row, values in history.get("rows", {}).items()
            for year, value in zip(history["years"], values, strict=True)
        ],
        "figures": [
            {"section": section, "name": name, "value": float(value)}
            for section in result_keys(document)
            for name, value in named_figures(details.get(section))
        ],
    }
    return {name: [{"run_id": document["run_id"], **row} for row in rows] for name, rows in tables.items()}


def _pick(source: Mapping[str, Any], *keys: str) -> Row:
    return {key: source[key] for key in keys}


def _measures(entity: Mapping[str, Any]) -> Row:
    model = json.dumps(_pick(entity, "frequency", "severity"))
    return {**_pick(entity, "confidence", *_MEASURES, "expected_shortfall"), "model": model}


def _candidates(fit: Mapping[str, Any], *, is_completed: bool) -> Iterator[Row]:
    for part in ("severity", "frequency"):
        for candidate in fit[part]["candidates"]:
            model = candidate["model"]
            yield {
                "part": part,
                "family": candidate.get("name") or candidate["family"],
                "is_chosen": candidate["is_chosen"] if part == "severity" else model == fit[part]["chosen"],
                "model": model and json.dumps(model),
                **{score: candidate.get(score) for score in _SCORES},
                "capital_at_risk": candidate.get("capital") if is_completed else None,
                "reason": candidate["reason"],
            }
