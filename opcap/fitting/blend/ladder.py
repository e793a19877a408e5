"""The losses grouped into steps, on which every member of the blend is fitted and compared.

Each step holds a fixed share of the losses, and its edges are smoothed quantiles, so that both glide as
losses come and go. Only the largest losses count one by one. Grouping gives up about 1% of the information
about the tail, makes heaps of round amounts harmless, and lets a fit cost the same for a book of any size.

Where collection thresholds differ, the steps are of all losses, recorded or not. The likelihood is of the
recorded ones, and those that were collected from a higher threshold join it at the edge where they could
first be seen.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opcap.core.arrays import Floats
from opcap.fitting.binning import bin_amounts
from opcap.fitting.observations import Observations
from opcap.fitting.rounding import COARSE_UNITS
from opcap.severity.base import Severity
from opcap.severity.empirical import Empirical

#: The share of the losses above each edge. From the third on it falls by a factor of √2.
_SHARES = np.concatenate([[0.96, 0.86], 2 ** (-np.arange(1, 80) / 2)])
#: Equal amounts are a heap when they are more than this share of the losses.
_HEAP = 0.005
_WINDOW = np.linspace(-1, 1, 41)
#: Edges that a heap of equal amounts brings closer than this, as a ratio, become one.
_NARROWEST = 1 + 1e-6
#: A collection threshold becomes an edge when it raises the chance of being recorded by this factor.
_JUMP = 1.1


@dataclass(frozen=True, eq=False)
class Ladder:
    observations: Observations
    #: Ascending amounts. The first is where the recorded losses start.
    edges: Floats
    #: The number of losses above each edge.
    above: Floats
    #: The losses above the last edge, and their weights.
    largest: Floats
    largest_weights: Floats
    #: The share that was recorded of the losses on each step, and then of the largest losses.
    recording_probability: Floats

    @cached_property
    def counts(self) -> Floats:
        """The number of recorded losses between each edge and the next."""
        return -np.diff(self.above) * self.recording_probability[:-1]

    @cached_property
    def late_entries(self) -> Floats:
        """For each edge after the first: the recorded losses that could not have been seen below it."""
        return np.diff(self.recording_probability) * self.above[1:]

    @cached_property
    def body_log_likelihoods(self) -> Floats:
        """For each edge: of the counts below it and the count above it, each given its observed share."""
        total = self.above[0]
        steps = self.counts * np.log(-np.diff(self.above) / total)
        below = np.append(0.0, np.cumsum(steps - self.late_entries * np.log(self.above[1:] / total)))
        return below + self.above * self.recording_probability * np.log(self.above / total)

    def body(self, step: int) -> Empirical:
        """The losses up to an edge, condensed to a few values with the same mean."""
        return self.losses_up_to(self.edges[step])

    def losses_up_to(self, edge: float) -> Empirical:
        condensed = self._condensed
        count = max(int(np.searchsorted(condensed.values, edge, side="right")), 1)
        return Empirical(np.minimum(condensed.values[:count], edge), condensed.weights[:count]).condensed(80)

    @cached_property
    def _condensed(self) -> Empirical:
        return self.observations.empirical.condensed(4000)

    @np.errstate(divide="ignore", invalid="ignore")
    def log_likelihood(self, severity: Severity) -> float:
        """Of a severity that was not fitted to these losses, on the scale of those that were."""
        steps = self.counts @ np.log(severity.probability(self.edges[:-1], self.edges[1:]))
        recorded = (
            self.above[0]
            * self.recording_probability[0]
            * np.log(severity.probability(self.edges[0], self.observations.upper))
        )
        if self.late_entries.any():
            recorded += self.late_entries @ np.log(
                severity.probability(self.edges[1:], self.observations.upper)
            )
        return float(steps + self.largest_weights @ severity.logpdf(self.largest) - recorded)

    @cached_property
    def far_out(self) -> float:
        """An amount typical of those that decide the capital: ten times the five largest losses."""
        ranks = np.minimum(np.arange(5) + 0.5, self.observations.total)
        return 10 * float(
            np.exp(np.mean(np.log(self.observations.quantile(1 - ranks / self.observations.total))))
        )


def build_ladder(observations: Observations, fewest: float) -> Ladder:
    """The steps, up to the last edge that has at least `fewest` losses above it."""
    total, amount_at = observations.total, _smooth_quantiles(observations)
    above = total * _SHARES[total * _SHARES >= fewest]
    # Each quantile is averaged over its own sampling error, which steadies it and hardly biases it.
    ranks = above[:, None] + np.sqrt(above * (1 - above / total))[:, None] * _WINDOW
    edges = np.exp(np.log(amount_at(ranks / total)).mean(axis=1))
    if (step := _common_step(observations)) is not None:
        # Only where one rounded amount ends and the next begins is the count above it known.
        is_coarse = edges < COARSE_UNITS * step
        edges = np.where(is_coarse, (np.floor(edges / step) + 0.5) * step, edges)
        above = np.where(is_coarse, total * (1 - observations.share_up_to(edges)), above)
    edges, above = _moved_to_thresholds(observations, edges, above)
    edges, above = np.append(observations.lower, edges), np.append(total, above)
    kept = [0]
    for at in range(1, len(edges)):
        is_apart = edges[at] > edges[kept[-1]] * _NARROWEST and above[at] < above[kept[-1]]
        if is_apart and edges[at] * _NARROWEST < observations.amounts[-1]:
            kept.append(at)
    edges, above = edges[kept], above[kept]

    top = observations.weights[max(int(observations.rank(1 - above[-1] / total)) - 1, 0) :]
    beyond = np.cumsum(top[::-1])[::-1] - top
    weights = np.clip(above[-1] - beyond, 0, top)
    shares = (beyond + top / 2)[weights > 0] / total
    largest = np.clip(amount_at(shares), edges[-1], observations.upper)
    recording_probability = _recording_probability(observations, above)
    return Ladder(
        observations,
        edges,
        above,
        *bin_amounts(largest, weights[weights > 0] * recording_probability[-1], 10),
        recording_probability,
    )


def _moved_to_thresholds(observations: Observations, edges: Floats, above: Floats) -> tuple[Floats, Floats]:
    """Where the share of the losses that is recorded jumps, the nearest edge moves to that threshold."""
    if observations.thresholds is None or observations.recording_probability is None or not len(edges):
        return edges, above
    edges, above, levels = edges.copy(), above.copy(), observations.levels[0]
    first = np.searchsorted(observations.amounts, levels)
    jumps = (
        observations.recording_probability[first]
        / observations.recording_probability[np.maximum(first - 1, 0)]
    )
    large = np.flatnonzero(jumps > _JUMP)
    usual = np.log(above)
    for at in large[np.argsort(jumps[large], kind="stable")].tolist():
        beyond = observations.weights[first[at] :].sum()
        nearest = np.argmin(np.abs(usual - np.log(beyond)))
        floors = (
            observations.rounding.floors[observations.thresholds == levels[at]]
            if observations.rounding
            else levels[at]
        )
        edges[nearest], above[nearest] = np.mean(floors), beyond
    return edges, above


def _recording_probability(observations: Observations, above: Floats) -> Floats:
    """Where it varies within a step, the harmonic mean, so that the step counts for no more than it tells."""
    if observations.recording_probability is None:
        return np.ones(len(above))
    whole, inverse = (
        np.append(0.0, np.cumsum(each[::-1]))
        for each in (observations.weights, observations.weights / observations.recording_probability)
    )
    shares = np.diff(above, append=0) / np.diff(np.interp(above, whole, inverse), append=0)
    return np.maximum.accumulate(np.round(shares, 12))


def smooth_quantile(observations: Observations, shares: Floats) -> Floats:
    """The amount that each share of the losses exceeds, with equal amounts spread out.

    A rounded amount is spread over its interval, and any other heap as far as the amounts next to it.
    """
    return _smooth_quantiles(observations)(shares)


def _smooth_quantiles(observations: Observations) -> Callable[[Floats], Floats]:
    first = np.flatnonzero(np.diff(observations.amounts, prepend=-np.inf) > 1e-12 * observations.amounts)
    amounts, is_counted = observations.amounts[first], np.all(observations.weights == 1)
    weights = (
        np.diff(first, append=len(observations))
        if is_counted
        else np.add.reduceat(observations.weights, first)
    )
    beyond = np.cumsum(weights[::-1])[::-1] - weights / 2
    if (step := _common_step(observations)) is not None:
        gaps = np.minimum(np.diff(amounts, prepend=0, append=np.inf), step)
        amounts = np.column_stack([amounts - gaps[:-1] / 2, amounts + gaps[1:] / 2]).ravel()
        beyond = np.column_stack([beyond + weights / 2, beyond - weights / 2]).ravel()
    start = observations.lower or float(observations.amounts[0]) / 2
    is_inside = amounts > start * (1 + 1e-12)
    below = np.append(-1.0, beyond[is_inside] / -observations.total)
    below = np.maximum.accumulate(below) if np.any(below[1:] < below[:-1]) else below
    logs = np.log(np.append(start, amounts[is_inside]))
    return lambda shares: np.clip(np.exp(np.interp(-shares, below, logs)), start, observations.upper)


def heap_borders(observations: Observations) -> Floats:
    """The share of the losses above the start and above the end of each sizeable heap of equal amounts."""
    _, first, counts = np.unique(observations.amounts, return_index=True, return_counts=True)
    is_heap = counts > max(2, _HEAP * len(observations))
    beyond = np.append(np.cumsum(observations.weights[::-1])[::-1] / observations.total, 0.0)
    return np.minimum(beyond[np.append(first[is_heap], (first + counts)[is_heap])], 1.0)


def _common_step(observations: Observations) -> float | None:
    """The unit to which the amounts are rounded, unless adjustment for prices has made it vary."""
    if observations.rounding is None:
        return None
    steps = observations.rounding.steps[observations.rounding.steps > 0]
    return float(steps.max()) if np.ptp(steps) < 1e-6 * steps.max() else None
