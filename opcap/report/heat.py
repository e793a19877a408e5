"""The matrix of capital by business line and event type, laid out to fit a page."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from opcap.report.chart import Json

MOST_COLUMNS = 12
_LIGHT, _DARK = (243, 247, 252), (104, 160, 212)


@dataclass(frozen=True)
class Square:
    capital: float
    share: float
    colour: str


@dataclass(frozen=True)
class HeatMap:
    corner: str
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
    capitals: dict[tuple[str, int], float] = defaultdict(float)
    for cell in cells:
        capitals[cell[down], place[cell[across]]] += cell["capital_at_risk"]
    total, largest = sum(capitals.values()) or 1.0, max(capitals.values()) or 1.0

    def square(capital: float | None) -> Square | None:
        if capital is None:
            return None
        depth = math.sqrt(capital / largest)
        shade = (round(light + depth * (dark - light)) for light, dark in zip(_LIGHT, _DARK, strict=True))
        return Square(capital, capital / total, "#" + bytes(shade).hex())

    rows = [
        (row, [square(capitals.get((row, at))) for at in range(len(columns))]) for row in _ranked(cells, down)
    ]
    return HeatMap(down.replace("_", " ").capitalize(), columns, rows)


def _ranked(cells: Sequence[Json], key: str) -> list[str]:
    totals: Counter[str] = Counter()
    for cell in cells:
        totals[cell[key]] += cell["capital_at_risk"]
    return [label for label, _ in totals.most_common()]
