"""The small charts of each cell, business line and event type."""

import math
from dataclasses import replace
from itertools import pairwise

from opcap.report.chart import GREY, INK, Axis, Chart, Json, Layer, histogram, money_axis
from opcap.report.charts.capital import yearly_density
from opcap.report.wording import anchor, name


def charts(study: Json, currency: str | None) -> dict[str, list[Chart]]:
    """Each part's charts, under the anchor of that part."""

    def of(subject: str, drawn: list[Chart]) -> list[Chart]:
        return [replace(chart, subject=subject) for chart in drawn]

    found = {}
    for cell in study["cells"]:
        labels = cell["business_line"], cell["event_type"]
        drawn = [*_histograms(cell, currency), *_yearly_loss(cell, currency), *_fit(cell, currency)]
        found[anchor("cell", *labels)] = of(" / ".join(labels), drawn)
    for kind in ("business_line", "event_type"):
        for group in study.get(f"{kind}s", ()):
            found[anchor(kind, group["name"])] = of(group["name"], _histograms(group, currency))
    return found


def _histograms(part: Json, currency: str | None) -> list[Chart]:
    found, drawn = part.get("histograms"), []
    if found and found["edges"]:
        middles = [math.sqrt(low * high) for low, high in pairwise(found["edges"])]
        layers = [
            histogram(found["edges"], found["observed_shares"]),
            Layer("line", middles, found["fitted_shares"], "Fitted"),
        ]
        along, up = money_axis("Loss", currency, is_log=True), Axis("Share of losses", ticks="percent")
        drawn.append(Chart("Amounts", "The line is the fitted law.", along, up, layers))
    if found and (counts := found["counts"]):
        period, family = found["period"], found["family"]
        middles = [(low + high) / 2 for low, high in zip(counts["lowest"], counts["highest"], strict=True)]
        layers = [Layer("bars", middles, counts["observed"], "Observed", GREY)]
        caption = "The model uses these counts as they are."
        if expected := counts["expected"].get(family):
            layers.append(Layer("line", middles, expected, "Fitted"))
            caption = f"The line is the {name(family)} law."
        along, up = Axis(f"Losses in a {period}", ticks="plain"), Axis(f"{period.capitalize()}s")
        drawn.append(Chart("Counts", caption, along, up, layers))
    return drawn


def _yearly_loss(cell: Json, currency: str | None) -> list[Chart]:
    if not (curve := cell.get("yearly_loss")) or not any(curve["amounts"]):
        return []
    layers, is_log, remark = yearly_density(curve, 1.0, bins=30)
    along, up = money_axis("Total", currency, is_log=is_log), Axis("Likelihood", ticks="plain")
    return [Chart("Yearly loss", f"Of this cell on its own.{remark}", along, up, layers[:1])]


def _fit(cell: Json, currency: str | None) -> list[Chart]:
    observed, survival, fitted = cell["observed"], cell["survival"], cell["fitted"]
    return [
        Chart(
            "Losses by year",
            "The ends may be part years.",
            Axis("Year", ticks="plain"),
            Axis("Losses"),
            [Layer("bars", cell["years"], cell["counts"])],
        ),
        Chart(
            "Tail fit",
            "Dots are losses, the line is the model.",
            money_axis("Loss", currency, is_log=True),
            Axis("Chance above", is_log=True, ticks="plain"),
            [Layer("line", fitted, survival), Layer("points", observed, survival, colour=INK)],
        ),
        Chart(
            "Q–Q plot",
            "On the line, a loss is as expected.",
            money_axis("Fitted", currency, is_log=True),
            money_axis("Observed", currency, is_log=True),
            [
                Layer("line", [fitted[0], fitted[-1]], [fitted[0], fitted[-1]]),
                Layer("points", fitted, observed, colour=INK),
            ],
        ),
    ]
