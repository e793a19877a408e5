"""Each part's share of the bank's losses at every size.

Size is measured by rank: a band holds the losses between two probabilities of being exceeded. So the shares
fit any severity of the whole, however that was found, and they need no change when prices do.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from opcap.core.arrays import Floats
from opcap.core.sample import LossSample
from opcap.core.scope import Scope
from opcap.fitting.hazards.curves import RARITIES, Curves, DrawnSums, evidence_weights, membership_of
from opcap.fitting.hazards.posterior import DRAWS, STEP, fit_hazards

#: How far the legal entities within a cell may differ, as a share of how far unrelated cells do.
_ENTITY_SCALES = (0.03, 0.3, 0.6, 1.0)
#: Below the origin, the share of larger losses falls by at most this factor in a band.
_BAND_RATIO = 2.0
#: A smaller share is none, or a light part would inherit the bank's infinite mean from a rounding error.
_LEAST_SHARE = 1e-12


@dataclass(frozen=True, eq=False)
class SizeShares:
    """The chance that a loss of each size belongs to each part."""

    parts: tuple[Scope, ...]
    #: The probability with which a loss exceeds the start of each band. They fall from 1.
    probabilities: Floats
    #: A row for each part, and a column for each band, which adds up to 1.
    shares: Floats

    def __post_init__(self) -> None:
        # The order of a sum follows the layout in memory, and a stored model must give the same bits.
        object.__setattr__(self, "shares", np.ascontiguousarray(self.shares))

    def with_unrecorded(self, share_recorded: float) -> "SizeShares":
        """With a band for the losses under the collection threshold, shared as the smallest above it are."""
        if share_recorded > 1 - 1e-9:
            return self
        probabilities = np.append(1.0, share_recorded * self.probabilities)
        return SizeShares(self.parts, probabilities, np.column_stack([self.shares[:, 0], self.shares]))


class ShareEstimator:
    """Above the origin the shares come from the hazard curves, and below it from the counts."""

    def __init__(self, sample: LossSample, maximum_loss: float | None = None) -> None:
        self._sample, self._maximum_loss, membership = sample, maximum_loss, membership_of(sample)
        used = np.flatnonzero(membership.counts)
        self._parts = tuple(membership.parts[at] for at in used)
        self._by_part = membership.shares.T.tocsr()[used]

    def mean(self) -> SizeShares:
        """The posterior mean: a part's share of the largest losses is its chance of the heaviest tail."""
        if len(self._parts) == 1:
            return SizeShares(self._parts, np.ones(1), np.ones((1, 1)))
        return self._shares(np.sum([weight * each.mean(axis=1) for weight, each in self._drawn], axis=0))

    def draw(self, number: int) -> SizeShares:
        """The shares in the draw of the curves that has this number."""
        if len(self._parts) == 1:
            return self.mean()
        posterior, row = self._curves.pick(number)
        return self._shares(self._drawn[posterior][1][:, row])

    @cached_property
    def _curves(self) -> Curves:
        return Curves.fit(self._sample, self._maximum_loss)

    @cached_property
    def _drawn(self) -> list[tuple[float, Floats]]:
        return [(weight, each.shares_beyond()) for weight, each in self._curves.sums()]

    def _shares(self, by_cell: Floats) -> SizeShares:
        """`by_cell` is each cell's share of the losses beyond each of `RARITIES`."""
        losses = self._curves.losses
        beyond = by_cell[self._cell_of_part] * self._within_cell * np.exp(-RARITIES) * losses.above.sum()
        above = np.maximum(-np.diff(beyond, axis=1, append=0), 0)
        below, counts = self._below
        masses = np.hstack([below, above])
        totals = masses.sum(axis=0)
        masses, totals = masses[:, totals > 0], totals[totals > 0] / totals.sum()
        # Iterative proportional fitting gives each part its own number of losses, and each band its width.
        for _ in range(50):
            masses *= (counts / counts.sum() / masses.sum(axis=1))[:, None]
            masses *= totals / masses.sum(axis=0)
        shares = np.where(masses > _LEAST_SHARE * totals, masses, 0.0)
        probabilities = np.cumsum(totals[::-1])[::-1]
        is_wide = np.diff(probabilities, append=0) < 0
        return SizeShares(
            self._parts,
            (probabilities / probabilities[0])[is_wide],
            (shares / shares.sum(axis=0))[:, is_wide],
        )

    @cached_property
    def _below(self) -> tuple[Floats, Floats]:
        """Each part's losses in the bands up to the origin, and all its losses, with those never recorded.

        A loss that was recorded above a threshold t stands for 1/S(t) losses of its part.
        """
        sample, losses = self._sample, self._curves.losses
        if sample.thresholds is None:
            counts = self._by_part.sum(axis=1)
            below = np.maximum(counts - losses.above * counts.sum() / max(self._effective_size, 1e-9), 1e-9)
            return below[:, None] * self._effective_size / counts.sum(), counts
        order = np.argsort(sample.amounts)
        amounts, weights = sample.amounts[order], 1 / sample.product_limit.recording_probability[order]
        survival = np.append(np.cumsum(weights[::-1])[::-1] / weights.sum(), 0.0)
        reached = np.maximum(survival[np.searchsorted(amounts, sample.thresholds)], 1e-12)
        ranks = survival[np.searchsorted(amounts, sample.amounts)]
        end = max(float(survival[np.searchsorted(amounts, losses.origin)]), 1e-9)
        borders = np.geomspace(1, end, max(math.ceil(-math.log(end, _BAND_RATIO)), 1) + 1)
        bands = [
            self._by_part
            @ (((ranks <= high) & (ranks > low)) + np.maximum(high - np.maximum(reached, low), 0) / reached)
            for high, low in pairwise(borders)
        ]
        return (np.column_stack(bands) + 1e-9) * self._effective_size / len(sample), self._by_part @ (
            1 / reached
        )

    @property
    def _effective_size(self) -> float:
        weights = self._sample.weights
        return len(self._sample) if weights is None else float(weights.sum() ** 2 / np.sum(weights**2))

    @cached_property
    def _cell_of_part(self) -> np.ndarray:
        cells = np.empty(len(self._parts), np.intp)
        for at, rows in enumerate(self._curves.groups):
            cells[rows] = at
        return cells

    @cached_property
    def _within_cell(self) -> Floats:
        """Each part's share of its cell's losses beyond each rarity. Its curve varies around the cell's."""
        curves, shares = self._curves, np.ones((len(self._parts), len(RARITIES)))
        divided = [rows for rows in curves.groups if len(rows) > 1]
        if not divided:
            return shares
        sizes = curves.losses.steps.exposures.sum(axis=1)
        rows = np.concatenate([each[np.argsort(-sizes[each], kind="stable")] for each in divided])
        cells, above = self._cell_of_part[rows], curves.losses.above[rows]
        mean = np.sum([weight * each.log_hazards[cells] for weight, _, each in curves.posteriors], axis=0)
        fits = [fit_hazards(curves.losses.steps.take(rows), mean, 0.0, scale) for scale in _ENTITY_SCALES]
        places = np.tile((curves.log_quantiles - math.log(curves.losses.origin)) / STEP, (DRAWS, 1))
        starts, lengths = np.cumsum([0, *map(len, divided[:-1])]), list(map(len, divided))
        shares[rows] = 0.0
        for weight, fit in zip(evidence_weights(fits), fits, strict=True):
            if weight:
                beyond = above[:, None, None] * DrawnSums(np.exp(fit.draws()), above, np.inf).survival(
                    places.clip(0)
                )
                shares[rows] += weight * (
                    beyond / np.add.reduceat(beyond, starts).repeat(lengths, axis=0)
                ).mean(axis=1)
        return shares
