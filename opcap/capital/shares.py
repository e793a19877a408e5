"""Each cell's, line's and type's share of the four measures, and of a budget for mitigation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from opcap.capital.allocation import Allocation
from opcap.capital.rollups import CellCapital, RollUp
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr

_MEASURES = ("capital_at_risk", "risk_appetite", "expected_loss", "unexpected_loss")


@dataclass(frozen=True)
class Share:
    """Fractions of the entity's measures; None where the entity's is zero or infinite."""

    #: A line, a type, or "line / type".
    name: str
    capital_at_risk: float | None
    risk_appetite: float | None
    expected_loss: float | None
    unexpected_loss: float | None
    #: Its own risk tolerance, the capital less the appetite, as a share of its capacity, the capital.
    tolerance_to_capacity: float | None
    #: An amount, if a budget is set.
    mitigation_budget: float | None


@dataclass(frozen=True)
class Shares(ShortRepr):
    tolerance_to_capacity: float | None
    mitigation_budget: float | None
    by_business_line: tuple[Share, ...]
    by_event_type: tuple[Share, ...]
    by_cell: tuple[Share, ...]
    notes: tuple[Note, ...]


def share_out(allocation: Allocation, budget: float | None) -> Shares:
    """The budget goes by the shares of the order for mitigation, which are those of the expected loss."""
    total = allocation.measures
    keys = {(each.business_line, each.event_type): each.share for each in allocation.ranking}

    def share(name: str, part: CellCapital | RollUp, cells: Sequence[tuple[str, str]]) -> Share:
        fractions = {key: _ratio(getattr(part, key), getattr(total, key)) for key in _MEASURES}
        return Share(
            name,
            **fractions,
            tolerance_to_capacity=_ratio(part.capital_at_risk - part.risk_appetite, part.capital_at_risk),
            mitigation_budget=None if budget is None else budget * math.fsum(keys[cell] for cell in cells),
        )

    def rolled_up(rows: Sequence[RollUp], place: int) -> tuple[Share, ...]:
        return tuple(
            share(row.label, row, [cell for cell in keys if cell[place] == row.label]) for row in rows
        )

    notes = []
    if budget is not None and not all(math.isfinite(cell.expected_loss) for cell in allocation.cells):
        text = "The mean loss is infinite, so the mitigation budget is shared by the observed yearly losses."
        notes.append(Note("budget_by_observed_loss", text, "info"))
    return Shares(
        _ratio(total.risk_tolerance, total.risk_capacity),
        budget,
        rolled_up(allocation.by_business_line, 0),
        rolled_up(allocation.by_event_type, 1),
        tuple(
            share(f"{cell.business_line} / {cell.event_type}", cell, [(cell.business_line, cell.event_type)])
            for cell in sorted(allocation.cells, key=lambda cell: -cell.capital_at_risk)
        ),
        tuple(notes),
    )


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole and math.isfinite(part) and math.isfinite(whole) else None
