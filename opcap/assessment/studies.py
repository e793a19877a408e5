"""The one list of studies, in the order of their sections in the report."""

from collections.abc import Iterable

from opcap.assessment import (
    cell_studies,
    forward,
    ledger_studies,
    model_studies,
    projections,
    severity_studies,
)
from opcap.assessment.portraits import portraits
from opcap.assessment.study import CELL_MODELS, CELLS, FIGURES, MODEL, Study
from opcap.config.inputs import FROZEN
from opcap.core.errors import InputError

STUDIES = [
    Study(
        "movement",
        "Explain the movement",
        "Change since the last run",
        model_studies.movement,
        ("previous", FIGURES),
    ),
    Study(
        "monitoring",
        "Monitor the frozen model",
        "The frozen model",
        forward.monitoring,
        (FROZEN, FIGURES),
        is_essential=True,
    ),
    Study(
        "forward",
        "Look forward",
        "From internal data to the figure of record",
        forward.outlook,
        (FIGURES,),
        is_essential=True,
    ),
    Study("limits", "Check the limits", "Limits", projections.limits, ("limits", FIGURES)),
    Study(
        "projections", "Project the losses", "Projections under stress", projections.projections, (FIGURES,)
    ),
    Study("shares", "Take the shares", "Shares of the four measures", cell_studies.shares, (CELLS,)),
    Study("each_cell", "Portray the cells", "Each cell", portraits, (CELL_MODELS,)),
    Study(
        "dispersion",
        "Study the counts",
        "Over-dispersion of the counts",
        cell_studies.dispersion,
        (CELL_MODELS,),
    ),
    Study("shapes", "Compare the shapes", "Histogram and moments", severity_studies.shapes, (MODEL,)),
    Study(
        "collection_threshold",
        "Vary the collection threshold",
        "The collection threshold",
        severity_studies.collection_thresholds,
        (MODEL,),
    ),
    Study("recent_rate", "Study the rate", "A shift in the rate of losses", forward.recent_rate, (MODEL,)),
    Study("tail", "Study the tail", "Tail study", model_studies.tail, (MODEL,)),
    Study("uncertainty", "Measure the uncertainty", "How sure it is", model_studies.uncertainty, (FIGURES,)),
    Study(
        "legal_entities",
        "Share among legal entities",
        "By legal entity",
        cell_studies.legal_entities,
        (CELLS,),
    ),
    Study(
        "regulatory",
        "Regulatory figures",
        "Regulatory figures",
        ledger_studies.regulatory_figures,
        ("regulatory", CELLS),
        is_essential=True,
    ),
    Study(
        "ledger",
        "Reconcile the ledger",
        "Reconciliation and historical losses",
        ledger_studies.ledger,
        (FIGURES,),
    ),
]
#: These say how the figure of record came about, so they are made whether or not they are asked for.
ALWAYS = ("forward", "monitoring")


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
