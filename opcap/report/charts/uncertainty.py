"""The charts of the backtest."""

from dataclasses import replace

from opcap.report.chart import INK, Axis, Chart, Json, Layer, money_axis


def charts(study: Json, currency: str | None) -> dict[str, list[Chart]]:
    return {"backtest": _backtest_charts(study["backtest"], currency)}


def _backtest_charts(backtest: Json, currency: str | None) -> list[Chart]:
    """By quarter where the dates allow it, and otherwise by year."""
    forecasts, length = (backtest["quarters"], 0.25) if backtest["quarters"] else (backtest["years"], 1.0)
    if not forecasts:
        return []
    starts = [
        int(each["period"][:4]) + ((int(each["period"][-1]) - 1) / 4 if backtest["quarters"] else 0)
        for each in forecasts
    ]
    edges = [edge for start in starts for edge in (start, start + length)]
    low, median, high = (
        [each[key] for each in forecasts for _ in range(2)] for key in ("low", "median", "high")
    )
    actual = [each["actual"] for each in forecasts]
    is_log = min(actual + low) > 0 and max(actual + high) > 10 * min(actual + low)
    top = max(actual + high) * (3 if is_log else 1.3)
    period = "quarter" if backtest["quarters"] else "year"
    chart = Chart(
        f"Each {period} against its forecast",
        "Forecasts use earlier years only. A right model leaves about one point in ten outside the band.",
        Axis("", ticks="years"),
        replace(
            money_axis(f"Total loss in a {period}", currency, is_log=is_log),
            limits=(None if is_log else 0, top),
        ),
        [
            Layer("band", edges, high, "Forecast, 5% to 95%", floor=low),
            Layer("line", edges, median, "Median forecast"),
            Layer("points", [start + length / 2 for start in starts], actual, "Actual", INK),
        ],
        is_wide=True,
        legend="best",
    )
    return [chart]
