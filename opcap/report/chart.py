"""What a plot shows, as plain data. `svg` draws it for a page, and `drawing` as a figure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

#: A part of an archived document.
Json = Mapping[str, Any]
Values = Sequence[float | None]

INK = "#1c2733"
BLUE = "#1f5f99"
RED = "#b3402a"
GREY = "#7c8793"
#: For several lines in one plot; they also differ in their dashes, for print and colour blindness.
SERIES = (BLUE, RED, "#2c7d63", "#8a5fa8", "#a9781b", GREY, "#1596a8", "#c2498b", INK)
#: The lengths of dashes and gaps, in widths of the line.
DASHES: tuple[tuple[float, ...], ...] = ((), (5, 2), (1.5, 1.5), (6, 2, 1.5, 2))


@dataclass(frozen=True)
class Axis:
    label: str
    is_log: bool = False
    #: With "months", a value counts the months from January of the year 0.
    ticks: Literal["amount", "plain", "percent", "years", "months"] = "amount"
    #: Either end may be None, to follow the data.
    limits: tuple[float | None, float | None] = (None, None)

    @property
    def title(self) -> str:
        return f"{self.label}, log scale" if self.is_log else self.label


@dataclass(frozen=True)
class Layer:
    """A band or a bar spans from `floor` to `y`; `x` gives the middle of a bar."""

    kind: Literal["line", "points", "band", "bars", "area"]
    x: Values
    y: Values
    label: str = ""
    colour: str = BLUE
    floor: Values = ()
    dashes: int = 0


@dataclass(frozen=True)
class Mark:
    """A labelled upright line."""

    x: float | None
    label: str
    colour: str = INK


@dataclass(frozen=True)
class Chart:
    title: str
    #: How to read it.
    caption: str
    x: Axis
    y: Axis
    layers: Sequence[Layer]
    marks: Sequence[Mark] = ()
    is_wide: bool = False
    legend: Literal["best", "upper left", "upper right", "lower left", "lower right"] = "upper left"
    #: Whose it is, for one of the small charts that every cell, business line and event type has.
    subject: str = ""


@dataclass(frozen=True)
class Ranking:
    """Level bars. The report shows them in a table."""

    title: str
    #: Each bar's name, its length and the text at its end.
    bars: Sequence[tuple[str, float, str]]


def money_axis(label: str, currency: str | None, *, is_log: bool = False) -> Axis:
    return Axis(f"{label} ({currency})" if currency else label, is_log)


def histogram(edges: Sequence[float], heights: Sequence[float]) -> Layer:
    """Classes that touch, which suits a log axis too."""
    steps = [height for height in heights for _ in range(2)]
    return Layer("area", [edge for ends in pairwise(edges) for edge in ends], steps, "Observed", GREY)


def band(curve: Json, colour: str = BLUE, label: str = "") -> Layer:
    """The band of an archived curve; nothing is drawn for one that has none."""
    return Layer("band", curve["x"][: len(curve["upper"])], curve["upper"], label, colour, curve["lower"])
