"""The whole distribution of the yearly loss as a table of quantiles, for plots and for joining cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from opcap.aggregate.fft import FFT
from opcap.aggregate.model import Model
from opcap.aggregate.refinement import solve
from opcap.aggregate.streams import for_streams, stand_in
from opcap.core.arrays import Floats

#: The levels as normal scores, from 3e-6 to 1 − 1e-7.
SCORES = np.linspace(-4.5, 5.2, 971)
_QUICK_FFT = replace(FFT, most_points=2**16)


@dataclass(frozen=True, eq=False)
class QuantileTable:
    amounts: Floats
    #: The part of the yearly mean that lies above the last amount, where the table stops; it may be infinite.
    remainder: float

    def at(self, scores: Floats) -> Floats:
        return np.interp(scores, SCORES, self.amounts)


def tabulate(
    model: Model, negligible: float, tolerance: float = 1e-3, others: Sequence[Model] = ()
) -> QuantileTable:
    """Quantiles to within `tolerance` of themselves or to within the amount `negligible`.

    `others` are further streams of losses, independent of the model's.
    """
    streams = [model, *others]
    method = for_streams(_QUICK_FFT, streams)
    reading = solve(stand_in(streams), special.ndtr(SCORES), method, tolerance, negligible=negligible)
    amounts = np.maximum.accumulate(reading.values)
    excess = max(float(reading.shortfalls[-1] - amounts[-1]), 0.0)
    return QuantileTable(amounts, excess * float(special.ndtr(-SCORES[-1])))
