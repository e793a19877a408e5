"""Where to lay a grid so that it holds a quantile, and what that grid cannot see."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from opcap.aggregate.model import Model
from opcap.aggregate.quadrature import SurvivalTable
from opcap.core import formatting
from opcap.core.errors import ModelError

#: Each solution is repeated with steps this many times as long, to judge its error.
COARSENINGS = (1, 2, 4)
#: The probability below the start of a grid is at most e to the minus this.
_LOG_ODDS_BELOW = 34.0
#: With fewer losses a year, the yearly loss comes too near zero for a later start to pay.
_BUSY = 64
_SMALLEST, _LARGEST = 1e-100, 1e100


@dataclass(frozen=True)
class Grid:
    """The yearly losses (first + k) · step, for k below `points`."""

    step: float
    points: int
    first: int = 0

    @property
    def length(self) -> float:
        return self.step * self.points

    def coarsened(self, factor: int) -> "Grid":
        return Grid(self.step * factor, self.points // factor, self.first // factor)


def largest_loss(model: Model, level: float) -> float:
    """The loss that is exceeded in about 1 − level of years: the scale of the quantile's heavy tail."""
    chance = (1 - level) / model.frequency.yearly_mean
    loss = float(model.severity.isf(min(chance, 0.5 * float(model.severity.sf(0.0)))))
    if not loss < _LARGEST:
        raise ModelError(
            f"The tail of the severity is so heavy that the {formatting.level(level)} yearly loss is above "
            f'{_LARGEST:g}. Check its parameters, or cap it with "upper" (the maximum_loss setting).'
        )
    return max(loss, _SMALLEST)


class CappedMoments:
    """The moments of capped losses, from which grids are planned for yearly losses near `scale`."""

    def __init__(self, model: Model, scale: float, top: float, level: float) -> None:
        self._model, self._count = model, model.frequency.yearly_mean
        share = 1e-7 / max(self._count, 1)
        self.table = SurvivalTable(model.severity, share * scale, top, negligible=share * (1 - level))
        self._caps = self.table.edges[1:]
        self._means, self._squares = self.table.capped_moment(1), self.table.capped_moment(2)
        excess_variance = model.frequency.yearly_variance - self._count
        self._variances = np.maximum(self._count * self._squares + excess_variance * self._means**2, 0)

    def covers(self, reach: float) -> bool:
        return 1e5 * self.table.low * max(self._count, 1) <= reach <= self.table.top / 4

    def first_guess(self, largest: float, level: float) -> tuple[float, float]:
        """A generous guess at the quantile, and the variance of a year whose losses are capped near it."""
        at = min(int(np.searchsorted(self._caps, largest)), len(self._caps) - 1)
        spread = max(float(special.ndtri(level)), 0.5) * math.sqrt(self._variances[at])
        return float(self._count * self._means[at] + largest + 1.25 * spread), float(self._variances[at])

    def noise(self, step: float) -> float:
        """At most the variance that splitting between grid points adds to one loss."""
        at = min(int(np.searchsorted(self._caps, step)), len(self._caps) - 1)
        return step * min(step / 4, float(self._means[at]))

    def start(self, step: float) -> float:
        """A yearly loss that is almost surely exceeded on a grid of this step, by Chernoff's bound."""
        if self._count < _BUSY:
            return 0.0
        noise = self.noise(step)
        variances = self._variances + self._count * noise + (1e-9 * self._caps) ** 2
        rate = np.sqrt(2 * _LOG_ODDS_BELOW / variances)
        transform = np.clip(rate * (rate * (self._squares + noise) / 2 - self._means), -0.5, 0.5)
        log_pgf = self._model.frequency.yearly_log_pgf(np.minimum(transform, 0))
        return max(float(np.max((-_LOG_ODDS_BELOW - log_pgf) / rate)), 0.0)

    def blind_spot(self, step: float) -> float:
        """The error that comparing grids would miss, when the yearly loss has jumps that they all blur.

        Jumps of some size survive where losses that large come in lumps, and all the other losses of a year
        vary by less. Clusters of counts survive too, unless the losses vary more than the grid blurs them.
        """
        table, frequency, noise = self.table, self._model.frequency, self.noise(step)
        busy_year = self._count + 3 * math.sqrt(frequency.yearly_variance) + 1
        blur = 3 * math.sqrt(busy_year * noise)
        if frequency.is_clustered and noise > self._loss_variance:
            return blur
        lumps, squared = table.lumps_above, self._caps**2
        survives = (self._count * lumps > 1e-7) & (self._count * (self._squares - squared * lumps) < squared)
        jump = min(1.6 * float(np.max(self._caps, where=survives & (self._caps <= blur), initial=0.0)), blur)
        has_atoms = table.atom_share > 0 and self._count * (1 - table.atom_share) < 15
        return max(jump, step * has_atoms)

    @cached_property
    def _loss_variance(self) -> float:
        """Of one loss, capped at a size that most years reach."""
        slopes = np.diff(self._means) / np.diff(self._caps)
        at = np.count_nonzero(self._count * slopes > 1)
        return float(self._squares[at] - self._means[at] ** 2)
