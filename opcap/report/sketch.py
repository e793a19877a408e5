"""Small charts as plain SVG. A report may hold hundreds, which matplotlib would make slow and large."""

import numpy as np
from markupsafe import escape

from opcap.report.chart import Axis, Chart
from opcap.report.scales import bar_width, extent, placed, tick_text, ticks_of

_WIDTH, _HEIGHT = 300, 190
_LEFT, _RIGHT, _TOP, _BOTTOM = 54, 288, 8, 156


def sketch_svg(chart: Chart) -> str:
    """Lines, points and bars, with no legend or marks. The page's style sheet styles the axes."""
    across, up = extent(chart)

    def pixels(values: object, axis: Axis, limits: tuple[float, float], start: int, end: int) -> np.ndarray:
        low, high = placed(limits, axis)
        return (start + (end - start) * (placed(values, axis) - low) / (high - low)).round(1)

    def xs(values: object) -> np.ndarray:
        return pixels(values, chart.x, across, _LEFT, _RIGHT)

    def ys(values: object) -> np.ndarray:
        return pixels(values, chart.y, up, _BOTTOM, _TOP)

    x_ticks, y_ticks = ticks_of(chart.x, *across, 6), ticks_of(chart.y, *up, 6)
    grid = "".join(f"M{x:g} {_TOP}V{_BOTTOM}" for x in xs(x_ticks))
    grid += "".join(f"M{_LEFT} {y:g}H{_RIGHT}" for y in ys(y_ticks))
    parts = [f'<path class="grid" d="{grid}"/>']
    parts += [
        f'<text x="{x:g}" y="{_BOTTOM + 12}">{tick_text(tick, chart.x)}</text>'
        for tick, x in zip(x_ticks, xs(x_ticks), strict=True)
    ]
    parts += [
        f'<text class="y" x="{_LEFT - 4}" y="{y + 3:g}">{tick_text(tick, chart.y)}</text>'
        for tick, y in zip(y_ticks, ys(y_ticks), strict=True)
    ]
    parts += [
        f'<text x="{(_LEFT + _RIGHT) // 2}" y="{_HEIGHT - 6}">{escape(chart.x.label)}</text>',
        f'<text transform="translate(9 {_BOTTOM // 2})rotate(-90)">{escape(chart.y.label)}</text>',
    ]
    for layer in chart.layers:
        points = [
            (x, y)
            for x, y in zip(xs(layer.x), ys(layer.y), strict=True)
            if _LEFT <= x <= _RIGHT and _TOP <= y <= _BOTTOM
        ]
        if layer.kind == "bars":
            width = 0.84 * bar_width(layer) * (_RIGHT - _LEFT) / (across[1] - across[0])
            path, style = "".join(f"M{x:g} {_BOTTOM}V{y:g}" for x, y in points), f'{width:.1f}" opacity=".6'
        elif layer.kind == "points":
            path, style = "".join(f"M{x:g} {y:g}h0" for x, y in points), '3.4" stroke-linecap="round'
        else:
            path, style = "M" * bool(points) + " ".join(f"{x:g} {y:g}" for x, y in points), "1.4"
        parts.append(f'<path d="{path}" stroke="{layer.colour}" stroke-width="{style}"/>')
    return f'<svg class="sketch" viewBox="0 0 {_WIDTH} {_HEIGHT}">{"".join(parts)}</svg>'
