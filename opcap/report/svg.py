"""A chart as SVG for a page. A report may hold hundreds, which matplotlib would make slow and large."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from markupsafe import escape

from opcap.core.arrays import Floats
from opcap.report.chart import DASHES, Axis, Chart, Layer, Mark, Values
from opcap.report.scales import bar_width, extent, placed, shown_marks, tick_text, ticks_of

_WIDTH, _WIDE, _HEIGHT = 302, 620, 194
#: The room left of, above, right of and below the plot.
_LEFT, _TOP, _RIGHT, _BOTTOM = 54, 7, 14, 34
#: The height of a line of text, and at most the mean width of a letter.
_LINE, _LETTER = 11, 4.7
_OPACITY = {"band": 0.15, "area": 0.3, "bars": 0.6}
_CORNERS = ("upper right", "upper left", "lower left", "lower right")


@dataclass(frozen=True)
class _Scale:
    """From values on an axis to positions in the plot, whose upper left corner is the origin."""

    axis: Axis
    limits: tuple[float, float]
    start: int
    end: int

    def __call__(self, values: Values | Floats) -> Floats:
        low, high = placed(self.limits, self.axis)
        positions = self.start + (self.end - self.start) * (placed(values, self.axis) - low) / (high - low)
        return np.clip(positions, -1e5, 1e5).round(1)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        ticks = ticks_of(self.axis, *self.limits, most)
        return [(at, tick_text(tick, self.axis)) for tick, at in zip(ticks, self(ticks), strict=True)]


def chart_svg(chart: Chart) -> str:
    """An element for use inside HTML. The page's style sheet styles its text and axes."""
    whole = _WIDE if chart.is_wide else _WIDTH
    width, height, (across, up) = whole - _LEFT - _RIGHT, _HEIGHT - _TOP - _BOTTOM, extent(chart)
    xs, ys = _Scale(chart.x, across, 0, width), _Scale(chart.y, up, height, 0)
    x_ticks, y_ticks = xs.ticks(9 if chart.is_wide else 6), ys.ticks(6)
    grid = [f"M{x:g} 0V{height}" for x, _ in x_ticks] + [f"M0 {y:g}H{width}" for y, _ in y_ticks]
    marks = sorted(shown_marks(chart), key=lambda mark: mark.x or 0)
    parts = [
        f'<path class="grid" d="{"".join(grid)}"/><path class="axes" d="M0 0V{height}H{width}"/>',
        *(f'<text x="{x:g}" y="{height + 12}">{text}</text>' for x, text in x_ticks),
        *(f'<text class="end" x="-4" y="{y + 3:g}">{text}</text>' for y, text in y_ticks),
        f'<text x="{width // 2}" y="{height + 27}">{escape(chart.x.label)}</text>',
        f'<text transform="translate({9 - _LEFT} {height // 2})rotate(-90)">{escape(chart.y.label)}</text>',
        # An inner svg element cuts off what lies outside the plot.
        f'<svg width="{width}" height="{height}">',
        *(_styled(_outline(layer, xs, ys), layer) for layer in chart.layers),
        "</svg>",
        *(_mark(mark, place, xs, height) for place, mark in enumerate(marks)),
        *([] if chart.subject else _legend(chart, xs, ys)),
    ]
    return f'<svg class="chart" viewBox="-{_LEFT} -{_TOP} {whole} {_HEIGHT}">{"".join(parts)}</svg>'


def _outline(layer: Layer, xs: _Scale, ys: _Scale) -> str:
    """The layer's path. A missing value leaves a gap."""
    x, y = xs(layer.x), ys(layer.y)
    floor = ys(layer.floor if layer.kind == "band" else np.zeros(len(x)))
    known = np.flatnonzero(np.isfinite(x + y + floor))
    if layer.kind == "points":
        return "".join(f"M{x[at]:g} {y[at]:g}h0" for at in known)
    if layer.kind == "bars":
        half = round(0.42 * bar_width(layer) * xs.end / (xs.limits[1] - xs.limits[0]), 2)
        return "".join(
            f"M{x[at] - half:g} {floor[at]:g}V{y[at]:g}h{2 * half:g}V{floor[at]:g}" for at in known
        )
    paths = []
    for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else ():
        back = [] if layer.kind == "line" else [f"{x[at]:g} {floor[at]:g}" for at in run[::-1]]
        paths.append("M" + " ".join([*(f"{x[at]:g} {y[at]:g}" for at in run), *back]))
    return "".join(paths)


def _styled(path: str, layer: Layer) -> str:
    if layer.kind in _OPACITY:
        return f'<path d="{path}" fill="{layer.colour}" opacity="{_OPACITY[layer.kind]}"/>'
    if layer.kind == "points":
        style = f'stroke-width="{3.2 if len(layer.x) > 30 else 4.5}" stroke-linecap="round"'
    else:
        dashes = " ".join(f"{1.4 * length:g}" for length in DASHES[layer.dashes % len(DASHES)])
        style = 'stroke-width="1.4"' + (f' stroke-dasharray="{dashes}"' if dashes else "")
    return f'<path d="{path}" stroke="{layer.colour}" {style}/>'


def _mark(mark: Mark, place: int, xs: _Scale, height: int) -> str:
    """Each label has a row of its own, so that marks close together stay readable."""
    at, top = xs([mark.x])[0], 2 + (_LINE + 2) * place
    if not 0 <= at <= xs.end:
        return ""
    is_left = at > xs.end / 2 and at + _LETTER * len(mark.label) > xs.end
    anchor, x = ("end", at - 3) if is_left else ("start", at + 3)
    return (
        f'<path class="mark" d="M{at:g} {top}V{height}" stroke="{mark.colour}"/>'
        f'<text class="mark {anchor}" x="{x:g}" y="{top + 7}" fill="{mark.colour}">'
        f"{escape(mark.label)}</text>"
    )


def _legend(chart: Chart, xs: _Scale, ys: _Scale) -> Iterator[str]:
    if not (named := [layer for layer in chart.layers if layer.label]):
        return
    width = min(round(28 + _LETTER * max(len(layer.label) for layer in named)), xs.end - 4)
    height = _LINE * len(named) + 4
    x, y = (np.concatenate(each) for each in zip(*((xs(at.x), ys(at.y)) for at in chart.layers), strict=True))

    def position(corner: str) -> tuple[int, int]:
        return (
            2 if "left" in corner else xs.end - width - 2,
            2 if "upper" in corner else ys.start - height - 2,
        )

    def points_hidden(corner: str) -> int:
        left, top = position(corner)
        return int(np.sum((x > left) & (x < left + width) & (y > top) & (y < top + height)))

    left, top = position(min(_CORNERS, key=points_hidden) if chart.legend == "best" else chart.legend)
    yield f'<g class="legend" transform="translate({left} {top})"><rect width="{width}" height="{height}"/>'
    for row, layer in enumerate(named):
        middle = 7 + _LINE * row
        samples = {"line": f"M3 {middle}h18", "points": f"M12 {middle}h0"}
        yield _styled(samples.get(layer.kind, f"M3 {middle - 3}h18v6h-18"), layer)
        yield f'<text class="start" x="26" y="{middle + 3}">{escape(layer.label)}</text>'
    yield "</g>"
