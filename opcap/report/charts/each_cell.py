"""Three small charts of each cell."""

from opcap.report.chart import INK, Axis, Chart, Json, Layer, money_axis


def charts(study: Json, currency: str | None) -> dict[str, list[Chart]]:
    return {f"cell_{place}": _of_cell(cell, currency) for place, cell in enumerate(study["cells"])}


def _of_cell(cell: Json, currency: str | None) -> list[Chart]:
    observed, survival, fitted = cell["observed"], cell["survival"], cell["fitted"]
    subject = f"{cell['business_line']} / {cell['event_type']}"
    return [
        Chart(
            "Losses by year",
            "The first and last may be part years.",
            Axis("Year", ticks="plain"),
            Axis("Losses"),
            [Layer("bars", cell["years"], cell["counts"])],
            subject=subject,
        ),
        Chart(
            "Tail fit",
            "Dots are losses, the line is the model.",
            money_axis("Loss", currency, is_log=True),
            Axis("Chance of a larger loss", is_log=True, ticks="plain"),
            [Layer("line", fitted, survival), Layer("points", observed, survival, colour=INK)],
            subject=subject,
        ),
        Chart(
            "Q–Q plot",
            "On the line, a loss is as the model expects.",
            money_axis("Fitted quantile", currency, is_log=True),
            money_axis("Observed loss", currency, is_log=True),
            [Layer("line", fitted, fitted), Layer("points", fitted, observed, colour=INK)],
            subject=subject,
        ),
    ]
