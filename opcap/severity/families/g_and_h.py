"""Tukey's g-and-h distribution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from opcap.core.arrays import Floats
from opcap.core.errors import ModelError
from opcap.severity.base import Severity
from opcap.severity.family import checked_number
from opcap.severity.numerics import LOG_ROOT_TWO_PI, floats, solve_increasing

_Z = np.linspace(-38.0, 38.0, 1521)
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(16)
#: A transform may turn back only this far out, where less than 3e-7 of the probability lies.
_TURNING_LIMIT = 5.0


@dataclass(frozen=True)
class GAndH(Severity):
    """X = a + b·(e^(GZ) − 1)/G·e^(hZ²/2) with G = g + g2·Z² and Z standard normal, given X > 0.

    The mean is infinite for h ≥ 1 and for any positive g2. It is fitted by letter values, not by likelihood.
    """

    a: float
    b: float
    g: float
    h: float
    g2: float = 0.0

    family = "g_and_h"

    def __post_init__(self) -> None:
        for name in ("a", "b", "g", "h", "g2"):
            number = checked_number(getattr(self, name), name, self.family, is_positive=name == "b")
            object.__setattr__(self, name, number)
        if not self._mass > 0:
            raise ModelError(f'The g_and_h severity gives no positive loss with "a" = {self.a!r}.')

    def _transform(self, z: Floats) -> tuple[Floats, Floats]:
        """The amount at z, and its derivative."""
        power = (self.g + self.g2 * z**2) * z
        ratio = special.exprel(power)
        is_small = np.abs(power) < 1e-4
        ratio_slope = np.where(is_small, 0.5 + power / 3 + power**2 / 8, (np.exp(power) - ratio) / power)
        stretch = self.b * np.exp(self.h * z**2 / 2)
        slope = ratio * (1 + self.h * z**2) + z * ratio_slope * (self.g + 3 * self.g2 * z**2)
        if not self.g2:
            slope = np.exp(power) + self.h * z**2 * ratio
        return self.a + stretch * z * ratio, stretch * slope

    def _solve(self, x: Floats, grid: Floats) -> Floats:
        def compressed(z: Floats) -> tuple[Floats, Floats]:
            amount, slope = self._transform(z)
            return np.arcsinh((amount - self.a) / self.b), slope / np.hypot(self.b, amount - self.a)

        return solve_increasing(compressed, np.arcsinh((x - self.a) / self.b), grid)

    @cached_property
    def _grid(self) -> Floats:
        """The z on which the amount is positive and rises."""
        with np.errstate(all="ignore"):
            amount, slope = self._transform(_Z)
            low = _Z[(slope < 0) & (_Z < 0)].max(initial=-np.inf)
            high = _Z[(slope < 0) & (_Z > 0)].min(initial=np.inf)
            is_rising = (low < _Z) & (high > _Z)
            if high < _TURNING_LIMIT or (low > -_TURNING_LIMIT and amount[is_rising][0] > 0):
                raise ModelError(
                    f'With "h" = {self.h:g} and "g2" = {self.g2:g} the g_and_h quantiles do not increase, '
                    'so this is no distribution. Raise "h" or bring "g2" nearer to zero.'
                )
            rising = _Z[is_rising]
            start = float(self._solve(floats(0.0), rising))
        return np.concatenate([[start], rising[rising > start]])

    @cached_property
    def _mass(self) -> float:
        return float(special.ndtr(-self._grid[0]) - special.ndtr(-self._grid[-1]))

    def _z(self, x: ArrayLike) -> Floats:
        return np.where(floats(x) <= 0, self._grid[0], self._solve(floats(x), self._grid))

    @np.errstate(all="ignore")
    def logpdf(self, x: ArrayLike) -> Floats:
        x, z = floats(x), self._z(x)
        density = -0.5 * z**2 - LOG_ROOT_TWO_PI - np.log(self._transform(z)[1] * self._mass)
        return np.where((x < self.support()[0]) | (x >= self.support()[1]), -np.inf, density)

    @np.errstate(all="ignore")
    def cdf(self, x: ArrayLike) -> Floats:
        z, start = self._z(x), self._grid[0]
        sign = 1 if start < 0 else -1
        return np.clip(sign * (special.ndtr(sign * z) - special.ndtr(sign * start)) / self._mass, 0.0, 1.0)

    @np.errstate(all="ignore")
    def sf(self, x: ArrayLike) -> Floats:
        return np.clip((special.ndtr(-self._z(x)) - special.ndtr(-self._grid[-1])) / self._mass, 0.0, 1.0)

    @np.errstate(all="ignore")
    def ppf(self, p: ArrayLike) -> Floats:
        p = floats(p)
        below = special.ndtr(self._grid[0]) + p * self._mass
        return np.where(below < 0.5, self._amount(special.ndtri(below)), self.isf(1 - p))

    @np.errstate(all="ignore")
    def isf(self, q: ArrayLike) -> Floats:
        q = floats(q)
        amounts = self._amount(-special.ndtri(special.ndtr(-self._grid[-1]) + q * self._mass))
        return np.where(q == 0, self.support()[1], amounts)

    def _amount(self, z: Floats) -> Floats:
        return np.maximum(self._transform(np.clip(z, self._grid[0], self._grid[-1]))[0], 0.0)

    @np.errstate(all="ignore")
    def support(self) -> tuple[float, float]:
        start, end = self._amount(self._grid[[0, -1]])
        is_bounded = self._grid[-1] < _Z[-1] or (self.h == 0 and self.g < 0 and not self.g2)
        return float(start) if start > 1e-12 * self.b else 0.0, float(end) if is_bounded else np.inf

    @np.errstate(all="ignore")
    def partial_mean(self, above: float, up_to: float) -> float:
        is_open = up_to == np.inf and self.support()[1] == np.inf
        if is_open and (self.h >= 1 or self.g2 > 0):
            return np.inf
        low, high = self._z([above, up_to])
        if is_open and not self.g2 and abs(self.g) > 1e-3:
            root = np.sqrt(1 - self.h)
            tilted = np.exp((self.g / root) ** 2 / 2 + special.log_ndtr(self.g / root - root * low))
            spread = self.b * (tilted - special.ndtr(-root * low)) / (self.g * root)
            return float((self.a * special.ndtr(-low) + spread) / self._mass)
        edges = np.linspace(low, max(low, high), 153)
        half = np.diff(edges)[:, None] / 2
        z = edges[:-1, None] + half * (1 + _NODES)
        weighted = self._transform(z)[0] * np.exp(-0.5 * z**2 - LOG_ROOT_TWO_PI)
        return float(np.sum(half * _NODE_WEIGHTS * weighted) / self._mass)
