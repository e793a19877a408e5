"""The charts of the losses as they happened."""

import datetime as dt

from opcap.core.formatting import count, money
from opcap.report.chart import Axis, Chart, Json, Layer, Ranking, money_axis

_MOST_GROUPS = 30


def history_charts(statistics: Json, currency: str | None) -> list[Chart]:
    monthly = statistics["monthly"]
    years = [int(month[:4]) + (int(month[5:7]) - 0.5) / 12 for month in monthly["months"]]
    along = Axis("", ticks="years")
    return [
        Chart(
            "Events by month",
            "A gap or a step may mean that the way of collecting losses changed.",
            along,
            Axis("Events", ticks="plain"),
            [Layer("bars", years, monthly["events"])],
        ),
        Chart(
            "Losses by month",
            "The total of each month’s events, after any price adjustment.",
            along,
            money_axis("Total", currency),
            [Layer("bars", years, monthly["totals"])],
        ),
        *_yearly_charts(statistics["by_year"], currency),
        *([_every_loss(statistics, currency)] if statistics.get("by_date") else []),
    ]


def _yearly_charts(groups: list[Json], currency: str | None) -> list[Chart]:
    if len(groups) < 3:
        return []
    by_year = {group["year"]: group for group in groups}
    years = list(range(min(by_year), max(by_year) + 1))
    return [
        Chart(
            f"{title} by year",
            "The first and the last year may be incomplete.",
            Axis("", ticks="plain"),
            axis,
            [Layer("bars", years, [by_year.get(year, {}).get(key, 0) for year in years])],
        )
        for title, key, axis in (
            ("Events", "events", Axis("Events", ticks="plain")),
            ("Losses", "total", money_axis("Total", currency)),
        )
    ]


def _every_loss(statistics: Json, currency: str | None) -> Chart:
    points = statistics["by_date"]
    days = map(dt.date.fromisoformat, points["dates"])
    is_thinned = len(points["dates"]) < statistics["overall"]["events"]
    return Chart(
        "Every loss by its date",
        "A step in the lower edge shows a change of the collection threshold."
        + " Where losses would overlap, one is drawn." * is_thinned,
        Axis("", ticks="years"),
        money_axis("Loss", currency, is_log=True),
        [
            Layer(
                "points",
                [day.year + (day.timetuple().tm_yday - 0.5) / 366 for day in days],
                points["amounts"],
            )
        ],
        is_wide=True,
    )


def loss_rankings(statistics: Json, currency: str | None) -> list[Ranking]:
    """Counts and money by business line and by event type, where there are several."""
    rankings = []
    for key in ("business_line", "event_type"):
        if len(groups := statistics[f"by_{key}"]) > 1:
            by = key.replace("_", " ")
            events = [(each[key], each["events"], count(each["events"])) for each in groups]
            totals = [(each[key], each["total"], money(each["total"], currency)) for each in groups]
            for title, bars in ((f"Events by {by}", events), (f"Losses by {by}", totals)):
                rankings.append(Ranking(title, sorted(bars, key=lambda bar: -bar[1])[:_MOST_GROUPS]))
    return rankings
