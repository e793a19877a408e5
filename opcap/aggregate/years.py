"""Drawing the total of a year without drawing each of its losses.

The largest 2^−tier share of losses are drawn one by one. The rest are summed in one step, as a shifted gamma
with their first three moments. A year gets the highest tier at which the fourth moment, the first that the
gamma misses, is negligible for its count; a year with few losses gets tier 0 and is drawn in full.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from opcap.aggregate.grid import largest_loss
from opcap.aggregate.large_losses import LossByRarity
from opcap.aggregate.model import Model
from opcap.aggregate.quadrature import SurvivalTable
from opcap.core.arrays import Floats
from opcap.frequency.base import Counts

_TIERS_PER_HALVING = 2
_FEWEST_SUMMED = 32
#: The most that the gamma may miss of the kurtosis of the small losses' sum.
_OWN_KURTOSIS = 0.05
#: The same against the whole year, at a million years. It moves a quantile by 5% of its standard error.
_YEAR_KURTOSIS = 5e-4
_LARGEST_SKEWNESS = 0.5
#: Losses drawn at a time, few enough to stay in the processor's cache.
_BATCH = 2**15


class YearSampler:
    """Sums of given numbers of losses, accurate enough for a simulation of `years` years."""

    def __init__(self, model: Model, years: int, *, draws_every_loss: bool = False) -> None:
        self.model = model
        frequency = model.frequency
        busiest = frequency.yearly_mean + 8 * math.sqrt(frequency.yearly_variance) + 2
        self._draws_every_loss = draws_every_loss
        self._fewest = np.zeros(1)
        self._rarities = np.zeros(1)
        if not draws_every_loss:
            self._loss = LossByRarity(model.severity, math.log(busiest) + 10)
            if busiest > _FEWEST_SUMMED and frequency.yearly_mean > 1 and model.severity.sf(0.0) > 0:
                self._plan_tiers(busiest, years)

    def draw(self, counts: Counts, rng: np.random.Generator) -> Floats:
        """The total of each year."""
        return self._draw(counts, rng, None)

    def draw_with_rarest(self, counts: Counts, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Also −ln S of each year's largest loss."""
        rarest = np.zeros(len(counts))
        return self._draw(counts, rng, rarest), rarest

    def _draw(self, counts: Counts, rng: np.random.Generator, rarest: Floats | None) -> Floats:
        totals, large = np.zeros(len(counts)), counts
        tiers = np.searchsorted(self._fewest, counts, side="right") - 1
        if tiers.any():
            large = rng.binomial(counts, self._shares[tiers])
            totals = self._small_sums(counts - large, tiers, rng)
        floors = self._rarities[tiers]
        is_one_tier = floors.min() == floors.max()
        for years, sizes in _batches(large):
            starts = np.cumsum(sizes) - sizes
            if self._draws_every_loss:
                losses = self.model.severity.sample(int(sizes.sum()), rng)
            else:
                rarities = rng.standard_exponential(int(sizes.sum()))
                rarities += floors[0] if is_one_tier else floors[years].repeat(sizes)
                losses = self._loss(rarities)
                if rarest is not None:
                    rarest[years] = np.maximum(rarest[years], np.maximum.reduceat(rarities, starts))
            totals[years] += np.add.reduceat(losses, starts)
        if rarest is not None:
            # With no large loss, the largest is the highest of the small ones' uniform ranks.
            quiet = np.flatnonzero((large == 0) & (counts > 0))
            log_rank = -rng.standard_exponential(len(quiet)) / counts[quiet]
            shares = np.exp(-floors[quiet])
            rarest[quiet] = -np.log(shares - (1 - shares) * np.expm1(log_rank))
        return totals

    def _small_sums(self, counts: Counts, tiers: NDArray[np.intp], rng: np.random.Generator) -> Floats:
        shapes = counts * self._gamma_shapes[tiers]
        sums = (rng.standard_gamma(shapes) - shapes) * self._gamma_scales[tiers] + counts * self._means[tiers]
        sums = np.maximum(sums, 0.0) + counts * self._origin
        return np.rint(sums / self._span) * self._span if self._span else sums

    def _plan_tiers(self, busiest: float, years: int) -> None:
        severity, frequency = self.model.severity, self.model.frequency
        count = frequency.yearly_mean
        typical = largest_loss(self.model, 0.3)
        tiers = np.arange(1, _TIERS_PER_HALVING * (math.log2(busiest) + 4))
        shares = 2.0 ** (-tiers / _TIERS_PER_HALVING)
        # Moments are taken about the smallest loss, or those of a narrow severity would cancel.
        origin = float(severity.ppf(1e-15))
        limits = np.minimum(severity.isf(shares), 1e4 * typical + origin) - origin
        shares, limits = (each[limits < 1e4 * typical] for each in (shares, limits))
        unit = max(float(limits.max(initial=0.0)), 1e-9 * typical)
        if not 1e-60 < unit < 1e60:
            return
        table = SurvivalTable(severity, 1e-9 * unit / busiest, unit, origin=origin, breaks=limits)
        at = np.searchsorted(table.edges, limits)
        capped = [np.append(0.0, table.capped_moment(order))[at] for order in (1, 2, 3, 4)]
        raw = [(moment - shares * limits ** (k + 1)) / (1 - shares) for k, moment in enumerate(capped)]
        mean, variance, third, fourth = _cumulants(*raw)

        is_constant = variance <= (1e-9 * (origin + limits)) ** 2
        variance = np.where(is_constant, unit**2, variance)
        skewness, kurtosis = third / variance**1.5, fourth / variance**2
        # A tenth of the kurtosis stands in for the higher moments, should the fourth match by chance.
        missed = np.where(is_constant, 0.0, np.abs(kurtosis - 1.5 * skewness**2) + np.abs(kurtosis) / 10)
        fewest = np.maximum(missed / _OWN_KURTOSIS, (skewness / _LARGEST_SKEWNESS) ** 2)

        cap = min(int(np.searchsorted(limits, typical - origin)), len(limits) - 1)
        first, second = capped[0][cap], capped[1][cap]
        year_variance = count * (second - first**2) + frequency.yearly_variance * (origin + first) ** 2
        allowed = _YEAR_KURTOSIS * math.sqrt(1e6 / max(years, 1e6)) * year_variance**2
        usable = np.flatnonzero(count * missed * variance**2 <= allowed)
        fewest = np.minimum.accumulate(
            np.maximum(fewest[usable] / (1 - shares[usable]), _FEWEST_SUMMED)[::-1]
        )

        skewness = np.copysign(np.maximum(np.abs(skewness), 1e-4), skewness)
        scales = np.where(is_constant, 0.0, np.sqrt(variance) * skewness / 2)
        self._fewest = np.append(0.0, fewest[::-1])
        self._shares = np.append(1.0, shares[usable])
        self._rarities = -np.log(self._shares)
        self._means = np.append(0.0, mean[usable])
        self._gamma_shapes = np.append(0.0, 4 / skewness[usable] ** 2)
        self._gamma_scales = np.append(0.0, scales[usable])
        self._origin = origin
        self._span = SurvivalTable(severity, unit, 2 * unit).span if table.is_discrete else None


def _cumulants(m1: Floats, m2: Floats, m3: Floats, m4: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    variance = m2 - m1**2
    third = m3 - 3 * m1 * m2 + 2 * m1**3
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4 - 3 * variance**2
    return m1, variance, third, fourth


def _batches(counts: Counts) -> Iterator[tuple[NDArray[np.intp], Counts]]:
    """Years and how many of their losses to draw next. A year may run on into the next batch."""
    years = np.flatnonzero(counts)
    ends = np.cumsum(counts[years])
    for start in range(0, int(counts.sum()), _BATCH):
        stop = start + _BATCH
        rows = slice(np.searchsorted(ends, start, side="right"), np.searchsorted(ends, stop) + 1)
        yield years[rows], np.diff(np.minimum(ends[rows], stop), prepend=start)
