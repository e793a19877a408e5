"""Minimisers that solve one small problem per row at once, which is what makes the bootstraps cheap."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import elementwise

from opcap.core.arrays import Floats

Rows = NDArray[np.intp]

_DIFFERENCE = 1e-4
_NEWTON_STEPS = 80
_HALVINGS = 30
_SETTLED = 1e-6


class Objective(Protocol):
    def __call__(self, point: Floats, rows: Rows) -> Floats: ...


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


def curvature(objective: Callable[[Floats], Floats], at: Floats, value: Floats) -> tuple[Floats, Floats]:
    """Gradients and Hessians by central differences, for points `at` of shape (rows, 2)."""
    h = _DIFFERENCE
    east, west, north, south, north_east, south_west = (
        objective(at + h * np.array(step)) for step in [(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)]
    )
    first, second = east + west - 2 * value, north + south - 2 * value
    mixed = (north_east + south_west - 2 * value - first - second) / 2
    gradient = np.stack([east - west, north - south], axis=-1) / (2 * h)
    return gradient, np.stack([first, mixed, mixed, second], axis=-1).reshape(-1, 2, 2) / h**2


def newton_minimum(objective: Objective, start: Floats) -> Floats:
    """Per row, the minimum of a smooth function of two variables; NaN where the search does not settle."""
    point, found = start.copy(), np.full_like(start, np.nan)
    rows = np.arange(len(start))
    value = objective(point, rows)
    for _ in range(_NEWTON_STEPS):
        gradient, hessian = curvature(partial(objective, rows=rows), point[rows], value[rows])
        is_smooth = np.isfinite(hessian).all(axis=(1, 2))
        rows, step = rows[is_smooth], _downhill(gradient[is_smooth], hessian[is_smooth])
        is_settled = np.abs(step).max(axis=1) < _SETTLED
        found[rows[is_settled]] = point[rows[is_settled]] + step[is_settled]
        rows, step = rows[~is_settled], step[~is_settled]
        waiting = rows
        for _ in range(_HALVINGS):
            if not len(waiting):
                break
            trial = objective(point[waiting] + step, waiting)
            is_lower = trial <= value[waiting] + 1e-13
            point[waiting[is_lower]] += step[is_lower]
            value[waiting[is_lower]] = trial[is_lower]
            waiting, step = waiting[~is_lower], step[~is_lower] / 2
        rows = np.setdiff1d(rows, waiting)
        if not len(rows):
            break
    return found


def _downhill(gradient: Floats, hessian: Floats) -> Floats:
    """Newton's step with the curvature made positive, and at most 1 long in each variable."""
    sizes, axes = np.linalg.eigh(hessian)
    along = np.einsum("rij,ri->rj", axes, gradient) / np.maximum(np.abs(sizes), 1e-8)
    step = -np.einsum("rij,rj->ri", axes, along)
    return step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1.0)
