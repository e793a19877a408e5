"""A chart as SVG for a page. A report may hold hundreds, which matplotlib would make slow and large.

Only the data are stretched to the width of the page. Text is placed by percentages and keeps its size, so a
chart is as readable on a phone as on a wide screen. The legend is ordinary text under the plot.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from markupsafe import escape

from opcap.core.arrays import Floats
from opcap.report.chart import DASHES, Axis, Chart, Layer, Mark, Values
from opcap.report.scales import bar_width, extent, placed, shown_marks, tick_text, ticks_of

#: The data are drawn in a square of this side, which the page then stretches.
_SIDE = 1000
#: In pixels: the height of a line of text, and the width of a drawn line.
_LINE, _STROKE = 15, 2
#: A phone has room for this many ticks along an axis. Where there are more, it hides every other one.
_TICKS_ON_PHONE = 5


@dataclass(frozen=True)
class _Scale:
    """From values on an axis to positions in the square, whose upper left corner is the origin."""

    axis: Axis
    limits: tuple[float, float]
    start: int
    end: int

    def __call__(self, values: Values | Floats) -> Floats:
        low, high = placed(self.limits, self.axis)
        positions = self.start + (self.end - self.start) * (placed(values, self.axis) - low) / (high - low)
        return np.clip(positions, -1e5, 1e5).round() + 0.0

    def ticks(self, most: int) -> list[tuple[float, str]]:
        ticks = ticks_of(self.axis, *self.limits, most)
        return [
            (at, tick_text(tick, self.axis)) for tick, at in zip(ticks, self(ticks).tolist(), strict=True)
        ]


def chart_svg(chart: Chart) -> str:
    """Elements for use inside HTML. The page's style sheet sets their size, and styles text and axes."""
    across, up = extent(chart)
    xs, ys = _Scale(chart.x, across, 0, _SIDE), _Scale(chart.y, up, _SIDE, 0)
    x_ticks, y_ticks = xs.ticks(_most_ticks(chart)), ys.ticks(6)
    grid = [f"M{x:g} 0V{_SIDE}" for x, _ in x_ticks] + [f"M0 {y:g}H{_SIDE}" for y, _ in y_ticks]
    crowded = " crowded" * (
        len(x_ticks) > _TICKS_ON_PHONE or (chart.x.ticks == "months" and len(x_ticks) > 3)
    )
    marks = sorted(shown_marks(chart), key=lambda mark: mark.x or 0)
    parts = [
        f'<svg class="plot" viewBox="0 0 {_SIDE} {_SIDE}" preserveAspectRatio="none">',
        f'<path class="grid" d="{"".join(grid)}"/><path class="axes" d="M0 0V{_SIDE}H{_SIDE}"/>',
        *(_styled(_outline(layer, xs, ys), layer) for layer in chart.layers),
        f'</svg><g class="across{crowded}">',
        *(f'<text x="{_percent(x)}" y="100%">{text}</text>' for x, text in x_ticks),
        '</g><g class="up">',
        *(f'<text y="{_percent(y)}">{text}</text>' for y, text in y_ticks),
        f'</g><text x="50%" y="100%" dy="2.8em">{escape(chart.x.title)}</text>',
        f'<svg y="50%"><text transform="rotate(-90)" y="-4.3em">{escape(chart.y.title)}</text></svg>',
        *(_mark(mark, place, xs) for place, mark in enumerate(marks)),
    ]
    label = f'role="img" aria-label="{escape(chart.title)}"'
    return f'<svg class="chart" {label}>{"".join(parts)}</svg>{"".join(_legend(chart))}'


def _most_ticks(chart: Chart) -> int:
    if chart.x.ticks == "months":
        return 6
    return 9 if chart.is_wide else 5 if chart.subject else 6


def _percent(position: float) -> str:
    return f"{100 * position / _SIDE:g}%"


def _outline(layer: Layer, xs: _Scale, ys: _Scale) -> str:
    """The layer's path. A missing value leaves a gap."""
    across, up = xs(layer.x), ys(layer.y)
    bottom = ys(layer.floor if layer.kind == "band" else np.zeros(len(across)))
    known = np.flatnonzero(np.isfinite(across + up + bottom))
    x, y, floor = (np.nan_to_num(each).astype(int).tolist() for each in (across, up, bottom))
    if layer.kind == "points":
        return "".join(f"M{x[at]} {y[at]}h0" for at in known)
    if layer.kind == "bars":
        half = round(0.42 * bar_width(layer) * _SIDE / (xs.limits[1] - xs.limits[0]), 1)
        return "".join(f"M{x[at] - half:g} {floor[at]}V{y[at]}h{2 * half:g}V{floor[at]}" for at in known)
    paths = []
    for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else ():
        back = {"line": run[:0], "area": run[[-1, 0]], "band": run[::-1]}[layer.kind]
        points = [*(f"{x[at]} {y[at]}" for at in run), *(f"{x[at]} {floor[at]}" for at in back)]
        paths.append("M" + " ".join(points))
    return "".join(paths)


def _styled(path: str, layer: Layer) -> str:
    if layer.kind in ("band", "area", "bars"):
        return f'<path class="{layer.kind}" d="{path}" fill="{layer.colour}"/>'
    if layer.kind == "points":
        style = f'class="{"specks" if len(layer.x) > 30 else "dots"}"'
    else:
        dashes = " ".join(f"{_STROKE * length:g}" for length in DASHES[layer.dashes % len(DASHES)])
        style = f'stroke-dasharray="{dashes}"' if dashes else ""
    return f'<path d="{path}" stroke="{layer.colour}" {style}/>'


def _mark(mark: Mark, place: int, xs: _Scale) -> str:
    """Each label has a row of its own, so that marks close together stay readable."""
    at, top = xs([mark.x])[0], 2 + _LINE * place
    if not 0 <= at <= _SIDE:
        return ""
    x, (anchor, gap) = _percent(at), ("end", -4) if at > _SIDE / 2 else ("start", 4)
    return (
        f'<line x1="{x}" x2="{x}" y1="{top}" y2="100%" stroke="{mark.colour}"/>'
        f'<text class="mark {anchor}" x="{x}" dx="{gap}" y="{top + 10}" fill="{mark.colour}">'
        f"{escape(mark.label)}</text>"
    )


def _legend(chart: Chart) -> Iterator[str]:
    """A part's small charts have none: their captions say what is drawn."""
    if chart.subject or not (named := [layer for layer in chart.layers if layer.label]):
        return
    yield '<ul class="legend">'
    for layer in named:
        sample = {"line": "M0 6h30", "points": "M15 6h0"}.get(layer.kind, "M0 1h30v10H0")
        yield f"<li><svg>{_styled(sample, layer)}</svg>{escape(layer.label)}</li>"
    yield "</ul>"
