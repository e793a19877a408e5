"""The small records that every part of the tail study reports in."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from opcap.core.arrays import Floats
from opcap.core.reprs import ShortRepr
from opcap.core.retiring import retired_names

__getattr__ = retired_names(__name__, {"Quantile": f"{__name__}.QuantileEstimate"})

#: The coverage of every interval and band of the study.
COVERAGE = 0.95
BAND = np.array([(1 - COVERAGE) / 2, (1 + COVERAGE) / 2])
NORMAL_BAND = float(ndtri(BAND[1]))


@dataclass(frozen=True)
class QuantileEstimate:
    """A quantile with its 95% interval; None stands for a figure that cannot be given."""

    level: float
    value: float | None
    lower: float | None = None
    upper: float | None = None


@dataclass(frozen=True, eq=False)
class Curve(ShortRepr):
    """Points to plot, with a pointwise 95% band where there is one."""

    x: Floats
    y: Floats
    lower: Floats = field(default_factory=lambda: np.empty(0))
    upper: Floats = field(default_factory=lambda: np.empty(0))


def compared_levels(level: float) -> list[float]:
    """The levels at which the methods are set side by side: three usual ones, and the capital's."""
    return sorted({0.95, 0.99, 0.999, level})


def log_spaced_ranks(first: int, last: int, count: int) -> np.ndarray:
    """At most `count` whole numbers from `first` to `last`, evenly spaced on a log scale."""
    return np.unique(np.geomspace(first, max(first, last), count).round().astype(np.intp))
