"""Optimisers for many problems at once: Newton's method within bounds, and a search along one variable.

With a few hundred points a likelihood costs little more than the call to it. So each iteration makes
two calls for all starts together: one for the finite differences, one for a fan of damped steps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import elementwise

from opcap.core.arrays import Floats

#: Takes coordinates shaped (starts, trials, size) and which starts they are; gives (starts, trials).
Objective = Callable[[Floats, np.ndarray], Floats]

DIFFERENCE = 2e-4
FINE_DIFFERENCE = 1e-4
_SETTLED = 1e-5
_LONGEST_STEP = 2.5
_DAMPING = np.array([0, 0, 0, 0, 0.3, 1, 4, 30, 1000])[:, None]
_LENGTHS = np.array([1, 2, 0.5, 0.15, 1, 1, 1, 1, 1])[:, None]


@dataclass(frozen=True, eq=False)
class Optima:
    """Where each start ended."""

    at: Floats
    values: Floats
    #: The negative Hessian at the last full step; NaN where the objective was not finite all around.
    curvature: Floats
    is_converged: np.ndarray


@np.errstate(all="ignore")
def maximise(
    objective: Objective, starts: Floats, bounds: Floats, tolerance: float, iterations: int
) -> Optima:
    """Maximise from each start, until the actual and the predicted gain are under `tolerance`.

    `bounds` has the lowest and the highest coordinates: for all starts, or with a row for each.
    """
    at = np.array(starts, dtype=float)
    count, size = at.shape
    values, curvature = np.full(count, -np.inf), np.full((count, size, size), np.nan)
    rows = np.arange(count)
    # The plain Newton step is preferred unless another is better by more than rounding error.
    preference = (np.arange(len(_LENGTHS)) == 0) * tolerance / 10
    for _ in range(iterations):
        here, own = at[rows], bounds if bounds.ndim == 2 else bounds[:, rows]
        value, slope, hessian = derivatives(objective, here, rows)
        steps, predicted_gain = _steps(here, slope, hessian, own)
        trials = np.minimum(np.maximum(here[:, None] + steps, own[0, ..., None, :]), own[1, ..., None, :])
        reached = objective(trials, rows)
        best = np.arange(len(rows)), (reached + preference).argmax(axis=1)
        highs = reached[best]
        gain = highs - value
        moves = gain > -tolerance / 10
        at[rows], values[rows] = np.where(moves[:, None], trials[best], here), np.where(moves, highs, value)
        curvature[rows] = hessian
        rows = rows[(gain > tolerance / 100) & (np.maximum(gain, predicted_gain) > tolerance)]
        if not rows.size:
            break
    return Optima(at, values, curvature, np.bincount(rows, minlength=count) == 0)


def interior_peaks(objective: Objective, starts: Floats) -> Floats:
    """From each start, the point where the slope vanishes; NaN where the search meets a bound or diverges."""
    unbounded = np.outer([-np.inf, np.inf], np.ones(starts.shape[1]))
    at = maximise(objective, starts, unbounded, tolerance=1e-12, iterations=80).at
    _, slope, curvature = derivatives(objective, at, np.arange(len(at)), FINE_DIFFERENCE)
    last_step = _steps(at, slope, curvature, unbounded)[0][:, 0]
    is_peak = np.isfinite(curvature).all(axis=(1, 2)) & (np.abs(last_step).max(axis=1) < _SETTLED)
    return np.where(is_peak[:, None], at + last_step, np.nan)


@cache
def _stencil(size: int) -> tuple[Floats, np.ndarray, np.ndarray, np.ndarray]:
    """The offsets, the two axes of each cross term, and where the Hessian finds each of its terms."""
    first, second = np.array(list(combinations(range(size), 2)), dtype=int).reshape(-1, 2).T
    axes = np.eye(size)
    forward = np.vstack([axes, axes[first] + axes[second]])
    places = np.diag(np.arange(size))
    places[first, second] = places[second, first] = np.arange(size, len(forward))
    return np.vstack([np.zeros(size), forward, -forward]), first, second, places


def derivatives(
    objective: Objective, at: Floats, rows: np.ndarray, difference: float = DIFFERENCE
) -> tuple[Floats, Floats, Floats]:
    """The value, the slope and the negative Hessian at each point, by central differences."""
    size = at.shape[1]
    offsets, first, second, places = _stencil(size)
    table = objective(at[:, None] + difference * offsets, rows)
    half = len(offsets) // 2
    centre, forward, backward = table[:, :1], table[:, 1 : half + 1], table[:, half + 1 :]
    slope = (forward - backward)[:, :size] / (2 * difference)
    second_differences = (2 * centre - forward - backward) / difference**2
    along_pairs = second_differences[:, size:]
    second_differences[:, size:] = (
        along_pairs - second_differences.take(first, 1) - second_differences.take(second, 1)
    ) / 2
    curvature, is_finite = second_differences.take(places, 1), np.isfinite(table)
    if not is_finite.all() and difference > 1e-6 and (at_wall := is_finite[:, 0] & ~is_finite.all(1)).any():
        closer = derivatives(objective, at[at_wall], rows[at_wall], difference / 15)
        slope[at_wall], curvature[at_wall] = closer[1:]
    return centre[:, 0], slope, curvature


def _steps(at: Floats, slope: Floats, curvature: Floats, bounds: Floats) -> tuple[Floats, Floats]:
    """A fan of steps from Newton's to a short one uphill, and the gain that Newton's step predicts."""
    is_held = ((at <= bounds[0]) & (slope < 0)) | ((at >= bounds[1]) & (slope > 0))
    is_free = ~is_held & np.isfinite(curvature.sum(axis=(1, 2)))[:, None]
    if not is_free.all():
        curvature = np.where(is_free[:, :, None] & is_free[:, None, :], curvature, np.eye(at.shape[1]))
        slope = np.where(is_free, slope, 0.0)
    eigenvalues, axes = np.linalg.eigh(curvature)
    along = (slope[:, :, None] * axes).sum(axis=1)
    eigenvalues = np.maximum(np.abs(eigenvalues), np.abs(along) / _LONGEST_STEP + 1e-12)
    pull = np.sqrt((along**2).sum(axis=1))[:, None, None]
    lengths = _LENGTHS * along[:, None] / (eigenvalues[:, None] + _DAMPING * pull)
    return (lengths[:, :, None] * axes[:, None]).sum(axis=-1), (along**2 / eigenvalues).sum(axis=1) / 2


Rows = NDArray[np.intp]


def interior_minimum(profile: Callable[[Floats, Rows], Floats], grid: Floats, count: int) -> Floats:
    """Per row, the lowest local minimum of `profile(x, rows)` inside the grid; NaN where it has none.

    The likelihoods of extremes grow without bound at an edge, so a lower value there is passed over.
    """
    rows = np.arange(count)
    values = np.array([profile(np.full(count, x), rows) for x in grid])
    before, here, after = values[:-2], values[1:-1], values[2:]
    dips = np.where((here <= before) & (here < after) & np.isfinite(before + after), here, np.inf)
    rows = rows[np.isfinite(dips.min(axis=0))]
    at = dips.argmin(axis=0)[rows]
    found = np.full(count, np.nan)
    if len(rows):
        found[rows] = elementwise.find_minimum(
            lambda x, which: profile(x, which.astype(np.intp)),
            (grid[at], grid[at + 1], grid[at + 2]),
            args=(rows,),
            tolerances={"xatol": 1e-7, "xrtol": 0},
        ).x
    return found
