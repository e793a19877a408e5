"""The hazard curves of a bank's cells, and the severity of all their losses together."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.core.sample import LossSample
from opcap.core.scope import Membership, Scope
from opcap.fitting.hazards.posterior import (
    DRAWS,
    STEP,
    STEPS,
    HazardPosterior,
    Singles,
    StepCounts,
    fit_hazards,
    prior,
)

#: ρ: how closely the cells' curves may be correlated. Each value is as likely as any other beforehand.
CORRELATIONS = (0.0, 0.5, 0.85, 0.97, 0.999)
#: The curves start at the mean log of these quantiles of the losses, which no heap of equal amounts can hold.
_ORIGIN_LEVELS = np.linspace(0.02, 0.3, 15)
#: The curves are summed at these rarities: −ln of the share of the losses above the origin that are larger.
RARITIES = np.concatenate([np.arange(0, 8, 0.25), np.arange(8, 20, 0.4), np.arange(20, 28.5, 1.0)])
#: This much is taken off the weight of every ρ, so that one drops out without a jump.
_NEGLIGIBLE = 0.01
_DEEPEST = 80.0
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True, eq=False)
class PartLosses:
    """The losses above the origin, step by step, for each part that has any losses at all."""

    origin: float
    parts: tuple[Scope, ...]
    steps: StepCounts
    #: The number of each part's losses above the origin, drawn by one loss toward the bank's proportion, so
    #: that no part is ruled out on either side.
    above: Floats

    @classmethod
    def of(cls, sample: LossSample) -> Self:
        """From the highest collection threshold up every loss was recorded, so the origin is no lower."""
        weights = np.ones(len(sample)) if sample.weights is None else effective_weights(sample.weights)
        lowest = np.quantile(sample.amounts[weights > 0], _ORIGIN_LEVELS)
        origin = max(float(np.exp(np.mean(np.log(lowest)))), sample.highest_threshold) * (1 + 1e-9)
        place = np.log(sample.amounts / origin) / STEP
        step = np.clip(np.ceil(place), 0, STEPS + 1).astype(np.intp)  # 0 is at or below the origin.
        membership = membership_of(sample)
        used, width = np.flatnonzero(membership.counts), max(int(step.max()), 1) + 1
        counted = membership.totals(step, width, weights)[used]
        ended, sizes = counted[:, 1:], np.maximum(counted.sum(axis=1), 1e-9)
        above = sizes * (ended.sum(axis=1) + max(ended.sum(), 1e-9) / sizes.sum()) / (sizes + 1)
        partly = membership.totals(step, width, weights * (place - step + 1))[used, 1:]
        passed = np.cumsum(ended[:, ::-1], axis=1)[:, ::-1] - ended
        steps = StepCounts(ended[:, :STEPS], STEP * (passed + partly)[:, :STEPS])
        return cls(origin, tuple(membership.parts[at] for at in used), steps, above)

    def groups(self, *, by_cell: bool) -> list[np.ndarray]:
        """The parts of each cell, or all in one. They are ordered by size, so labels change nothing."""
        cells: dict[object, list[int]] = {}
        for at, part in enumerate(self.parts):
            cells.setdefault(by_cell and part.labels[:2], []).append(at)
        sizes = self.steps.exposures.sum(axis=1)
        return sorted(map(np.array, cells.values()), key=lambda rows: -sizes[rows].sum())


@dataclass(frozen=True, eq=False)
class Curves:
    """One hazard curve for each group of parts, averaged over ρ by the evidence for each value."""

    losses: PartLosses
    groups: list[np.ndarray]
    #: For each ρ that counts: its weight, its value and the curves' posterior.
    posteriors: list[tuple[float, float, HazardPosterior]]
    maximum_loss: float | None

    @classmethod
    def fit(cls, sample: LossSample, maximum_loss: float | None = None, *, by_cell: bool = True) -> Self:
        losses = PartLosses.of(sample)
        groups = losses.groups(by_cell=by_cell)
        steps = StepCounts(
            *(np.array([each[rows].sum(axis=0) for rows in groups]) for each in vars(losses.steps).values())
        )
        tried = CORRELATIONS if len(groups) > 1 else (1.0,)
        fits = [fit_hazards(steps, prior()[0], rho**0.5, (1 - rho) ** 0.5) for rho in tried]
        found = zip(evidence_weights(fits).tolist(), tried, fits, strict=True)
        return cls(losses, groups, [each for each in found if each[0]], maximum_loss)

    @cached_property
    def above(self) -> Floats:
        """The number of each group's losses above the origin."""
        return np.array([self.losses.above[rows].sum() for rows in self.groups])

    @property
    def correlation(self) -> float:
        """The posterior mean of ρ."""
        return sum(weight * rho for weight, rho, _ in self.posteriors)

    @cached_property
    def log_quantiles(self) -> Floats:
        """ln(amount) at each of `RARITIES`, for all groups together: the mean over the posterior."""
        return np.sum([weight * drawn.mean(axis=0) for weight, drawn in self.drawn_log_quantiles], axis=0)

    def pick(self, draw: int) -> tuple[int, int]:
        """Which posterior and which of its draws has this number. Any run of numbers holds each ρ fairly."""
        running = np.cumsum([weight for weight, _, _ in self.posteriors])[:-1]
        return int(np.searchsorted(running, (draw + 0.5) * _GOLDEN_RATIO % 1)), draw % DRAWS

    @cached_property
    def drawn_log_quantiles(self) -> list[tuple[float, Floats]]:
        """For each ρ: its weight, and a row of log quantiles for each draw."""
        return [(weight, np.log(self.losses.origin) + STEP * each.places) for weight, each in self.sums()]

    def sums(self) -> Iterator[tuple[float, "DrawnSums"]]:
        end = np.log(self.maximum_loss / self.losses.origin) / STEP if self.maximum_loss else np.inf
        for weight, _, posterior in self.posteriors:
            yield weight, DrawnSums(np.exp(posterior.draws()), self.above / self.above.sum(), float(end))


class DrawnSums:
    """Draws of all curves, each summed into the distribution of any loss above the origin."""

    def __init__(self, hazards: Singles, shares: Floats, end: float) -> None:
        """`hazards` are by curve, draw and step. No loss lies beyond `end`, which is counted in steps."""
        self._rises, self._end = np.float32(STEP) * hazards, end
        self._integrals = np.cumsum(self._rises, axis=2)
        self._shares = shares
        self._beyond = self.survival(np.full((DRAWS, 1), end)) if end < np.inf else np.zeros((1, 1, 1))

    def survival(self, places: Floats) -> Floats:
        """By curve, draw and place, before the maximum loss."""
        step = np.minimum(places, STEPS - 1).astype(np.intp)
        flat = np.arange(DRAWS)[:, None] * STEPS + step
        integrals, rises = (each.reshape(len(each), -1)[:, flat] for each in (self._integrals, self._rises))
        integrals += rises * (places - step - 1).astype(np.float32)
        return np.exp(-np.minimum(integrals, np.float32(_DEEPEST)))

    @cached_property
    def places(self) -> Floats:
        """By draw: the place, in steps, at which the sum reaches each of `RARITIES`."""
        survival = np.exp(-np.minimum(self._integrals, np.float32(_DEEPEST)))
        rates = self._shares[:, None] / np.maximum(1 - self._beyond[..., 0], 1e-6)
        total = (rates.astype(np.float32)[..., None] * survival).sum(axis=0)
        start, cut = rates.sum(axis=0)[:, None], (rates * self._beyond[..., 0]).sum(axis=0)[:, None]
        rarities = np.hstack([np.zeros((DRAWS, 1)), -np.log(total / start)])
        # One more point carries the last hazard on for ever.
        slopes = np.maximum(rarities[:, -1] - rarities[:, -2], 1e-3)
        rarities = np.column_stack([rarities, rarities[:, -1] + 1e6 * slopes])
        grid = np.append(np.arange(STEPS + 1.0), STEPS + 1e6)
        wanted = np.broadcast_to(
            -np.log((np.exp(-RARITIES) * (start - cut) + cut) / start), (DRAWS, len(RARITIES))
        )
        found = np.array([np.interp(*pair, grid) for pair in zip(wanted, rarities, strict=True)])
        return np.minimum(found, self._end)

    def shares_beyond(self) -> Floats:
        """By curve, draw and rarity: the curve's share of the losses that are rarer."""
        if self._end == np.inf:
            beyond = self._shares[:, None, None] * self.survival(self.places)
        else:
            # Just short of the maximum loss, the shares are those of the densities there.
            left = self.survival(np.minimum(self.places, self._end - 0.01)) - self._beyond
            beyond = (
                self._shares[:, None, None] * np.maximum(left, 1e-37) / np.maximum(1 - self._beyond, 1e-6)
            )
        return beyond / beyond.sum(axis=0)


def evidence_weights(fits: list[HazardPosterior]) -> Floats:
    weights = np.maximum(special.softmax([each.log_evidence for each in fits]) - _NEGLIGIBLE, 0.0)
    return weights / weights.sum()


def effective_weights(weights: Floats) -> Floats:
    """Scaled to add up to the number of equally weighted losses that would be as informative."""
    return weights * weights.sum() / np.sum(weights**2)


def membership_of(sample: LossSample) -> Membership:
    """Losses without labels all belong to one part: the bank."""
    return sample.membership or Membership.single({Scope(): 1.0}).take(np.zeros(len(sample), np.intp))
