"""The search for a grid on which each quantile meets the tolerance; FFT and Panjer share it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from opcap.aggregate.grid import COARSENINGS, CappedMoments, Grid, largest_loss
from opcap.aggregate.model import Model
from opcap.aggregate.solution import GridQuantiles, Solution, combine
from opcap.core.arrays import Floats

_MOST_PASSES = 80
_FEWEST_POINTS = 2**8
_SMALLEST_REACH = 1e-120
#: Losses that are multiples of one amount are solved exactly if that takes at most this many first grids.
_EXACT_GRIDS = 32


@dataclass(frozen=True)
class Method:
    """A way to compound losses on a grid. A circular one wraps around, and so can start above zero."""

    name: str
    #: Takes the frequency, the survival at each grid point, the grid, the tilt, and any further streams.
    compound: Callable[..., Floats]
    is_circular: bool
    first_points: int
    most_points: int


def solve(
    model: Model,
    levels: Floats,
    method: Method,
    tolerance: float,
    *,
    negligible: float = 0.0,
    with_shortfall: bool = True,
) -> GridQuantiles:
    """Each quantile to within `tolerance` of itself or to within `negligible`, as far as the grid allows.

    The highest open level sets the grid. Every level that it settles is closed, and the next grid closes in
    on the highest of the rest.
    """
    values, errors, shortfalls = np.zeros((3, len(levels)))
    is_open = levels > chance_of_no_loss(model) + 1e-12 * (1 - levels)
    if with_shortfall and not is_open.all():
        shortfalls[:] = expected_loss(model) / (1 - levels)
    if not is_open.any():
        return GridQuantiles(values, errors, shortfalls)

    search = _Search(model, method, float(levels[is_open].max()))
    for passes_left in reversed(range(_MOST_PASSES)):
        rows = np.flatnonzero(is_open)
        top = int(np.argmax(levels[rows]))
        grid, reading = search.read(levels[rows], float(levels[rows[top]]))
        allowed = np.maximum(tolerance * reading.values, negligible)
        is_settled = reading.errors <= allowed
        is_near_top = reading.values - grid.first * grid.step >= grid.length / 8
        if grid.points >= method.most_points:
            is_settled |= is_near_top & np.isfinite(reading.errors)
        if not passes_left or search.reach < _SMALLEST_REACH:
            is_settled[:] = True
        settled = rows[is_settled]
        values[settled], errors[settled] = reading.values[is_settled], reading.errors[is_settled]
        if with_shortfall and len(settled):
            beyond = model.frequency.yearly_mean * model.severity.stop_loss(grid.length)
            shortfalls[settled] = reading.shortfalls[is_settled] + beyond / (1 - levels[settled])
        is_open[settled] = False
        if not is_open.any():
            break
        top = int(np.argmax(np.where(is_settled, 0, levels[rows])))
        search.close_in(grid, float(reading.values[top]), float(reading.errors[top]), float(allowed[top]))
    return GridQuantiles(values, errors, np.maximum(shortfalls, values))


def expected_loss(model: Model) -> float:
    """The exact mean of the yearly loss."""
    count = model.frequency.yearly_mean
    return count * model.severity.mean() if count else 0.0


def chance_of_no_loss(model: Model) -> float:
    return math.exp(model.frequency.yearly_log_pgf(-model.severity.sf(np.zeros(1)))[0])


class _Search:
    """The yearly loss that the next grid must reach, and the step it should have."""

    def __init__(self, model: Model, method: Method, level: float) -> None:
        self._model, self._method = model, method
        frequency = model.frequency
        largest = largest_loss(model, level)
        busy_year = frequency.yearly_mean + 8 * math.sqrt(frequency.yearly_variance) + 2
        self._moments = CappedMoments(model, largest, 8 * busy_year * largest, level)
        self.reach, variance = self._moments.first_guess(largest, level)
        self._step = self.reach / method.first_points / 0.7
        # A grid whose own noise rivals the spread of the year would tell nothing about the next one.
        finest = self._step / 2**10
        while self._step > finest and frequency.yearly_mean * self._moments.noise(2 * self._step) > variance:
            self._step /= 2

    def read(self, levels: Floats, top_level: float) -> tuple[Grid, GridQuantiles]:
        if not self._moments.covers(self.reach):
            self._moments = CappedMoments(self._model, self.reach / 16, self.reach * 64, top_level)
        usable, tilt = _usable_share_and_tilt(top_level) if self._method.is_circular else (0.99, math.inf)
        grid = self._grid(usable)
        survival = self._moments.table.cell_means(grid.step, grid.points)
        frequency = self._model.frequency
        mean = frequency.yearly_mean * grid.step * float(survival.sum())
        is_exact = grid.step == self._moments.table.span
        readings = []
        for factor in COARSENINGS[:1] if is_exact else COARSENINGS:
            if factor > 1:
                survival = (survival[::2] + survival[1::2]) / 2
            coarse = grid.coarsened(factor)
            masses = self._method.compound(frequency, survival, coarse, tilt)
            solution = Solution(coarse, masses, usable, mean, math.exp(-tilt))
            readings.append(solution.read(levels, is_exact=is_exact))
        if is_exact:
            return grid, readings[0]
        reading = combine(readings)
        errors = np.maximum(reading.errors, self._moments.blind_spot(grid.step))
        return grid, GridQuantiles(reading.values, errors, reading.shortfalls)

    def close_in(self, grid: Grid, value: float, error: float, allowed: float) -> None:
        """Plan the next grid from what this one made of the highest open level."""
        start = grid.first * grid.step
        if math.isinf(error):
            self.reach = start + 2 * (max(self.reach, value) - start)
            self._step = 1.5 * grid.step
            return
        self.reach = value + min(4 * error, grid.length / 8) + 8 * grid.step + (value - start) / 32
        shrink = min(max((0.7 * allowed / error) ** 0.7, 1 / 16), 0.5)
        self._step = min(grid.step * shrink, self.reach / self._method.first_points)

    def _grid(self, usable: float) -> Grid:
        method, span, step = self._method, self._moments.table.span, self._step
        if span:
            first, points = self._extent(span, usable, is_exact=True)
            if points <= min(
                max(_EXACT_GRIDS * method.first_points, points * span / step * 4), method.most_points
            ):
                return Grid(span, _fast_size(points), first)
        first, points = self._extent(step, usable)
        while points > method.most_points:
            step *= max(points / method.most_points, 1.05)
            first, points = self._extent(step, usable)
        return Grid(step, _fast_size(points), first)

    def _extent(self, step: float, usable: float, *, is_exact: bool = False) -> tuple[int, float]:
        """The first grid point, and how many points then take the grid to the reach."""
        widest = COARSENINGS[-1]
        start = self._moments.start(0.0 if is_exact else widest * step) if self._method.is_circular else 0.0
        first = int(min(start, self.reach) / step) // widest * widest
        return first, (self.reach / step - first + 2 * widest) / usable


def _usable_share_and_tilt(level: float) -> tuple[float, float]:
    """Balance what wraps around, e^−tilt of the tail, against rounding errors that the tilt inflates."""
    usable = 0.75 if level < 1 - 5e-6 else 0.4
    return usable, float(round(math.log((1 - level) / 1e-15) / (1 + usable)))


def _fast_size(points: float) -> int:
    """The next of 4, 5, 6 or 7 times a power of two."""
    points = max(points, _FEWEST_POINTS)
    unit = 2 ** (math.floor(math.log2(points)) - 2)
    return math.ceil(points / unit) * unit
