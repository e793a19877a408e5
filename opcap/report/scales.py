"""Where a chart's axes start and end, and what their ticks say."""

import math
from typing import Any

import numpy as np

from opcap.core.formatting import MONTHS, short
from opcap.report.chart import Axis, Chart, Layer, Mark

_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120)


def shown_marks(chart: Chart) -> list[Mark]:
    return [mark for mark in chart.marks if mark.x is not None and (mark.x > 0 or not chart.x.is_log)]


def extent(chart: Chart) -> tuple[tuple[float, float], tuple[float, float]]:
    """The limits of the two axes."""
    xs = [value for layer in chart.layers for value in layer.x] + [mark.x for mark in shown_marks(chart)]
    ys = [value for layer in chart.layers for value in (*layer.y, *layer.floor)]
    is_grounded = any(layer.kind in ("bars", "area") for layer in chart.layers)
    half_bar = max((bar_width(layer) / 2 for layer in chart.layers if layer.kind == "bars"), default=0)
    return _limits(chart.x, xs, half_bar), _limits(chart.y, [*ys, 0] if is_grounded else ys)


def placed(values: Any, axis: Axis) -> Any:
    """Where values go. A log axis is a plain one of logarithms, which draws several times faster."""
    values = np.array(values, dtype=float)
    return np.log10(np.maximum(values, 1e-300)) if axis.is_log else values


def _limits(axis: Axis, values: list[float | None], room: float = 0.0) -> tuple[float, float]:
    seen = [value for value in values if value is not None and (value > 0 or not axis.is_log)] or [1.0]
    low, high = placed([min(seen), max(seen)], axis)
    margin = room + (0.04 * (high - low) if high - low > 1e-9 * abs(high) else 0.1 * abs(high) or 1)
    low, high = 0 if low == 0 and not (room or axis.is_log) else low - margin, high + margin
    low, high = (10**low, 10 ** min(high, 300)) if axis.is_log else (low, high)
    stated_low, stated_high = axis.limits
    stated = low if stated_low is None else stated_low, high if stated_high is None else stated_high
    return stated if stated[0] < stated[1] else (low, high)


def ticks_of(axis: Axis, low: float, high: float, most: int) -> list[float]:
    if axis.is_log and high > 5 * low:
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for leads in ((1, 2, 5), (1, 3), (1,)):
            ticks = [
                tick for power in powers for lead in leads if low <= (tick := lead * 10.0**power) <= high
            ]
            if len(ticks) <= most:
                break
        return ticks[:: math.ceil(len(ticks) / most)]
    if axis.ticks == "months":
        step = next((step for step in _MONTH_STEPS if high - low < step * most), _MONTH_STEPS[-1])
        # December is always among them.
        return [month for month in range(math.ceil(low), math.floor(high) + 1) if (month + 1) % step == 0]
    if axis.ticks == "years" and high - low < 3:
        step = 3 if high - low < 1.4 else 6
        return [month / 12 for month in range(math.ceil(12 * low), math.ceil(12 * high)) if month % step == 0]
    least = (high - low) / most
    if axis.ticks != "amount" and high - low > 2:
        least = max(least, 1.0)
    power = 10.0 ** math.floor(math.log10(least))
    gap = next(lead * power for lead in (1, 2, 5, 10) if lead * power >= least * (1 - 1e-9))
    return [count * gap for count in range(math.ceil(low / gap - 1e-9), math.floor(high / gap + 1e-9) + 1)]


def tick_text(tick: float, axis: Axis) -> str:
    if axis.ticks == "percent":
        text = f"{100 * tick:z.6f}".rstrip("0").rstrip(".") + "%"
    elif axis.ticks == "months":
        text = f"{MONTHS[round(tick) % 12][:3]} {round(tick) // 12}"
    elif axis.ticks == "years":
        text = f"{tick:.0f}" if tick == round(tick) else ("Apr", "Jul", "Oct")[round(tick % 1 * 4) - 1]
    elif axis.ticks == "amount" and abs(tick) >= 1e3:
        text = short(tick, 6)
    else:
        text = f"{tick:zg}".replace("e-0", "e-").replace("e+", "e")
    return text.replace("-", "−")


def bar_width(layer: Layer) -> float:
    return float(np.diff(np.array(layer.x, dtype=float)).min()) if len(layer.x) > 1 else 1.0
