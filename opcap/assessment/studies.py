"""The one list of studies, in the order of their sections in the report."""

from collections.abc import Iterable

from opcap.assessment import cell_studies, forward, ledger_studies, model_studies, severity_studies
from opcap.assessment.portraits import portraits
from opcap.assessment.regulatory import regulatory_figures
from opcap.assessment.study import Study
from opcap.core.errors import InputError

#: Fitting each cell and sharing the capital among them is asked for like a study, though it is a stage.
CELLS = "cells"

STUDIES = [
    Study(
        "movement",
        "Explain the movement",
        "Change since the last run",
        model_studies.movement,
        needs=("previous",),
        is_leading=True,
    ),
    Study(
        "forward",
        "Look forward",
        "From internal data to the figure of record",
        forward.outlook,
        uses_cells=True,
        is_essential=True,
        adjusts=forward.looks_forward,
        is_leading=True,
    ),
    Study("shares", "Take the shares", "Shares of the four measures", cell_studies.shares, uses_cells=True),
    Study("each_cell", "Portray the cells", "Each cell", portraits, uses_cells=True),
    Study(
        "dispersion",
        "Study the counts",
        "Over-dispersion of the counts",
        cell_studies.dispersion,
        uses_cells=True,
        is_early=True,
    ),
    Study("shapes", "Compare the shapes", "Histogram and moments", severity_studies.shapes),
    Study(
        "collection_threshold",
        "Vary the collection threshold",
        "The collection threshold",
        severity_studies.collection_thresholds,
    ),
    Study("recent_rate", "Study the rate", "A shift in the rate of losses", forward.recent_rate),
    Study("tail", "Study the tail", "Tail study", model_studies.tail, is_early=True),
    Study(
        "uncertainty", "Measure the uncertainty", "How sure it is", model_studies.uncertainty, is_early=True
    ),
    Study("legal_entities", "Share among legal entities", "By legal entity", ledger_studies.legal_entities),
    Study(
        "regulatory",
        "Regulatory figures",
        "Regulatory figures",
        regulatory_figures,
        needs=("regulatory",),
        uses_cells=True,
        is_essential=True,
    ),
    Study("ledger", "Reconcile the ledger", "Reconciliation and historical losses", ledger_studies.ledger),
]


def wanted_studies(names: Iterable[str] | str | None) -> frozenset[str] | None:
    """The names, checked; None stands for all."""
    if names is None:
        return None
    wanted, known = (
        frozenset([names] if isinstance(names, str) else names),
        [CELLS, *(s.key for s in STUDIES)],
    )
    if unknown := wanted.difference(known):
        raise InputError(f"There is no study {min(map(repr, unknown))}. Choose from {', '.join(known)}.")
    return wanted
