"""The losses of one part of a whole: the whole's severity, weighted by the part's share at each size."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opcap.core.arrays import Floats
from opcap.core.errors import ModelError
from opcap.severity.base import Severity
from opcap.severity.numerics import floats


@dataclass(frozen=True, eq=False)
class Bands:
    """A severity cut into bands of size, from the smallest losses to the largest.

    A band starts at the amount that is exceeded with its entry of `probabilities`, which fall from 1. The
    last band has no end.
    """

    severity: Severity
    probabilities: Floats

    def __post_init__(self) -> None:
        if self.probabilities[0] != 1 or not np.all(self.widths > 0):
            raise ModelError('"probabilities" of a reweighted severity must fall from 1 and stay above zero.')

    @cached_property
    def borders(self) -> Floats:
        return np.append(self.probabilities, 0.0)

    @cached_property
    def widths(self) -> Floats:
        """The probability of each band."""
        return -np.diff(self.borders)

    @cached_property
    def amounts(self) -> Floats:
        """The amount at each border."""
        start, end = self.severity.support()
        return np.concatenate([[start], self.severity.isf(self.probabilities[1:]), [end]])

    @cached_property
    def means(self) -> Floats:
        """The part of the mean that comes from each band."""
        borders = zip(self.borders.tolist(), self.amounts.tolist(), strict=True)
        return np.array([self.mean_between(*pair) for pair in pairwise(borders)])

    def mean_between(self, first: tuple[float, float], last: tuple[float, float]) -> float:
        """The integral of the quantile function between two points, each a probability and its amount.

        An amount with a probability of its own may lie partly outside them, and only its inside counts.
        """
        total = self.severity.partial_mean(first[1], last[1])
        for (share, amount), sign in ((first, 1), (last, -1)) if self._has_atoms else ():
            total += sign * amount * (share - float(self.severity.sf(amount))) if amount < np.inf else 0.0
        return max(total, 0.0)

    @cached_property
    def _has_atoms(self) -> bool:
        return bool(len(self.severity.atoms()[0]))


def reweighted(bands: Bands, weights: Floats) -> Severity:
    """As `Reweighted`, but the whole's own severity where every band has the same weight."""
    return bands.severity if np.ptp(weights) <= 1e-11 * weights.max() else Reweighted(bands, weights)


@dataclass(frozen=True, eq=False, repr=False)
class Reweighted(Severity):
    """The density is the whole's times the band's entry of `weights`, scaled so that it integrates to 1."""

    bands: Bands
    weights: Floats

    family = "reweighted"

    def __post_init__(self) -> None:
        if len(self.weights) != len(self.bands.widths) or not self.weights.any():
            raise ModelError(
                'A reweighted severity needs one of "weights" for each of "probabilities", not all 0.'
            )
        # Weights that are already scaled stay as they are, so that the JSON reads back bit for bit.
        if abs((total := float(np.sum(self.weights * self.bands.widths))) - 1) > 1e-14:
            object.__setattr__(self, "weights", self.weights / total)

    def __repr__(self) -> str:
        return f"Reweighted({self.bands.severity.family}, {len(self.weights)} bands)"

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """The whole's probability above each border and this severity's, both rising from 0 to 1."""
        own = np.append(0.0, np.cumsum((self.weights * self.bands.widths)[::-1]))
        return self.bands.borders[::-1], own / own[-1]

    def _band(self, shares: ArrayLike) -> np.ndarray:
        """The band of the losses just above the amount that the whole exceeds with each probability."""
        return np.maximum(np.searchsorted(-self.bands.probabilities, -floats(shares), side="right") - 1, 0)

    @np.errstate(divide="ignore")
    def logpdf(self, x: ArrayLike) -> Floats:
        whole = self.bands.severity
        return whole.logpdf(x) + np.log(self.weights[self._band(whole.sf(x))])

    def cdf(self, x: ArrayLike) -> Floats:
        below = self.bands.severity.cdf(x)
        return np.where(below < self.bands.widths[0], below * self.weights[0], 1 - self.sf(x))

    def sf(self, x: ArrayLike) -> Floats:
        return np.interp(self.bands.severity.sf(x), *self._table)

    def ppf(self, p: ArrayLike) -> Floats:
        return self.isf(1 - floats(p))

    @np.errstate(all="ignore")
    def isf(self, q: ArrayLike) -> Floats:
        (whole, own), q = self._table, floats(q)
        at = np.minimum(np.searchsorted(own, q, side="right") - 1, len(own) - 2)
        inside = np.nan_to_num((q - own[at]) / (own[at + 1] - own[at]), nan=1.0)
        shares = np.minimum(whole[at] + inside * (whole[at + 1] - whole[at]), 1.0)
        return np.clip(self.bands.severity.isf(shares), *self.support())

    def partial_mean(self, above: float, up_to: float) -> float:
        bands, total = self.bands, 0.0
        start, end = bands.severity.support()
        high, low = bands.severity.sf(np.array([above, up_to])).tolist()
        if not high > low:
            return 0.0
        borders, amounts = bands.borders, bands.amounts
        is_whole = (borders[:-1] <= high) & (borders[1:] >= low) & (self.weights > 0)
        is_cut = (borders[:-1] > low) & (borders[1:] < high) & (self.weights > 0) & ~is_whole
        for at in np.flatnonzero(is_cut).tolist():
            first = (high, max(above, start)) if high < borders[at] else (borders[at], amounts[at])
            last = (low, min(up_to, end)) if low > borders[at + 1] else (borders[at + 1], amounts[at + 1])
            total += self.weights[at] * bands.mean_between(first, last)
        return float(total + np.sum(self.weights[is_whole] * bands.means[is_whole]))

    def support(self) -> tuple[float, float]:
        used = np.flatnonzero(self.weights)
        return float(self.bands.amounts[used[0]]), float(self.bands.amounts[used[-1] + 1])

    def atoms(self) -> tuple[Floats, Floats]:
        amounts, shares = self.bands.severity.atoms()
        if not len(amounts):
            return amounts, shares
        beyond = self.bands.severity.sf(amounts)
        own = np.interp(beyond + shares, *self._table) - np.interp(beyond, *self._table)
        return amounts[own > 0], own[own > 0]

    def knots(self) -> Floats:
        knots = np.union1d(self.bands.severity.knots(), self.bands.amounts)
        return knots[(knots > 0) & (knots < np.inf)]

    def to_dict(self) -> dict[str, Any]:
        lists = {"probabilities": self.bands.probabilities.tolist(), "weights": self.weights.tolist()}
        return {"family": self.family, "base": self.bands.severity.to_dict(), **lists}
