"""Draws charts with matplotlib. Layouts are fixed, as measuring text costs more than all the rest."""

import io
import math
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from opcap.core.formatting import short
from opcap.report.chart import BLUE, INK, Axis, Chart, Layer, Mark

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "text.color": INK,
    "font.size": 8.5,
    "axes.edgecolor": "#b9c1ca",
    "axes.labelcolor": "#4b5866",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#e9edf1",
    "xtick.color": "#4b5866",
    "ytick.color": "#4b5866",
    "xtick.bottom": False,
    "ytick.left": False,
    "legend.edgecolor": "none",
    "legend.fontsize": 8,
}
_DASHES: tuple[Any, ...] = ("-", (0, (5, 2)), (0, (1.5, 1.5)), (0, (6, 2, 1.5, 2)))
_LONGEST_NAME = 70
#: Inches left of, below, right of and above the axes.
_MARGINS = (0.68, 0.48, 0.2, 0.1)
# Matplotlib's settings belong to the whole process.
_LOCK = threading.Lock()


class NotebookFigure(Figure):
    """Jupyter shows a plain figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return _png(self)


def draw_svg(chart: Chart) -> str:
    """An element for use inside HTML, with no reference to anything outside it."""
    text = io.StringIO()
    with _styled(chart.title):
        _figure(chart).savefig(
            text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    svg = text.getvalue()
    svg = re.sub(r"<svg[^>]*?(viewBox=\"[^\"]*\")[^>]*>", r"<svg \1>", svg[svg.index("<svg") :], count=1)
    svg = re.sub(r"<style.*?</style>|(?<=<g) id=\"[^\"]*\"|font-family:[^;\"]*;? ?", "", svg, flags=re.DOTALL)
    svg = re.sub(r' (?:d|x|y)="[^"]*"', lambda found: re.sub(r"(\.\d\d)\d+", r"\1", found[0]), svg)
    return re.sub(r"\s+", " ", svg)


def draw_figure(chart: Chart) -> Figure:
    """A figure with its title, for a notebook or for `savefig`."""
    with _styled(chart.title):
        figure = _figure(chart, NotebookFigure, headroom=0.3)
        figure.axes[0].set_title(chart.title, loc="left", fontweight="bold")
        return figure


def draw_png(chart: Chart) -> bytes:
    with _styled(chart.title):
        return _png(_figure(chart))


def draw_ranking_png(bars: list[tuple[str, float, str]]) -> bytes:
    """Level bars, each with a name, a length and the text at its end."""
    with _styled("ranking"):
        figure = Figure(figsize=(8.6, 0.3 * len(bars) + 0.1))
        axes = figure.add_axes((0.55, 0, 0.3, 1), ylim=(len(bars) - 0.4, -0.6))
        axes.barh(range(len(bars)), [length for _, length, _ in bars], height=0.6, color=BLUE)
        for row, (name, length, text) in enumerate(bars):
            name = " ".join(name.split())
            axes.text(
                0,
                row,
                name[:_LONGEST_NAME] + "…" * (len(name) > _LONGEST_NAME) + "  ",
                ha="right",
                va="center",
            )
            axes.text(length, row, f"  {text}", va="center")
        axes.set_axis_off()
        return _png(figure)


def _png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110, metadata={"Software": None})
    return picture.getvalue()


@contextmanager
def _styled(salt: str) -> Iterator[None]:
    with _LOCK, matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update({**_STYLE, "svg.hashsalt": salt})
        yield


def _figure(chart: Chart, kind: type[Figure] = Figure, headroom: float = 0.0) -> Figure:
    width, height = (8.6, 2.9) if chart.is_wide else (4.2, 2.7)
    left, bottom, right, top = _MARGINS
    height, top = height + headroom, top + headroom
    figure = kind(figsize=(width, height))
    axes = figure.add_axes(
        (left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height)
    )
    marks = [mark for mark in chart.marks if mark.x is not None and (mark.x > 0 or not chart.x.is_log)]
    xs = [value for layer in chart.layers for value in layer.x] + [mark.x for mark in marks]
    ys = [value for layer in chart.layers for value in (*layer.y, *layer.floor)]
    is_grounded = any(layer.kind in ("bars", "area") for layer in chart.layers)
    half_bar = max((_bar_width(layer) / 2 for layer in chart.layers if layer.kind == "bars"), default=0)
    x_limits, y_limits = _limits(chart.x, xs, half_bar), _limits(chart.y, [*ys, 0] if is_grounded else ys)
    axes.set(xlim=_placed(x_limits, chart.x), ylim=_placed(y_limits, chart.y))
    for drawn, axis, limits, most in (
        (axes.xaxis, chart.x, x_limits, 9 if chart.is_wide else 6),
        (axes.yaxis, chart.y, y_limits, 6),
    ):
        ticks = _ticks(axis, *limits, most)
        drawn.set_ticks(_placed(ticks, axis), [_tick_text(tick, axis) for tick in ticks])
        drawn.set_label_text(axis.label)
    axes.xaxis.set_label_coords(0.5, -0.27 / (height - bottom - top))
    axes.yaxis.set_label_coords(-0.53 / (width - left - right), 0.5)
    axes.set_title("", y=1)
    for layer in chart.layers:
        _draw(axes, layer, chart)
    for place, mark in enumerate(sorted(marks, key=lambda mark: mark.x or 0)):
        _draw_mark(axes, mark, chart.x, place)
    if any(layer.label for layer in chart.layers):
        axes.legend(loc=chart.legend, handlelength=2.2, borderaxespad=0.3, labelspacing=0.3)
    return figure


def _placed(values: Any, axis: Axis) -> Any:
    """Where values go. A log axis is a plain one of logarithms, which draws several times faster."""
    values = np.array(values, dtype=float)
    return np.log10(np.maximum(values, 1e-300)) if axis.is_log else values


def _limits(axis: Axis, values: list[float | None], room: float = 0.0) -> tuple[float, float]:
    seen = [value for value in values if value is not None and (value > 0 or not axis.is_log)] or [1.0]
    low, high = _placed([min(seen), max(seen)], axis)
    margin = room + (0.04 * (high - low) if high - low > 1e-9 * abs(high) else 0.1 * abs(high) or 1)
    low, high = 0 if low == 0 and not (room or axis.is_log) else low - margin, high + margin
    low, high = (10**low, 10 ** min(high, 300)) if axis.is_log else (low, high)
    stated_low, stated_high = axis.limits
    stated = low if stated_low is None else stated_low, high if stated_high is None else stated_high
    return stated if stated[0] < stated[1] else (low, high)


def _ticks(axis: Axis, low: float, high: float, most: int) -> list[float]:
    if axis.is_log and high > 5 * low:
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for leads in ((1, 2, 5), (1, 3), (1,)):
            ticks = [
                tick for power in powers for lead in leads if low <= (tick := lead * 10.0**power) <= high
            ]
            if len(ticks) <= most:
                break
        return ticks[:: math.ceil(len(ticks) / most)]
    if axis.ticks == "years" and high - low < 3:
        step = 3 if high - low < 1.4 else 6
        return [month / 12 for month in range(math.ceil(12 * low), math.ceil(12 * high)) if month % step == 0]
    locator = MaxNLocator(most - 1, steps=[1, 2, 5, 10], integer=axis.ticks != "amount" and high - low > 2)
    return [float(tick) for tick in locator.tick_values(low, high) if low <= tick <= high]


def _tick_text(tick: float, axis: Axis) -> str:
    if axis.ticks == "percent":
        text = f"{100 * tick:z.6f}".rstrip("0").rstrip(".") + "%"
    elif axis.ticks == "years":
        text = f"{tick:.0f}" if tick == round(tick) else ("Apr", "Jul", "Oct")[round(tick % 1 * 4) - 1]
    elif axis.ticks == "amount" and abs(tick) >= 1e3:
        text = short(tick, 6)
    else:
        text = f"{tick:zg}".replace("e-0", "e-").replace("e+", "e")
    return text.replace("-", "−")


def _bar_width(layer: Layer) -> float:
    return float(np.diff(np.array(layer.x, dtype=float)).min()) if len(layer.x) > 1 else 1.0


def _draw(axes: Axes, layer: Layer, chart: Chart) -> None:
    x, y = _placed(layer.x, chart.x), _placed(layer.y, chart.y)
    style: dict[str, Any] = {"color": layer.colour, "label": layer.label}
    if layer.kind == "line":
        axes.plot(x, y, linewidth=1.4, linestyle=_DASHES[layer.dashes % len(_DASHES)], **style)
    elif layer.kind == "points":
        axes.plot(x, y, "o", markersize=3.2 if len(x) > 30 else 4.5, markeredgewidth=0, **style)
    elif layer.kind == "band":
        axes.fill_between(x, _placed(layer.floor, chart.y), y, alpha=0.15, linewidth=0, **style)
    elif layer.kind == "area":
        axes.fill_between(x, 0, y, alpha=0.3, linewidth=0, **style)
    else:
        # One outline for all the bars: a patch for each is slow.
        sides = (x[:, None] + 0.42 * _bar_width(layer) * np.array([-1, -1, 1, 1])).ravel()
        axes.fill_between(sides, 0, (y[:, None] * [0, 1, 1, 0]).ravel(), alpha=0.6, linewidth=0, **style)


def _draw_mark(axes: Axes, mark: Mark, axis: Axis, place: int) -> None:
    """Each label has a row of its own, so that marks close together stay readable."""
    at, (low, high) = float(_placed(mark.x, axis)), axes.get_xlim()
    top, is_left = 0.99 - 0.085 * place, at > low + 0.7 * (high - low)
    axes.axvline(at, ymax=top, color=mark.colour, linewidth=0.9, linestyle=_DASHES[1])
    axes.text(
        at + (high - low) * (-0.008 if is_left else 0.008),
        top,
        mark.label,
        transform=axes.get_xaxis_transform(),
        color=mark.colour,
        ha="right" if is_left else "left",
        va="top",
        bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.8},
    )
