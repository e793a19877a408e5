"""The charts of the yearly loss."""

from opcap.report.chart import BLUE, GREY, INK, RED, Axis, Chart, Json, Layer, Mark, money_axis
from opcap.report.numbers import level

#: A range wider than this factor is drawn on a log scale.
_WIDEST_PLAIN_RANGE = 12


def yearly_loss_chart(capital: Json, currency: str | None) -> Chart:
    curve, measures = capital["distribution"], capital["measures"]
    last = 1 - (1 - capital["level"]) / 4
    points = [
        (amount, density)
        for at, amount, density in zip(curve["levels"], curve["amounts"], curve["densities"], strict=True)
        if at <= last and amount > 0
    ] or [(0.0, 0.0)]
    is_log = points[-1][0] > _WIDEST_PLAIN_RANGE * points[len(points) // 3][0]
    amounts = [amount for amount, _ in points]
    heights = [density * (amount if is_log else 1) for amount, density in points]
    heights = [height / (max(heights) or 1) for height in heights]
    return Chart(
        "The yearly loss",
        "How likely each total for next year is, by the entity’s model"
        + (", on a log scale." if is_log else "."),
        money_axis("Total loss in a year", currency, is_log=is_log),
        Axis("Relative likelihood", ticks="plain", limits=(0, 1.35)),
        [Layer("area", amounts, heights), Layer("line", amounts, heights)],
        [
            Mark(measures["expected_loss"], "Expected loss"),
            Mark(measures["risk_appetite"], f"Risk appetite, {level(capital['appetite_level'])}"),
            Mark(measures["capital_at_risk"], f"Capital at risk, {level(capital['level'])}", RED),
        ],
        is_wide=True,
    )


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
