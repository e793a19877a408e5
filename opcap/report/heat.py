"""The matrix of capital by business line and event type, laid out to fit a page."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from opcap.core.formatting import percents
from opcap.report.chart import Json
from opcap.report.wording import anchor

MOST_COLUMNS = 12
_LIGHT, _DARK = (243, 247, 252), (104, 160, 212)


@dataclass(frozen=True)
class Square:
    capital: float
    #: As it is written. The shares of all squares add up.
    share: str
    colour: str
    #: Of its cell's part in the report; None for a square that pools several.
    anchor: str | None


@dataclass(frozen=True)
class HeatMap:
    #: What the rows are: "business_line" or "event_type".
    down: str
    columns: list[str]
    #: Each row's label and squares, largest first; None where a cell has no losses.
    rows: list[tuple[str, list[Square | None]]]


def heat_map(cells: Sequence[Json]) -> HeatMap:
    """Event types go across unless there are too many for a page; then the smallest columns are pooled."""
    down, across = "business_line", "event_type"
    if len(_ranked(cells, across)) > max(len(_ranked(cells, down)), MOST_COLUMNS // 2 + 2):
        down, across = across, down
    columns = _ranked(cells, across)
    place = {label: min(index, MOST_COLUMNS - 1) for index, label in enumerate(columns)}
    if len(columns) > MOST_COLUMNS:
        columns[MOST_COLUMNS - 1 :] = [f"{len(columns) - MOST_COLUMNS + 1} others"]
    pooled: dict[tuple[str, int], list[Json]] = defaultdict(list)
    for cell in cells:
        pooled[cell[down], place[cell[across]]].append(cell)
    capitals = [sum(cell["capital_at_risk"] for cell in own) for own in pooled.values()]
    total, largest = sum(capitals) or 1.0, max(capitals) or 1.0

    def square(own: list[Json], capital: float, share: str) -> Square:
        depth = math.sqrt(max(capital, 0) / largest)
        shade = (round(light + depth * (dark - light)) for light, dark in zip(_LIGHT, _DARK, strict=True))
        link = anchor("cell", own[0]["business_line"], own[0]["event_type"]) if len(own) == 1 else None
        return Square(capital, share, "#" + bytes(shade).hex(), link)

    shares = percents([capital / total for capital in capitals])
    squares = dict(zip(pooled, map(square, pooled.values(), capitals, shares), strict=True))
    rows = [(row, [squares.get((row, at)) for at in range(len(columns))]) for row in _ranked(cells, down)]
    return HeatMap(down, columns, rows)


def _ranked(cells: Sequence[Json], key: str) -> list[str]:
    totals: Counter[str] = Counter()
    for cell in cells:
        totals[cell[key]] += cell["capital_at_risk"]
    return [label for label, _ in totals.most_common()]
