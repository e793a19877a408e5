"""Severities given by a table of quantiles, with a Pareto law between each point and the next.

The *rarity* of an amount x is −ln P(X > x). For a Pareto law, ln x is a straight line in the rarity, and the
slope is the tail shape ξ.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from opcap.core.arrays import Floats
from opcap.core.errors import ModelError
from opcap.severity.base import Severity
from opcap.severity.empirical import checked_list
from opcap.severity.numerics import floats

_LISTS = ("amounts", "probabilities")
#: On the last stretch of a bounded table, the probability falls by this factor and then to zero.
_LAST_FALL = 1e-12


class LogLinear(Severity):
    """The arithmetic of such a table, for the severities that supply one."""

    @cached_property
    @abstractmethod
    def _table(self) -> tuple[Floats, Floats]:
        """Rarities that rise from zero, and the log of the amount at each."""

    @cached_property
    @abstractmethod
    def _support(self) -> tuple[float, float]: ...

    @cached_property
    def _is_bounded(self) -> bool:
        return self._support[1] < np.inf

    @cached_property
    def _slopes(self) -> Floats:
        """The tail shape ξ from each point of the table on. The last one holds for ever."""
        rarities, logs = self._table
        slopes = np.diff(logs) / np.diff(rarities)
        return np.append(slopes, 0.0 if self._is_bounded else slopes[-1])

    @np.errstate(all="ignore")
    def _rarity(self, x: ArrayLike) -> Floats:
        (rarities, logs), x = self._table, floats(x)
        at = np.log(np.maximum(x, 0.0))
        found = np.interp(at, logs, rarities)
        if (is_beyond := at > logs[-1]).any():
            found = found + np.where(is_beyond, (at - logs[-1]) / self._slopes[-1], 0.0)
        return np.where(x <= self._support[0], 0.0, found)

    @np.errstate(all="ignore")
    def _amount(self, rarity: Floats) -> Floats:
        rarities, logs = self._table
        beyond = 0.0 if self._is_bounded else np.maximum(rarity - rarities[-1], 0.0) * self._slopes[-1]
        return np.clip(np.exp(np.interp(rarity, rarities, logs) + beyond), *self.support())

    @np.errstate(all="ignore")
    def logpdf(self, x: ArrayLike) -> Floats:
        x, (start, end) = floats(x), self.support()
        stretch = np.maximum(np.searchsorted(self._table[1], np.log(x)) - 1, 0)
        density = -self._rarity(x) - np.log(x) - np.log(self._slopes[stretch])
        return np.where((x < start) | (x > end) | np.isnan(density), -np.inf, density)

    def cdf(self, x: ArrayLike) -> Floats:
        return -np.expm1(-self._rarity(x))

    def sf(self, x: ArrayLike) -> Floats:
        return np.exp(-self._rarity(x))

    @np.errstate(all="ignore")
    def ppf(self, p: ArrayLike) -> Floats:
        return self._amount(-np.log1p(-floats(p)))

    @np.errstate(all="ignore")
    def isf(self, q: ArrayLike) -> Floats:
        return self._amount(-np.log(floats(q)))

    @np.errstate(all="ignore")
    def partial_mean(self, above: float, up_to: float) -> float:
        (rarities, logs), slopes = self._table, self._slopes
        low, high = self._rarity([above, up_to])
        if not low < high:
            return 0.0
        starts, ends = np.clip(rarities, low, high), np.clip(np.append(rarities[1:], np.inf), low, high)
        widths = ends - starts
        integrals = np.where(
            np.isinf(widths), 1 / np.maximum(1 - slopes, 0.0), widths * special.exprel((slopes - 1) * widths)
        )
        return float(np.sum((np.exp(logs + slopes * (starts - rarities) - starts) * integrals)[widths > 0]))

    def support(self) -> tuple[float, float]:
        return self._support

    @cached_property
    def _knots(self) -> Floats:
        return np.unique(self._amount(self._table[0]))

    def knots(self) -> Floats:
        return self._knots.copy()


@dataclass(frozen=True, repr=False)
class PiecewisePareto(LogLinear):
    """A loss exceeds each of `amounts` with the matching one of `probabilities`, which fall from 1.

    The last stretch holds for ever, unless the last probability is 0. The last amount is then the largest.
    """

    amounts: Sequence[float]
    probabilities: Sequence[float]

    family = "piecewise_pareto"

    def __post_init__(self) -> None:
        amounts, shares = (checked_list(getattr(self, name), name, self.family) for name in _LISTS)
        if not (
            len(amounts) == len(shares) > 1 + (shares[-1] == 0)
            and amounts[0] > 0
            and shares[0] == 1
            and np.all(np.diff(amounts) > 0)
            and np.all(np.diff(shares) < 0)
        ):
            raise ModelError(
                'A piecewise_pareto severity needs "amounts" that rise from above zero, and as many '
                '"probabilities" that fall from 1.'
            )
        for name, values in zip(_LISTS, (amounts, shares), strict=True):
            object.__setattr__(self, name, tuple(values.tolist()))

    def __repr__(self) -> str:
        return f"PiecewisePareto({len(self.amounts)} amounts)"

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        shares = np.array(self.probabilities)
        shares[-1] = shares[-1] or shares[-2] * _LAST_FALL
        return -np.log(shares), np.log(self.amounts)

    @cached_property
    def _support(self) -> tuple[float, float]:
        return self.amounts[0], np.inf if self.probabilities[-1] else self.amounts[-1]
