"""A fan chart for each path."""

from dataclasses import replace

from opcap.report.chart import GREY, INK, Axis, Chart, Json, Layer, money_axis


def charts(study: Json, currency: str | None) -> dict[str, list[Chart]]:
    """All on one scale, so that they can be compared."""
    paths = study["paths"]
    top = 1.45 * max(max(each["p90"], each["mean"] or 0) for path in paths for each in path["quarters"])
    amounts = replace(money_axis("Loss in a quarter", currency), limits=(0, top or 1))
    return {"projections": [_fan_chart(path, paths[0], amounts) for path in paths]}


def _fan_chart(path: Json, baseline: Json, amounts: Axis) -> Chart:
    def steps(own: Json, key: str) -> list[float]:
        return [quarter[key] for quarter in own["quarters"] for _ in range(2)]

    edges = [edge for at in range(len(path["quarters"])) for edge in (at, at + 1)]
    layers = [
        Layer("band", edges, steps(path, "p90"), "10% to 90%", floor=steps(path, "p10")),
        Layer("line", edges, steps(path, "median"), "Median"),
    ]
    if None not in (means := steps(path, "mean")):
        layers.append(Layer("line", edges, means, "Mean", INK, dashes=1))
    if path is not baseline:
        layers.append(Layer("line", edges, steps(baseline, "median"), "Baseline’s median", GREY, dashes=2))
    return Chart(
        f"Projection: {path['name']}",
        "Eight quarters in ten should fall within the band.",
        Axis("Quarters after the as-of date", ticks="plain"),
        amounts,
        layers,
        legend="upper right",
    )
