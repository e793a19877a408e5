"""Fast draws of single losses by their rarity t = −ln S(x), which is exponentially distributed."""

import numpy as np

from opcap.core.arrays import Floats
from opcap.severity.base import Severity

_STEPS_PER_UNIT = 256
_TOLERANCE = 1e-5
#: A loss is cut here so that sums stay finite; no quantile that opcap reports comes near it.
_LARGEST = 1e290


class LossByRarity:
    """The severity's inverse as a table. Wherever a straight line is not good enough, the inverse itself."""

    def __init__(self, severity: Severity, rarest: float) -> None:
        self._severity = severity
        halves = np.arange(2 * int(rarest * _STEPS_PER_UNIT) + 1) / (2 * _STEPS_PER_UNIT)
        losses = self._exact(halves)
        ends, middles = losses[::2], losses[1::2]
        rises = np.diff(ends)
        deviations = middles - (ends[:-1] + rises / 2)
        atoms = severity.atoms()[0]
        has_atom = np.searchsorted(atoms, ends[1:], side="right") > np.searchsorted(atoms, ends[:-1])
        is_straight = (rises == 0) | (~has_atom & (np.abs(deviations) <= _TOLERANCE * middles))
        # Lifting each line by two thirds of its deviation keeps the mean over its stretch.
        starts = np.where(is_straight, ends[:-1] + deviations * (2 / 3), np.nan)
        self._starts, self._rises = np.append(starts, np.nan), np.append(rises, 0.0)

    def __call__(self, rarities: Floats) -> Floats:
        losses = rarities * _STEPS_PER_UNIT
        stretch = losses.astype(np.intp)
        losses -= stretch
        losses *= self._rises.take(stretch, mode="clip")
        losses += self._starts.take(stretch, mode="clip")
        untabulated = np.flatnonzero(np.isnan(losses))
        if len(untabulated):
            losses[untabulated] = self._exact(rarities[untabulated])
        return losses

    def _exact(self, rarities: Floats) -> Floats:
        return np.minimum(self._severity.isf(np.exp(-rarities)), _LARGEST)
