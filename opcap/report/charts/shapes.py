"""The histogram of the losses, with the fitted laws over it."""

import math
from itertools import pairwise

from opcap.report.chart import GREY, SERIES, Axis, Chart, Json, Layer, money_axis
from opcap.report.wording import sentence

_MOST_LINES = 4


def charts(study: Json, currency: str | None) -> dict[str, list[Chart]]:
    classes = list(pairwise(study["edges"]))
    middles = [math.sqrt(low * high) for low, high in classes]
    steps = [share for share in study["sample"]["shares"] for _ in range(2)]
    histogram = Layer("area", [edge for ends in classes for edge in ends], steps, "Observed", GREY)
    lines = [
        Layer("line", middles, law["shares"], sentence(law["name"]), SERIES[place], dashes=place)
        for place, law in enumerate(study["laws"][:_MOST_LINES])
    ]
    chart = Chart(
        "Histogram and fitted densities",
        "The classes are of equal width on the log scale. The solid line is the model in use.",
        money_axis("Loss", currency, is_log=True),
        Axis("Share of the losses", ticks="percent"),
        [histogram, *lines],
        is_wide=True,
        legend="upper right",
    )
    return {"shapes": [chart]}
