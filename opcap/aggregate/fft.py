"""The yearly loss on a grid, by the fast Fourier transform."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from opcap.aggregate.grid import Grid
from opcap.aggregate.refinement import Method
from opcap.core.arrays import Floats
from opcap.frequency.base import Frequency

Complexes = NDArray[np.complex128]
#: Terms of the transform below e to this power are left out.
_NEGLIGIBLE = -50.0
_SHORTFALLS_FROM_ONE = -(2.0 ** (-np.arange(1, 64) / 2))
_LARGEST_CACHED = 2**16
_BLOCK = 2**10


def fft_masses(
    frequency: Frequency, survival: Floats, grid: Grid, tilt: float, *others: tuple[Frequency, Floats]
) -> Floats:
    """The probability of each grid point, for losses with P(X > k·step) = survival[k].

    A loss beyond the grid counts as the grid's length, which changes nothing on the grid. What wraps around
    from above is damped by e^−tilt. The grid may start above zero, so a busy year needs no more points than
    its spread does. `others` are further streams of losses, independent of these.
    """
    damping, z_less_one = (_cached_circle if grid.points <= _LARGEST_CACHED else _circle)(grid.points, tilt)
    # Summation by parts gives the severity's transform less 1 without ever forming the 1.
    u = fft.rfft(survival * damping)
    u *= z_less_one
    lift = tilt * grid.first / grid.points
    terms = _terms_that_matter(frequency, u, _NEGLIGIBLE - lift)
    exponent = frequency.yearly_log_pgf(u[terms])
    for its_frequency, its_survival in others:
        exponent = exponent + its_frequency.yearly_log_pgf(
            (fft.rfft(its_survival * damping) * z_less_one)[terms]
        )
    if grid.first:
        places = np.arange(len(u)) if isinstance(terms, slice) else terms
        turns = places * (grid.first % grid.points) % grid.points
        exponent += lift + 2j * math.pi / grid.points * turns
    # On a long grid, fresh memory costs as much as the arithmetic, so arrays are reused.
    del z_less_one
    u[:] = 0.0
    u[terms] = np.exp(exponent)
    masses = fft.irfft(u, grid.points)
    masses /= damping
    return masses


def _terms_that_matter(frequency: Frequency, u: Complexes, least: float) -> slice | NDArray[np.intp]:
    """In a busy year nearly every term vanishes, as |G(z)| ≤ G(|z|) shows without computing it."""
    if frequency.yearly_mean < -least:
        return slice(None)
    vanishing = _SHORTFALLS_FROM_ONE[frequency.yearly_log_pgf(_SHORTFALLS_FROM_ONE) < least]
    if not len(vanishing):
        return slice(None)
    return np.flatnonzero((1 + u.real) ** 2 + u.imag**2 > (1 + vanishing[-1]) ** 2)


def _circle(points: int, tilt: float) -> tuple[Floats, Complexes]:
    """The damping of each grid point, and z − 1 at each frequency."""
    damping, count = np.arange(points, dtype=float), points // 2 + 1
    damping *= -tilt / points
    np.exp(damping, out=damping)
    if points <= _BLOCK**2:
        return damping, np.expm1(-(tilt + 2j * math.pi * np.arange(count)) / points)
    # Complex exponentials would take longer than the transform, so each is put together from two.
    fine = np.expm1(-(tilt + 2j * math.pi * np.arange(_BLOCK)) / points)
    coarse = np.expm1(-2j * math.pi * np.arange(0, count, _BLOCK) / points)[:, None]
    z_less_one = coarse * (1 + fine)
    z_less_one += fine
    return damping, z_less_one.ravel()[:count]


_cached_circle = lru_cache(maxsize=32)(_circle)

FFT = Method("FFT", fft_masses, is_circular=True, first_points=2**11, most_points=2**22)
