"""Putting changes in the figures down to the parts of the bank, so that the cells still add up."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from opcap.capital.allocation import Allocation, summed_by_cell
from opcap.capital.contributions import PartFigures
from opcap.capital.measures import Measures
from opcap.capital.rollups import CellCapital, rank_for_mitigation, roll_up
from opcap.capital.sharing import AllocationKeys, share_measures
from opcap.capital.year import Year, cell_of
from opcap.core.arrays import Floats
from opcap.core.sample import Cell
from opcap.core.scope import Scope

_NOTHING = Measures.of(0.0, 0.0, 0.0, 0.0, 0.0)


def shared_figures(measures: Measures | CellCapital) -> Floats:
    """The capital, the appetite and the expected loss."""
    return np.array([measures.capital_at_risk, measures.risk_appetite, measures.expected_loss])


def divided(allocation: Allocation, keys: Mapping[Scope, Floats]) -> PartFigures:
    """Each cell's figures, divided among its parts in proportion to the keys.

    Where some mean is infinite, the observed yearly losses stand in for the expected ones.
    """
    cells = {Cell(cell.business_line, cell.event_type): cell for cell in allocation.cells}
    has_means = all(np.isfinite(cell.expected_loss) for cell in allocation.cells)
    keys = {scope: np.nan_to_num(own, posinf=1e290) + 1e-290 for scope, own in keys.items()}
    totals, found = summed_by_cell(keys), {}
    for scope, own in keys.items():
        figures = shared_figures(cell := cells[cell_of(scope)])
        figures[2] = figures[2] if has_means else cell.empirical.expected_loss
        found[scope] = figures * (own / totals[cell_of(scope)])
    return found


def changed_parts(before: Year, after: Year) -> set[Scope]:
    kept = set(before.parts)
    return {part.scope for part in after.parts if part not in kept}


def with_change(
    figures: PartFigures, before: PartFigures, after: PartFigures, changed: Collection[Scope], total: Measures
) -> PartFigures:
    """The parts that changed take the whole change in the figures, by how far their contributions moved."""
    parts = list(figures | after)
    start, first, last = (
        np.array([each.get(part, np.zeros(3)) for part in parts]) for each in (figures, before, after)
    )
    with np.errstate(all="ignore"):
        moves = np.nan_to_num(last - first, posinf=0, neginf=0) * np.array(
            [[part in changed] for part in parts]
        )
        left = np.nan_to_num(shared_figures(total) - start.sum(axis=0) - moves.sum(axis=0), posinf=0)
        moves += left * np.nan_to_num(np.abs(moves) / np.abs(moves).sum(axis=0))
    return dict(zip(parts, np.maximum(start + moves, 0.0), strict=True))


def less_relief(figures: PartFigures, recovered: PartFigures, gross: Measures, net: Measures) -> PartFigures:
    """The relief goes to the covered parts, in proportion to what is recovered of each one's figures."""
    table = np.array(list(figures.values()))
    keys = table * [recovered.get(part, np.zeros(3)) for part in figures]
    with np.errstate(all="ignore"):
        relief = np.nan_to_num(shared_figures(gross) - shared_figures(net))
        return dict(
            zip(
                figures, np.maximum(table - relief * np.nan_to_num(keys / keys.sum(axis=0)), 0.0), strict=True
            )
        )


def reallocated(allocation: Allocation, record: Measures, parts: PartFigures) -> Allocation:
    """The allocation of new figures of record, by the parts' figures. A cell without losses gets a row."""
    rows, by_cell = (
        {Cell(cell.business_line, cell.event_type): cell for cell in allocation.cells},
        summed_by_cell(parts),
    )
    cells = sorted(by_cell)
    figures = np.array([by_cell[cell] for cell in cells])
    fallback = figures[:, 2] if figures[:, 2].any() else np.ones(len(cells))
    keys = AllocationKeys.of(figures, are_contributions=allocation.method == "contribution")
    shares, notes = share_measures(record, keys, fallback, cells, unexpected_directly=False)
    changed = tuple(
        replace(
            rows.get(cell) or CellCapital(*cell, 0, 0, 0, 0, 0, 0, 0, 0, _NOTHING, _NOTHING),
            capital_at_risk=float(shares.capital[at]),
            risk_appetite=float(shares.appetite[at]),
            expected_loss=float(shares.expected[at]),
            unexpected_loss=float(shares.unexpected[at]),
            share=float(shares.capital[at]) / (record.capital_at_risk or np.inf),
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
