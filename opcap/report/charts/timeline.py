"""The capital over the months."""

import datetime as dt
from collections.abc import Sequence

from opcap.report.chart import BLUE, GREY, INK, Axis, Chart, Json, Layer, money_axis


def year_of(day: str) -> float:
    """Where a month end lies on an axis of years."""
    date = dt.date.fromisoformat(day)
    return date.year + date.month / 12


def timeline_chart(months: Sequence[Json], currency: str | None) -> Chart:
    def drawn(chosen: Sequence[Json], key: str = "capital_at_risk") -> tuple[list[float], list[float]]:
        return [year_of(month["as_of"]) for month in chosen], [month[key] for month in chosen]

    years, capitals = drawn(months)
    bounded = [month for month in months if None not in (month["lower"], month["upper"])]
    layers = [Layer("line", years, capitals)]
    if bounded:
        layers.insert(
            0, Layer("band", *drawn(bounded, "upper"), "Interval", BLUE, drawn(bounded, "lower")[1])
        )
    for label, colour, is_official in (("Official", INK, True), ("Not approved", GREY, False)):
        if marked := [month for month in months if month["is_official"] == is_official]:
            layers.append(Layer("points", *drawn(marked), label, colour))
    return Chart(
        "Capital over the months",
        "One run for each month: the official one, or else the last.",
        Axis("", ticks="years", limits=(years[0] - 2 / 12, years[-1] + 2 / 12)),
        money_axis("Capital at risk", currency, is_log=min(capitals) > 0),
        layers,
        is_wide=True,
        legend="best",
    )
