"""The capital against the collection threshold."""

from dataclasses import replace

from opcap.report.chart import INK, RED, Chart, Json, Layer, money_axis


def charts(study: Json, currency: str | None) -> dict[str, list[Chart]]:
    trials = [each for each in study["trials"] if each["capital_at_risk"] is not None]
    thresholds, capitals = ([each[key] for each in trials] for key in ("threshold", "capital_at_risk"))
    whole = [each["capital_at_risk"] + each["left_out"] for each in trials]
    layers = [
        Layer("line", thresholds, capitals, "Capital"),
        Layer("points", thresholds, capitals, colour=INK),
    ]
    if not study["is_ground_up"]:
        layers.append(Layer("line", thresholds, whole, "With the losses left out", RED, dashes=1))
    chart = Chart(
        "Capital against the collection threshold",
        "A level line means that the small losses do not steer the tail.",
        money_axis("Collection threshold", currency),
        replace(money_axis("Capital", currency), limits=(0, 1.15 * max(whole, default=0) or 1)),
        layers,
        is_wide=True,
        legend="lower left",
    )
    return {"collection_threshold": [chart]}
