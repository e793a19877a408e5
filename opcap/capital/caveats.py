"""The notes and warnings on the sum of the cells and on their diversified totals."""

import math
from collections.abc import Sequence

from opcap.capital.diversification import Diversified
from opcap.capital.measures import Measures
from opcap.capital.rollups import CellCapital
from opcap.core.formatting import money
from opcap.core.notes import Note
from opcap.core.wording import counted

#: A cell is named when its fit gives this many times its empirical capital, and this share of the sum.
_FAR_ABOVE, _LARGE_SHARE = 10.0, 0.2
#: A capital that exceeds the sum of the cells by less than this share is not remarked on.
_SLIGHT = 0.002


def bottom_up_notes(
    cells: Sequence[CellCapital],
    diversified: Diversified,
    *,
    rough: Sequence[CellCapital],
    is_trimmed: bool,
    is_used: bool,
) -> list[Note]:
    """They are warnings only where the figure of record or its allocation uses those models."""
    major, minor = [], []
    total = math.fsum(cell.stand_alone.capital_at_risk for cell in cells)
    for cell in cells if len(cells) > 1 else ():
        fitted, seen = cell.stand_alone.capital_at_risk, cell.empirical.capital_at_risk
        if fitted > max(_LARGE_SHARE * total, _FAR_ABOVE * seen) and seen > 0:
            text = (
                f"{_listed([cell])} makes {fitted / total:.0%} of the sum of the cells. Its model, fitted to "
                f"{counted(cell.events, 'event')}, gives {fitted / seen:,.0f} times the capital that its "
                "observed losses do, so the bottom-up figures hang on that fit. Pin it, or set maximum_loss."
            )
            major.append(("cell_dominates", text))
    if endless := [cell for cell in cells if math.isinf(cell.stand_alone.expected_loss)]:
        text = (
            f"The fitted model of {_listed(endless)} has no finite mean. So the bottom-up figures have "
            "no expected loss or shortfall, and Euler contributions leave out the worst tenth of the tail."
        )
        major.append(("cell_infinite_mean", text))
    elif is_trimmed:
        heaviest = max(cells, key=lambda cell: cell.stand_alone.expected_shortfall)
        text = (
            f"The fitted model of {_listed([heaviest])} is so heavy-tailed that the bottom-up shortfall "
            "leans on years rarer than one in ten million. Euler contributions leave out the worst tenth of "
            "the tail."
        )
        minor.append(("cell_extreme_tail", text))
    if rough:
        text = f"The stand-alone figures of {_listed(rough)} missed the numerical tolerance."
        minor.append(("tolerance_not_met", text))
    if diversified.benefit < -diversified.measures.capital_error:
        text = (
            "The cells together need more capital than the sum of their stand-alone figures. That happens "
            "with very heavy tails, and with losses too rare to show in one cell's own quantile."
        )
        minor.append(("negative_diversification", text))
    return [
        *(Note(code, text, "major" if is_used else "info") for code, text in major),
        *(Note(code, text, "warning" if is_used else "info") for code, text in minor),
    ]


def above_sum_notes(record: Measures, summed: Measures) -> list[Note]:
    """The sum assumes that every cell has its worst year at once, so a figure above it needs explaining."""
    excess = record.capital_at_risk - summed.capital_at_risk
    if excess <= max(2 * (record.capital_error + summed.capital_error), _SLIGHT * summed.capital_at_risk):
        return []
    text = (
        f"The capital, {money(record.capital_at_risk)}, exceeds the plain sum of the cells' stand-alone "
        f"figures, {money(summed.capital_at_risk)}. That happens with very heavy tails, with losses too "
        "rare to show in one cell's own figure, and where cells that are fitted separately disagree with "
        "the pooled losses."
    )
    return [Note("above_sum_of_cells", text, "major")]


def _listed(cells: Sequence[CellCapital]) -> str:
    others = f" and {counted(len(cells) - 1, 'other cell')}" if cells[1:] else ""
    return f"{cells[0].business_line} / {cells[0].event_type}{others}"
