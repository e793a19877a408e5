"""The minimum of a function of one variable, for many samples at once, which makes a bootstrap cheap."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import elementwise

from opcap.core.arrays import Floats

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
