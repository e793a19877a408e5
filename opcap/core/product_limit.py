"""What was never recorded, when losses were collected above different thresholds.

Lynden-Bell's product-limit estimator assumes no family, only that a loss's size does not depend on the
threshold in force. The chance that a loss ends at some amount is judged among the losses that could have been
recorded there.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opcap.core.arrays import Floats
from opcap.core.errors import FitError

#: The model starts only where this many losses were collected, and no threshold counts that fewer than the
#: second number of losses have or exceed.
FEWEST_AT_LOWEST, FEWEST_AT_HIGHEST = 20, 5
#: Nor does it start where the number of all losses would have a larger relative standard error than this.
LARGEST_ERROR = 0.3
_MOST_TRIED = 20


@dataclass(frozen=True, eq=False)
class ProductLimit:
    """Arrays have one value for each loss, which is at or above its threshold. Weights are above zero."""

    amounts: Floats
    thresholds: Floats
    weights: Floats

    @cached_property
    def _steps(self) -> tuple[Floats, Floats, Floats]:
        """The distinct amounts under the highest threshold, with the weight on each and the weight beyond."""
        is_below = self.amounts < self.thresholds.max()
        amounts, position = np.unique(self.amounts[is_below], return_inverse=True)
        ending = np.bincount(position, self.weights[is_below]).astype(np.float64)
        beyond = self._collected_at(amounts, self.weights) - np.cumsum(ending)
        return amounts, ending, np.where(beyond > 1e-9 * self.weights.max(), beyond, 0.0)

    def _collected_at(self, amounts: Floats, weights: Floats) -> Floats:
        """The weight of the losses whose threshold is at or under each amount."""
        levels, level = self._levels
        running = np.cumsum(np.bincount(level, weights), dtype=np.float64)
        return running[np.searchsorted(levels, amounts, side="right") - 1]

    @cached_property
    def _levels(self) -> tuple[Floats, np.ndarray]:
        return np.unique(self.thresholds, return_inverse=True)

    @cached_property
    def stands_for(self) -> Floats:
        """How many losses above the lowest threshold there are for each one recorded above this one's."""
        amounts, ending, beyond = self._steps
        if not beyond.all():
            raise FitError(
                "No loss that was collected from the lowest threshold reaches the highest, so the two groups "
                "cannot be joined. Use one collection threshold for all."
            )
        return np.append(1.0, np.cumprod(1 + ending / beyond))[np.searchsorted(amounts, self.thresholds)]

    @cached_property
    def recording_probability(self) -> Floats:
        """The chance that a loss of this size was recorded: 1 from the highest threshold up."""
        collected = self._collected_at(self.amounts, self.weights * self.stands_for)
        return collected / collected.max()

    @cached_property
    def error(self) -> float:
        """The relative standard error that the estimate adds to the number of losses, by Greenwood's rule."""
        amounts, ending, beyond = self._steps
        if not beyond.all():
            return np.inf
        whole = self.weights * self.stands_for
        share_later = 1 - self._collected_at(amounts, whole) / whole.sum()
        scaling = np.sum(share_later**2 * ending / (beyond * (beyond + ending)))
        return float(np.sqrt(scaling + np.sum(whole * (whole - self.weights)) / whole.sum() ** 2))


def usable_range(amounts: Floats, thresholds: Floats) -> tuple[float, float]:
    """The lowest and highest threshold that enough of these losses share for a steady estimate.

    Thresholds are to be clipped to this range, and the losses under its lower end left out.
    """
    ascending = np.sort(thresholds)
    highest = float(ascending[-FEWEST_AT_HIGHEST if len(ascending) > FEWEST_AT_LOWEST else -1])
    levels = np.unique(ascending[FEWEST_AT_LOWEST - 1 :])
    levels = levels[levels < highest]
    for lowest in levels[:: 1 + len(levels) // _MOST_TRIED].tolist():
        kept = amounts >= lowest
        own = np.clip(thresholds[kept], lowest, highest)
        is_shared = np.count_nonzero(own == lowest) >= FEWEST_AT_LOWEST
        if is_shared and ProductLimit(amounts[kept], own, np.ones(len(own))).error <= LARGEST_ERROR:
            return lowest, highest
    return highest, highest
