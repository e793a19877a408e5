"""Putting each change in the figures down to cells, so that the cells still add up."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from opcap.capital.allocation import Allocation
from opcap.capital.measures import Measures
from opcap.capital.rollups import CellCapital, rank_for_mitigation, roll_up
from opcap.capital.sharing import Keys, share_measures
from opcap.core.arrays import Floats
from opcap.core.sample import Cell
from opcap.forward.scope import Scope

_NOTHING = Measures.of(0.0, 0.0, 0.0, 0.0, 0.0)
#: A change in the capital, the appetite and the expected loss, and the cells that it arises in.
Effect = tuple[Sequence[Scope], Floats]


def shared_figures(measures: Measures | CellCapital) -> Floats:
    return np.array([measures.capital_at_risk, measures.risk_appetite, measures.expected_loss])


def measures_by_name(figure: Callable[[str], float], error: float) -> Measures:
    """From a function that gives the capital, the appetite, the expected loss and the shortfall by name."""
    capital, appetite = figure("capital_at_risk"), figure("risk_appetite")
    return Measures.of(capital, appetite, figure("expected_loss"), figure("expected_shortfall"), error)


def change(before: Measures, after: Measures) -> Floats:
    """In the three figures that cells share. An infinite mean has none."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(shared_figures(after) - shared_figures(before), nan=0.0, posinf=0.0, neginf=0.0)


def adding_up(effects: Sequence[Effect], total: Floats) -> list[Effect]:
    """Effects that were each measured alone, with what they miss of their joint one spread in proportion."""
    alone = np.array([own for _, own in effects]).reshape(-1, 3)
    if not (sizes := np.abs(alone).sum(axis=0)).any():
        return [([Scope()], total)]
    joint = alone + (total - alone.sum(axis=0)) * np.abs(alone) / np.where(sizes > 0, sizes, 1)
    return [(scopes, own) for (scopes, _), own in zip(effects, joint, strict=True)]


def reallocated(allocation: Allocation, record: Measures, effects: Sequence[Effect]) -> Allocation:
    """The allocation of the new figures of record. A scope without losses gets a cell of its own.

    Within its scope, an effect goes to the cells in proportion to what they have, and leaves none below zero.
    """
    rows = {Cell(cell.business_line, cell.event_type): cell for cell in allocation.cells}
    for scope in sorted(
        (scope for scopes, own in effects if own.any() for scope in scopes), key=lambda s: s.width
    ):
        if not any(map(scope.covers, rows)):
            rows[scope.cell] = CellCapital(*scope.cell, 0, 0, 0, 0, 0, 0, 0, 0, _NOTHING, _NOTHING)
    cells = sorted(rows)
    figures = np.array([shared_figures(rows[cell]) for cell in cells])
    has_mean = np.isfinite(figures[:, 2]).all()
    figures[:, 2] = figures[:, 2] if has_mean else [rows[cell].empirical.expected_loss for cell in cells]
    for scopes, own in effects:
        is_within = np.array([any(scope.covers(cell) for scope in scopes) for cell in cells])[:, None]
        keys = np.where((figures * is_within).any(axis=0), figures, 1.0) * is_within
        if is_within.any():
            figures = np.maximum(figures + own * keys / keys.sum(axis=0), 0.0)
    fallback = figures[:, 2] if figures[:, 2].any() else np.ones(len(cells))
    shares, notes = share_measures(record, Keys(*figures.T), fallback, cells, unexpected_directly=False)
    changed = tuple(
        replace(
            rows[cell],
            capital_at_risk=float(shares.capital[at]),
            risk_appetite=float(shares.appetite[at]),
            expected_loss=float(shares.expected[at]),
            unexpected_loss=float(shares.unexpected[at]),
            share=float(shares.capital[at]) / (record.capital_at_risk or math.inf),
        )
        for at, cell in enumerate(cells)
    )
    return replace(
        allocation,
        measures=record,
        cells=changed,
        by_business_line=roll_up(changed, "business_line"),
        by_event_type=roll_up(changed, "event_type"),
        ranking=rank_for_mitigation(changed),
        notes=(*allocation.notes, *notes),
    )
