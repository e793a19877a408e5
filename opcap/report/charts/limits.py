"""A bar for each limit."""

from opcap.core.formatting import money, percent
from opcap.report.chart import Chart, Json, Ranking

_MOST_BARS = 40


def charts(_study: Json, _currency: str | None) -> dict[str, list[Chart]]:
    """The report draws these bars in a table."""
    return {}


def limit_rankings(study: Json | None, currency: str | None) -> list[Ranking]:
    """Each bar is as long as the share of its limit that is used. The longest come first."""
    bars = []
    for each in study["limits"] if study else ():
        share = each["used"] / each["limit"]
        text = f"{percent(share, 0)} of {money(each['limit'], currency)}, {each['state']}"
        bars.append((each["name"], max(share, 0), text))
    return [Ranking("Use of the limits", sorted(bars, key=lambda bar: -bar[1])[:_MOST_BARS])] if bars else []
