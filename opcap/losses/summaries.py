"""The usual descriptive statistics of some amounts, or of their number in each period."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.core.reprs import ShortRepr


@dataclass(frozen=True)
class SummaryStatistics(ShortRepr):
    """What takes two values is None with one, and the shape is None under four or without spread."""

    count: int
    total: float
    mean: float
    #: Of the mean.
    standard_error: float | None
    smallest: float
    #: The quartiles interpolate linearly between the ordered values.
    lower_quartile: float
    median: float
    upper_quartile: float
    largest: float
    range: float
    #: With n − 1 in the divisor.
    standard_deviation: float | None
    coefficient_of_variation: float | None
    #: m3/m2^1.5 and m4/m2², so a normal law has 0 and 3.
    skewness: float | None
    kurtosis: float | None
    #: The most frequent value, and the smallest of those that tie. None if no value occurs twice.
    mode: float | None = None
    #: The mean ± Student's t times its standard error, at 95%. With a heavy tail it is too narrow.
    mean_interval: tuple[float, float] | None = None


def summarise(values: Floats) -> SummaryStatistics:
    """Summarise at least one value, none of which is negative."""
    count, mean = len(values), float(values.mean())
    deviations = values / mean - 1 if mean else values
    squares = deviations * deviations
    variance = float(squares.mean())
    has_shape = count >= 4 and variance > 1e-24
    variation = (variance * count / (count - 1)) ** 0.5 if count > 1 else None
    ordered = np.sort(values)
    lower, upper = (_quantile(ordered, share) for share in (0.25, 0.75))
    smallest, largest = ordered[[0, -1]].tolist()
    error = None if variation is None else variation * mean / count**0.5
    margin = None if error is None else error * float(special.stdtrit(count - 1, 0.975))
    return SummaryStatistics(
        count=count,
        total=float(values.sum()),
        mean=mean,
        standard_error=error,
        smallest=smallest,
        lower_quartile=lower,
        median=float(ordered[[(count - 1) // 2, count // 2]].mean()),
        upper_quartile=upper,
        largest=largest,
        range=largest - smallest,
        standard_deviation=None if variation is None else variation * mean,
        coefficient_of_variation=variation if mean else None,
        skewness=float((squares * deviations).mean()) / variance**1.5 if has_shape else None,
        kurtosis=float((squares * squares).mean()) / variance**2 if has_shape else None,
        mode=_mode(ordered),
        mean_interval=None if margin is None else (mean - margin, mean + margin),
    )


def _mode(ordered: Floats) -> float | None:
    starts = np.flatnonzero(np.diff(ordered, prepend=-1))
    repeats = np.diff(starts, append=len(ordered))
    return float(ordered[starts[repeats.argmax()]]) if repeats.max() > 1 else None


def _quantile(ordered: Floats, share: float) -> float:
    """As `np.quantile`, which would search all the values again."""
    below, part = divmod(share * (len(ordered) - 1), 1)
    low, high = ordered[int(below) : int(below) + 2][[0, -1]].tolist()
    return low + (high - low) * part if part < 0.5 else high - (high - low) * (1 - part)
