"""The yearly loss on a grid, by Panjer's recursion."""

import math
from functools import cache

import numpy as np
from scipy import fft
from threadpoolctl import ThreadpoolController

from opcap.aggregate.grid import Grid
from opcap.aggregate.refinement import Method
from opcap.core.arrays import Floats
from opcap.frequency.base import Frequency, IndivisibleFrequency
from opcap.frequency.binomial import Binomial
from opcap.frequency.empirical import EmpiricalCounts
from opcap.frequency.negative_binomial import NegativeBinomial

#: The running values are scaled down when they pass this, and those this far below the latest are dropped.
_RESCALE_AT = 1e60
_LARGEST_DIRECT = 2**10


def panjer_masses(
    frequency: Frequency, survival: Floats, grid: Grid, tilt: float, *others: tuple[Frequency, Floats]
) -> Floats:
    """The probability of each grid point from zero. Nothing wraps around, so `tilt` is not needed.

    The recursion is unstable for binomial counts and does not exist for empirical ones, so for those the
    periods are convolved instead. So are `others`: further streams of losses, independent of these.
    """
    if others:
        return _convolve(
            panjer_masses(frequency, survival, grid, tilt), panjer_masses(*others[0], grid, tilt, *others[1:])
        )
    masses = np.maximum(-np.diff(survival, prepend=1.0), 0.0)
    # A dot product split over threads would round differently on another machine.
    with _thread_pools().limit(limits=1):
        if isinstance(frequency, IndivisibleFrequency):
            return _convolved_year(frequency, masses)
        return _recursion(frequency, masses, float(survival[0]))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _recursion(frequency: Frequency, masses: Floats, above_zero: float) -> Floats:
    """g(k) = Σ (a + b j/k) f(j) g(k − j) / (1 − a f(0)), started at 1 with the scale kept as a logarithm."""
    a, b = 0.0, frequency.yearly_mean
    if isinstance(frequency, NegativeBinomial):
        a, b = 1 - frequency.p, (frequency.r * frequency.periods_per_year - 1) * (1 - frequency.p)
    points = len(masses)
    widest = int(np.flatnonzero(masses).max(initial=0))
    backwards = masses[widest:0:-1] / (1 - a + a * above_zero)
    plain, weighted = a * backwards, b * np.arange(widest, 0, -1) * backwards

    log_scale = float(frequency.yearly_log_pgf(np.array([-above_zero]))[0])
    values, oldest = np.zeros(points), 0
    values[0] = 1.0
    for k in range(1, points):
        since = max(oldest, k - widest)
        earlier, skipped = values[since:k], widest - k + since
        value = weighted[skipped:].dot(earlier) / k
        if a:
            value += plain[skipped:].dot(earlier)
        values[k] = value
        if value > _RESCALE_AT:
            values[oldest : k + 1] /= value
            log_scale += math.log(value)
            oldest += int(np.argmax(values[oldest : k + 1] > 1 / _RESCALE_AT))
    values[:oldest] = 0.0
    return values * math.exp(log_scale)


def _convolved_year(frequency: IndivisibleFrequency, masses: Floats) -> Floats:
    year = _power(_period(frequency, masses), frequency.whole_periods)
    if frequency.last_period_share:
        year = _convolve(year, _period(frequency, _thinned(masses, frequency.last_period_share)))
    return year


def _period(frequency: IndivisibleFrequency, masses: Floats) -> Floats:
    if isinstance(frequency, Binomial):
        return _power(_thinned(masses, frequency.p), frequency.n)
    assert isinstance(frequency, EmpiricalCounts)
    counts, shares = frequency.distinct
    gaps = np.diff(counts, prepend=0).tolist()
    powers = {gap: _power(masses, gap) for gap in set(gaps)}
    total = np.zeros(len(masses))
    for gap, share in zip(gaps[::-1], shares[::-1], strict=True):
        total[0] += share
        total = _convolve(total, powers[gap])
    return total


def _thinned(masses: Floats, kept: float) -> Floats:
    thinned = kept * masses
    thinned[0] += 1 - kept
    return thinned


def _power(masses: Floats, exponent: int) -> Floats:
    if exponent < 2:
        return masses if exponent else _thinned(masses, 0.0)
    half = _power(masses, exponent // 2)
    square = _convolve(half, half)
    return _convolve(square, masses) if exponent % 2 else square


def _convolve(first: Floats, second: Floats) -> Floats:
    """The sum of two losses, cut at the end of the grid; long ones by a transform padded against wrapping."""
    points = len(first)
    if points <= _LARGEST_DIRECT:
        return np.convolve(first, second)[:points]
    return fft.irfft(fft.rfft(first, 2 * points) * fft.rfft(second, 2 * points))[:points]


PANJER = Method("Panjer", panjer_masses, is_circular=False, first_points=2**10, most_points=2**18)
