"""Quantiles of one loss from all the losses and not the tail alone: as observed, and by a g-and-h law."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr

from opcap.core.arrays import Floats
from opcap.core.errors import FitError
from opcap.core.reprs import ShortRepr
from opcap.fitting.letter_values import LetterValue, LetterValueFit, letter_value_fit
from opcap.fitting.observations import Observations
from opcap.fitting.settings import Skewness
from opcap.severity.families.g_and_h import GAndH
from opcap.tail.results import BAND, QuantileEstimate


@dataclass(frozen=True)
class GAndHFit(ShortRepr):
    """The g-and-h law of one loss, with the letter values that it was fitted to."""

    skewness: Skewness
    law: GAndH
    letters: tuple[LetterValue, ...]
    quantiles: tuple[QuantileEstimate, ...]


def fit_g_and_h(amounts: Floats, levels: Sequence[float], skewness: Skewness | None) -> GAndHFit:
    """Raises `FitError` if the letter values give no distribution."""
    used, fit = _by_letter_values(Observations(np.sort(amounts), np.ones(len(amounts))), skewness)
    values = fit.law.isf(1 - np.array(levels)).tolist()
    return GAndHFit(used, fit.law, fit.letters, tuple(map(QuantileEstimate, levels, values)))


def _by_letter_values(seen: Observations, skewness: Skewness | None) -> tuple[Skewness, LetterValueFit]:
    """Unless it is stated, g is a polynomial in z², or constant where that gives no distribution."""
    if skewness != "constant":
        try:
            return "polynomial", letter_value_fit(seen, is_polynomial=True)
        except FitError:
            if skewness:
                raise
    return "constant", letter_value_fit(seen, is_polynomial=False)


def empirical_quantiles(amounts: Floats, levels: Sequence[float]) -> tuple[QuantileEstimate, ...]:
    """The smallest loss with at least that share of the losses at or below it.

    A level with less than one loss beyond it has no figure. The interval lies between two order statistics,
    since the number of losses under the true quantile is binomial. Near the end of the sample there is none.
    """
    ordered, count, found = np.sort(amounts), len(amounts), []
    for level in levels:
        if count * (1 - level) < 1 - 1e-9:
            found.append(QuantileEstimate(level, None))
            continue
        value = float(ordered[int(np.ceil(count * level - 1e-9)) - 1])
        low, high = (_binomial_quantile(count, level, share) for share in BAND)
        ends = ordered[[low - 1, high]].tolist() if low > 0 and high < count else []
        found.append(QuantileEstimate(level, value, *ends))
    return tuple(found)


def _binomial_quantile(count: int, chance: float, share: float) -> int:
    return bisect_left(range(count + 1), share, key=lambda successes: bdtr(successes, count, chance))
