"""The histogram of the losses, with the fitted laws over it."""

import math
from itertools import pairwise

from opcap.report.chart import SERIES, Axis, Chart, Json, Layer, histogram, money_axis
from opcap.report.wording import sentence

_MOST_LINES = 4


def charts(study: Json, currency: str | None) -> dict[str, list[Chart]]:
    middles = [math.sqrt(low * high) for low, high in pairwise(study["edges"])]
    lines = [
        Layer("line", middles, law["shares"], sentence(law["name"]), SERIES[place], dashes=place)
        for place, law in enumerate(study["laws"][:_MOST_LINES])
    ]
    chart = Chart(
        "Histogram and fitted densities",
        "The classes are of equal width on the log scale. The solid line is the model in use.",
        money_axis("Loss", currency, is_log=True),
        Axis("Share of the losses", ticks="percent"),
        [histogram(study["edges"], study["sample"]["shares"]), *lines],
        is_wide=True,
        legend="upper right",
    )
    return {"shapes": [chart]}
