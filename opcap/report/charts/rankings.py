"""The groups of losses in order of their count, their money and their capital."""

from opcap.core.formatting import count, money
from opcap.report.chart import Json, Ranking

_MOST_GROUPS, _MOST_CELLS = 30, 10


def loss_rankings(statistics: Json, currency: str | None) -> list[Ranking]:
    """Counts and money by business line and by event type, where there are several."""
    rankings = []
    for key in ("business_line", "event_type"):
        if len(groups := statistics[f"by_{key}"]) > 1:
            by = key.replace("_", " ")
            events = [(each[key], each["events"], count(each["events"])) for each in groups]
            totals = [(each[key], each["total"], money(each["total"], currency)) for each in groups]
            rankings += [_ranked(f"Events by {by}", events), _ranked(f"Losses by {by}", totals)]
    return rankings


def cell_ranking(cells: list[Json], currency: str | None) -> Ranking:
    bars = [
        (f"{cell['business_line']} / {cell['event_type']}", capital, money(capital, currency))
        for cell in cells
        for capital in [cell["capital_at_risk"]]
    ]
    return _ranked("Capital of the largest cells", bars, _MOST_CELLS)


def _ranked(title: str, bars: list[tuple[str, float, str]], most: int = _MOST_GROUPS) -> Ranking:
    return Ranking(title, sorted(bars, key=lambda bar: -bar[1])[:most])
