"""Charts as matplotlib figures and pictures. Layouts are fixed, as measuring text is slow."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from opcap.report.chart import BLUE, DASHES, INK, Axis, Chart, Layer, Mark, Ranking
from opcap.report.scales import bar_width, extent, placed, shown_marks, tick_text, ticks_of

_STYLE: dict[Any, Any] = {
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
_LONGEST_NAME = 70
#: Inches left of, below, right of and above the axes.
_MARGINS = (0.68, 0.48, 0.2, 0.1)
# Matplotlib's settings belong to the whole process.
_LOCK = threading.Lock()


class NotebookFigure(Figure):
    """Jupyter shows a plain figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return _png(self)


def draw_figure(chart: Chart | Ranking) -> Figure:
    """A figure with its title, for a notebook or for `savefig`."""
    with _styled():
        figure = _figure(chart, NotebookFigure, headroom=0.3)
        figure.axes[0].set_title(chart.title, loc="left", fontweight="bold")
        return figure


def draw_png(chart: Chart | Ranking) -> bytes:
    with _styled():
        return _png(_figure(chart))


def _png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110, metadata={"Software": None})
    return picture.getvalue()


@contextmanager
def _styled() -> Iterator[None]:
    with _LOCK, matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield


def _ranking_figure(ranking: Ranking, kind: type[Figure], headroom: float) -> Figure:
    bars, height = ranking.bars, 0.3 * len(ranking.bars) + 0.1
    figure = kind(figsize=(8.6, height + headroom))
    axes = figure.add_axes((0.55, 0, 0.3, height / (height + headroom)), ylim=(len(bars) - 0.4, -0.6))
    axes.barh(range(len(bars)), [length for _, length, _ in bars], height=0.6, color=BLUE)
    for row, (name, length, text) in enumerate(bars):
        name = " ".join(name.split())
        name = name[:_LONGEST_NAME] + "…" * (len(name) > _LONGEST_NAME)
        axes.text(0, row, f"{name}  ", ha="right", va="center")
        axes.text(length, row, f"  {text}", va="center")
    axes.set_axis_off()
    return figure


def _figure(chart: Chart | Ranking, kind: type[Figure] = Figure, headroom: float = 0.0) -> Figure:
    if isinstance(chart, Ranking):
        return _ranking_figure(chart, kind, headroom)
    width, height = (8.6, 2.9) if chart.is_wide else (4.2, 2.7)
    left, bottom, right, top = _MARGINS
    height, top = height + headroom, top + headroom
    figure = kind(figsize=(width, height))
    axes = figure.add_axes(
        (left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height)
    )
    x_limits, y_limits = extent(chart)
    axes.set(xlim=placed(x_limits, chart.x), ylim=placed(y_limits, chart.y))
    for drawn, axis, limits, most in (
        (axes.xaxis, chart.x, x_limits, 9 if chart.is_wide else 6),
        (axes.yaxis, chart.y, y_limits, 6),
    ):
        ticks = ticks_of(axis, *limits, most)
        drawn.set_ticks(placed(ticks, axis), [tick_text(tick, axis) for tick in ticks])
        drawn.set_label_text(axis.title)
    axes.xaxis.set_label_coords(0.5, -0.27 / (height - bottom - top))
    axes.yaxis.set_label_coords(-0.53 / (width - left - right), 0.5)
    axes.set_title("", y=1)
    for layer in chart.layers:
        _draw(axes, layer, chart)
    for place, mark in enumerate(sorted(shown_marks(chart), key=lambda mark: mark.x or 0)):
        _draw_mark(axes, mark, chart.x, place)
    if any(layer.label for layer in chart.layers):
        axes.legend(loc=chart.legend, handlelength=2.2, borderaxespad=0.3, labelspacing=0.3)
    return figure


def _draw(axes: Axes, layer: Layer, chart: Chart) -> None:
    x, y = placed(layer.x, chart.x), placed(layer.y, chart.y)
    style: dict[str, Any] = {"color": layer.colour, "label": layer.label}
    if layer.kind == "line":
        axes.plot(x, y, linewidth=1.4, linestyle=(0, DASHES[layer.dashes % len(DASHES)]), **style)
    elif layer.kind == "points":
        axes.plot(x, y, "o", markersize=3.2 if len(x) > 30 else 4.5, markeredgewidth=0, **style)
    elif layer.kind == "band":
        axes.fill_between(x, placed(layer.floor, chart.y), y, alpha=0.15, linewidth=0, **style)
    elif layer.kind == "area":
        axes.fill_between(x, 0, y, alpha=0.3, linewidth=0, **style)
    else:
        # One outline for all the bars: a patch for each is slow.
        sides = (x[:, None] + 0.42 * bar_width(layer) * np.array([-1, -1, 1, 1])).ravel()
        axes.fill_between(sides, 0, (y[:, None] * [0, 1, 1, 0]).ravel(), alpha=0.6, linewidth=0, **style)


def _draw_mark(axes: Axes, mark: Mark, axis: Axis, place: int) -> None:
    """Each label has a row of its own, so that marks close together stay readable."""
    at, (low, high) = float(placed(mark.x, axis)), axes.get_xlim()
    top, is_left = 0.99 - 0.085 * place, at > low + 0.7 * (high - low)
    axes.axvline(at, ymax=top, color=mark.colour, linewidth=0.9, linestyle=(0, DASHES[1]))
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
