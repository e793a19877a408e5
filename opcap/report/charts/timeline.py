"""The capital over the months."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

from opcap.report.chart import BLUE, GREY, INK, Axis, Chart, Json, Layer, money_axis

#: A range wider than this factor is drawn on a log scale.
_WIDEST_PLAIN_RANGE = 10
_MONTHS_IN_PAPER = 25


def timeline_chart(months: Sequence[Json], currency: str | None) -> Chart:
    bounded = [month for month in months if None not in (month["lower"], month["upper"])]
    layers = [Layer("line", *_drawn(months))]
    if bounded:
        floor = _drawn(bounded, "lower")[1]
        layers.insert(0, Layer("band", *_drawn(bounded, "upper"), "Interval", BLUE, floor))
    for label, colour, is_official in (("Official", INK, True), ("Not approved", GREY, False)):
        if marked := [month for month in months if month["is_official"] == is_official]:
            layers.append(Layer("points", *_drawn(marked), label, colour))
    caption = "One run for each month: the official one, or else the last."
    return _over_months("Capital over the months", caption, months, layers, currency)


def paper_charts(document: Json) -> dict[str, list[Chart]]:
    """The last two years for the committee's paper, once there are three months to show."""
    months = (document.get("timeline") or [])[-_MONTHS_IN_PAPER:]
    plain = [month | {"lower": None} for month in months]
    drawn = [timeline_chart(plain, document["currency"])] if months[2:] else []
    return {"paper": [replace(chart, title="Month by month") for chart in drawn]}


def month_ends_chart(months: Sequence[Json], currency: str | None) -> Chart:
    known = [month for month in months if month["capital_at_risk"] is not None]
    layers = [Layer("line", *_drawn(known)), Layer("points", *_drawn(known), colour=INK)]
    caption = "A step should go with a large loss that came into the window, or left it."
    return _over_months("Capital at each month end", caption, known, layers, currency)


def _drawn(months: Sequence[Json], key: str = "capital_at_risk") -> tuple[list[int], list[float]]:
    dates = (dt.date.fromisoformat(month["as_of"]) for month in months)
    return [12 * date.year + date.month - 1 for date in dates], [month[key] for month in months]


def _over_months(
    title: str, caption: str, months: Sequence[Json], layers: list[Layer], currency: str | None
) -> Chart:
    numbers = _drawn(months)[0]
    amounts = [amount or 0.0 for layer in layers for amount in (*layer.y, *layer.floor)]
    is_log = max(amounts) > _WIDEST_PLAIN_RANGE * min(amounts) > 0
    axis, margin = money_axis("Capital", currency, is_log=is_log), 0.3 + 0.06 * (numbers[-1] - numbers[0])
    return Chart(
        title,
        caption + " The scale is logarithmic: equal steps are equal ratios." * is_log,
        Axis("Month end", ticks="months", limits=(numbers[0] - margin, numbers[-1] + margin)),
        axis if is_log else replace(axis, limits=(0, 1.15 * max(amounts) or 1)),
        layers,
        is_wide=True,
        legend="best",
    )
