"""Array type aliases, and the steps between dates."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Dates = NDArray[np.datetime64]

#: NumPy no longer adds bare integers to dates.
DAY, MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
