"""The hazard curves as a member of the blend: a tail that is built from the cells, and follows no family."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from opcap.core.arrays import Floats
from opcap.core.sample import LossSample
from opcap.fitting.hazards.curves import RARITIES, Curves, membership_of
from opcap.fitting.observations import Observations
from opcap.fitting.settings import FitSettings
from opcap.severity.base import Severity
from opcap.severity.piecewise_pareto import PiecewisePareto

#: The member describes this many of the largest losses. Below them it follows the observed ones.
_LARGEST = 200
#: In one pool of losses, the member's weight rises from nothing to its full value between these sizes.
_POOL_SIZES = (1_500, 6_000)
#: It has its full weight in a book of any size that has this many losses outside its busiest cell.
_OTHER_LOSSES = 25
#: Where the cells are wholly unlike, the member also takes this share of what the others would have left.
_UNLIKE_SHARE = 0.9
_FEWEST_ABOVE = 5


@dataclass(frozen=True, eq=False)
class CurveMember:
    curves: Curves
    weight: float
    #: The share of all losses that lies above the curves' origin, and the share that the member describes.
    share_above: float
    share: float

    @classmethod
    def fit(cls, sample: LossSample, observations: Observations, settings: FitSettings) -> Self | None:
        """None where it has no weight: w = fade × (c + 0.9 (1 − c)(1 − ρ)), with c the `curve_weight`."""
        usual, by_cell = settings.severity.blend.curve_weight, settings.cell_models == "joint"
        small, large = _POOL_SIZES
        fade = math.log(observations.effective_size / small) / math.log(large / small)
        fade = min(max(fade, _outside_busiest_cell(sample) / _OTHER_LOSSES if by_cell else 0.0), 1.0)
        if not (usual and fade > 1e-9):
            return None
        curves = Curves.fit(sample, settings.maximum_loss, by_cell=by_cell)
        if (above := float(curves.losses.steps.counts.sum())) < _FEWEST_ABOVE:
            return None
        weight = fade * (usual + _UNLIKE_SHARE * (1 - usual) * (1 - curves.correlation))
        return cls(
            curves,
            weight,
            above / observations.total,
            min(above, _LARGEST, 0.9 * observations.total) / observations.total,
        )

    @cached_property
    def severity(self) -> Severity:
        """The distribution of the losses that it describes."""
        return self._tail(self.curves.log_quantiles)

    @property
    def tail_shape(self) -> float:
        """ξ where a loss is a hundred to a thousand times rarer than the largest seen."""
        nearer, further = self.severity.isf(np.array([1e-2, 1e-3]) / min(self.curves.above.sum(), _LARGEST))
        return math.log10(further / nearer)

    def draw(self, number: int) -> Severity:
        posterior, row = self.curves.pick(number)
        return self._tail(self.curves.drawn_log_quantiles[posterior][1][row])

    def _tail(self, log_quantiles: Floats) -> Severity:
        start = math.log(self.share_above / self.share)
        rarities = np.append(start, RARITIES[start + 0.05 < RARITIES])
        amounts, shares = (
            np.exp(np.interp(rarities, RARITIES, log_quantiles).clip(max=600)),
            np.exp(start - rarities),
        )
        if maximum := self.curves.maximum_loss:
            is_kept = amounts < maximum * (1 - 1e-6)
            is_kept[:2], amounts[:2] = True, np.minimum(amounts[:2], maximum * np.array([0.999, 0.9999]))
            amounts, shares = np.append(amounts[is_kept], maximum), np.append(shares[is_kept], 0.0)
        is_rising = np.diff(amounts, prepend=0) > 0
        return PiecewisePareto(amounts[is_rising].tolist(), shares[is_rising].tolist())


def _outside_busiest_cell(sample: LossSample) -> float:
    membership, cells = membership_of(sample), dict[object, float]()
    for part, count in zip(membership.parts, membership.counts.tolist(), strict=True):
        cells[part.labels[:2]] = cells.get(part.labels[:2], 0.0) + count
    return sum(cells.values()) - max(cells.values())
