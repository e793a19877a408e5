"""The charts of the losses as they happened."""

from opcap.report.chart import Axis, Chart, Json, Layer, money_axis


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
    ]
