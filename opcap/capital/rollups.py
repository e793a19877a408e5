"""A cell's capital, and the tables made from the cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Literal

from opcap.capital.measures import Measures
from opcap.core.reprs import ShortRepr


@dataclass(frozen=True)
class CellCapital(ShortRepr):
    """The cell's part of the measures of record, and the other views of it."""

    business_line: str
    event_type: str
    events: int
    capital_at_risk: float
    risk_appetite: float
    expected_loss: float
    unexpected_loss: float
    #: Of the capital of record.
    share: float
    #: Its plain share of the entity model's capital, and its contribution to the diversified capital.
    top_down_capital: float
    euler_capital: float
    #: The cell on its own, by its fitted model and by its empirical one.
    stand_alone: Measures
    empirical: Measures


@dataclass(frozen=True)
class RollUp(ShortRepr):
    """The cells of one business line or event type. An event split between cells counts in each."""

    label: str
    events: int
    capital_at_risk: float
    risk_appetite: float
    expected_loss: float
    unexpected_loss: float
    share: float
    top_down_capital: float
    euler_capital: float
    stand_alone_capital: float


@dataclass(frozen=True)
class Priority:
    """A cell's place in the order for mitigation."""

    rank: int
    business_line: str
    event_type: str
    #: The allocated expected loss, or the observed yearly mean where some cell's is infinite.
    expected_loss: float
    share: float
    cumulative_share: float


def roll_up(cells: Sequence[CellCapital], by: Literal["business_line", "event_type"]) -> tuple[RollUp, ...]:
    """Largest capital first."""
    summed = ("capital_at_risk", "risk_appetite", "expected_loss", "unexpected_loss", "share")
    rows = []
    for label in sorted({getattr(cell, by) for cell in cells}):
        own = [cell for cell in cells if getattr(cell, by) == label]
        sums = {
            name: math.fsum(getattr(cell, name) for cell in own)
            for name in (*summed, "top_down_capital", "euler_capital")
        }
        alone = math.fsum(cell.stand_alone.capital_at_risk for cell in own)
        rows.append(RollUp(label, sum(cell.events for cell in own), stand_alone_capital=alone, **sums))
    return tuple(sorted(rows, key=lambda row: -row.capital_at_risk))


def rank_for_mitigation(cells: Sequence[CellCapital]) -> tuple[Priority, ...]:
    has_means = all(math.isfinite(cell.expected_loss) for cell in cells)
    means = [cell.expected_loss if has_means else cell.empirical.expected_loss for cell in cells]
    ranked = sorted(zip(means, cells, strict=True), key=lambda pair: -pair[0])
    total = math.fsum(means) or 1.0
    running = accumulate(mean for mean, _ in ranked)
    return tuple(
        Priority(rank, cell.business_line, cell.event_type, mean, mean / total, min(so_far / total, 1.0))
        for rank, ((mean, cell), so_far) in enumerate(zip(ranked, running, strict=True), start=1)
    )
