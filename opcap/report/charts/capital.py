"""The charts of the yearly loss and of the capital."""

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.core.formatting import level, money, percent
from opcap.report.chart import BLUE, GREY, INK, RED, Axis, Chart, Json, Layer, Mark, Ranking, money_axis

#: A range wider than this factor is drawn on a log scale.
_WIDEST_PLAIN_RANGE = 12
_MOST_CELLS = 10


def yearly_loss_chart(capital: Json, currency: str | None) -> Chart:
    measures = capital["measures"]
    layers, is_log, remark = yearly_density(capital["distribution"], 1 - (1 - capital["level"]) / 4, bins=120)
    return Chart(
        "The yearly loss",
        f"How likely each total for next year is, by the model of all losses.{remark}",
        money_axis("Total loss in a year", currency, is_log=is_log),
        Axis("Relative likelihood", ticks="plain", limits=(0, 1.35)),
        layers,
        [
            Mark(measures["expected_loss"], "Expected loss"),
            Mark(measures["risk_appetite"], f"Risk appetite, {level(capital['appetite_level'])}"),
            Mark(measures["capital_at_risk"], f"Capital at risk, {level(capital['level'])}", RED),
        ],
        is_wide=True,
    )


def yearly_density(curve: Json, highest_level: float, bins: int) -> tuple[list[Layer], bool, str]:
    """The density of a yearly loss, whether it needs a log scale, and a sentence on years without a loss."""
    levels, amounts = np.array(curve["levels"]), np.array(curve["amounts"])
    no_loss = levels[amounts <= 0].max(initial=0)
    is_shown = (amounts > 0) & (levels <= highest_level)
    levels, amounts = levels[is_shown], amounts[is_shown]
    is_log = len(amounts) > 0 and bool(amounts[-1] > _WIDEST_PLAIN_RANGE * amounts[len(amounts) // 3])
    middles, heights = _histogram(levels, np.log(amounts) if is_log else amounts, bins)
    middles = np.exp(middles) if is_log else middles
    remark = f" About {percent(no_loss, 0)} of years have next to no loss." if no_loss >= 0.01 else ""
    return [Layer(kind, middles.tolist(), heights.tolist()) for kind in ("area", "line")], is_log, remark


def _histogram(levels: Floats, places: Floats, bins: int) -> tuple[Floats, Floats]:
    """The middles of even bins, and the chance of each as a share of the largest."""
    if len(np.unique(places)) < 2:
        return places[:1], np.ones(len(places[:1]))
    edges = np.linspace(places[0], places[-1], bins + 1)
    chances = np.diff(special.ndtr(np.interp(edges, places, special.ndtri(levels))))
    return (edges[1:] + edges[:-1]) / 2, chances / chances.max()


def bad_years_chart(capital: Json, currency: str | None) -> Chart:
    def line(curve: Json, label: str, colour: str, dashes: int) -> Layer:
        points = [
            (1 / (1 - at), x) for at, x in zip(curve["levels"], curve["amounts"], strict=True) if at >= 0.5
        ]
        return Layer(
            "line", [years for years, _ in points], [x for _, x in points], label, colour, dashes=dashes
        )

    fitted = line(capital["distribution"], "Fitted model", BLUE, 0)
    return Chart(
        "Bad years, fitted and empirical",
        "The empirical curve reuses the observed losses, so it cannot see a loss larger than those.",
        Axis("Once in so many years", is_log=True),
        money_axis("Total loss in a year", currency, is_log=bool(fitted.y[0])),
        [fitted, line(capital["empirical_distribution"], "Observed losses and counts", GREY, 1)],
        [Mark(1 / (1 - capital["level"]), level(capital["level"]), INK)],
        legend="lower right",
    )


def cell_ranking(cells: list[Json], currency: str | None) -> Ranking:
    largest = sorted(cells, key=lambda cell: -cell["capital_at_risk"])[:_MOST_CELLS]
    capitals = {
        f"{cell['business_line']} / {cell['event_type']}": cell["capital_at_risk"] for cell in largest
    }
    bars = [(name, capital, money(capital, currency)) for name, capital in capitals.items()]
    return Ranking("Capital of the largest cells", bars)
