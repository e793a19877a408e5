"""What a member's fit maximises: the likelihood on the ladder, tempered, times the priors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from opcap.core.arrays import Floats
from opcap.fitting.blend.kinds import Kind
from opcap.fitting.blend.ladder import Ladder
from opcap.fitting.blend.settings import BlendSettings
from opcap.fitting.forms import Form
from opcap.fitting.newton import Optima, maximise
from opcap.severity.base import Severity
from opcap.severity.families.generalized_pareto import GeneralizedPareto
from opcap.severity.registry import FAMILIES
from opcap.severity.truncated import truncate

#: The priors on parameters are Student's t with these degrees of freedom, so that clear data overrule them.
_FREEDOM = 6
#: A mixture's parameters stay within this many spreads of their priors, or a heap would become a component.
_MIXTURE_REACH = 5


@dataclass(frozen=True, eq=False)
class Posterior:
    """Several fits of one kind at once. Every array has a row for each fit.

    A tail is fitted in units of its threshold, and any other member in units of the median loss.
    """

    kind: Kind
    ladder: Ladder
    settings: BlendSettings
    #: The edge of the ladder at which each fit starts; 0 for all the losses.
    steps: np.ndarray
    #: The losses on each step, the weights of the largest losses, the losses that join at each edge after
    #: the first, and the centres of the priors.
    counts: Floats
    largest_weights: Floats
    joining: Floats
    centres: Floats
    tail_shapes: Floats

    @classmethod
    def of(cls, kind: Kind, ladder: Ladder, settings: BlendSettings, steps: np.ndarray) -> Self:
        each = (
            ladder.counts,
            ladder.largest_weights,
            ladder.joining,
            np.array(kind.priors)[:, 0],
            [settings.tail_shape],
        )
        return cls(kind, ladder, settings, steps, *(np.tile(row, (len(steps), 1)) for row in each))

    def resampled(self, rng: np.random.Generator) -> Self:
        """With the losses reweighted at random and the priors' centres drawn from the priors.

        The optimum of each row is then close to a draw from the posterior.
        """
        spreads = np.where(self._spreads < 10, self._spreads, 0.0)
        shape_spread = min(self.settings.tail_shape_spread, 10.0)
        return replace(
            self._reweighted(rng),
            centres=rng.normal(self.centres, spreads),
            tail_shapes=rng.normal(self.tail_shapes, shape_spread),
        )

    def _reweighted(self, rng: np.random.Generator) -> Self:
        """A loss that is reweighted on its step is reweighted at the edge where it joined, too."""
        if not self.joining.any():
            return replace(
                self, counts=rng.gamma(self.counts), largest_weights=rng.gamma(self.largest_weights)
            )
        chances, steps = self.ladder.chances, self.counts.shape[1]
        step = np.minimum(np.arange(steps + self.largest_weights.shape[1]), steps)
        shares = (
            np.diff(chances, prepend=0)[:, None] / chances[step] * (np.arange(steps + 1)[:, None] <= step)
        )
        drawn = rng.gamma(np.hstack([self.counts, self.largest_weights])[:, None] * shares)
        counts, largest_weights = np.split(drawn.sum(axis=1), [steps], axis=1)
        return replace(self, counts=counts, largest_weights=largest_weights, joining=drawn.sum(axis=2)[:, 1:])

    @cached_property
    def form(self) -> Form:
        seen = self.ladder.seen
        lower = 1.0 if self.kind.is_tail else seen.lower / seen.median
        families = tuple(FAMILIES[name] for name in self.kind.families)
        return Form(families, seen.median, lower, seen.upper / seen.median, lower)

    @cached_property
    def losses(self) -> Floats:
        """How many losses each fit describes."""
        return self._own_counts.sum(axis=1) + self.largest_weights.sum(axis=1)

    @cached_property
    def _own_counts(self) -> Floats:
        return self.counts * (np.arange(self.counts.shape[1]) >= self.steps[:, None])

    @cached_property
    def _units(self) -> Floats:
        return (
            self.ladder.edges[self.steps] if self.kind.is_tail else np.full(len(self.steps), self.form.unit)
        )

    @cached_property
    def _spreads(self) -> Floats:
        return np.array(self.kind.priors)[:, 1]

    @cached_property
    def _amounts(self) -> tuple[Floats, Floats]:
        """Where the survival function is needed, and where the density is. Both end far out in the tail."""
        ladder, units = self.ladder, self._units[:, None]
        ends = [ladder.seen.upper, ladder.far_out] if ladder.seen.upper < np.inf else [ladder.far_out]
        edges = np.maximum(np.append(ladder.edges, ends) / units, self.form.lower)
        return edges, np.append(ladder.largest, ladder.far_out) / units

    @np.errstate(all="ignore")
    def terms(self, at: Floats, rows: np.ndarray) -> tuple[Floats, Floats, Floats]:
        """The log-likelihood, the log prior and the tail shape, for coordinates (rows, trials, size)."""
        edges, amounts = (each[rows, None] for each in self._amounts)
        counts, weights = self._own_counts[rows, None], self.largest_weights[rows, None]
        parts, steps = self.form.components(at), counts.shape[-1]
        beyond = np.sum([share * family.above(edges, values) for share, family, values in parts], axis=0)
        each = [np.log(share) + family.log_density(amounts, values) for share, family, values in parts]
        densities = np.logaddexp(*each) if len(each) > 1 else each[0]

        inside = np.where(counts > 0, beyond[..., :steps] - beyond[..., 1 : steps + 1], 1.0)
        recorded = beyond[..., 0] - (beyond[..., -2] if self.form.upper < np.inf else 0.0)
        likelihood = (
            (counts * np.log(inside)).sum(axis=-1)
            + (weights * (densities[..., :-1] - np.log(self._units[rows, None, None]))).sum(axis=-1)
            - self.losses[rows, None] * np.log(np.where(recorded > 1e-150, recorded, np.nan))
        )
        if self.joining.any():
            # A tail's edges under its threshold stand at that threshold, where this term is zero.
            joining = self.joining[rows, None]
            reaching = beyond[..., 1 : steps + 1] - (beyond[..., -2:-1] if self.form.upper < np.inf else 0.0)
            likelihood -= (joining * np.log(np.where(joining > 0, reaching / recorded[..., None], 1.0))).sum(
                axis=-1
            )
        # The local tail shape S/(x·f) is ξ for a Pareto tail, and puts every family on that scale.
        shape = np.exp(np.log(beyond[..., -1]) - densities[..., -1]) / amounts[..., -1]
        shape = np.where(beyond[..., -1] > 1e-250, shape, 0.0)
        distances = (at - self.centres[rows, None]) / self._spreads
        prior = -(_FREEDOM + 1) / 2 * np.log1p(distances**2 / _FREEDOM).sum(axis=-1)
        distance = (shape - self.tail_shapes[rows]) / self.settings.tail_shape_spread
        prior += _tail_prior(distance, self.settings.tail_shape_doubt)
        return likelihood, prior, shape

    def climb(self, starts: Floats, tolerance: float = 1e-5) -> Optima:
        def objective(at: Floats, rows: np.ndarray) -> Floats:
            likelihood, prior, _ = self.terms(at, rows)
            value = self.settings.learning_rate * likelihood + prior
            return np.where(np.isfinite(value), value, -np.inf)

        bounds = self.form.bounds.copy()
        if self.kind.families == ("generalized_pareto",):
            bounds[0, 0] = 0.0  # A tail with an end would rule out a loss much above the largest seen.
        elif len(self.kind.families) > 1:
            reach = np.array(self.kind.priors)[:, 0] + _MIXTURE_REACH * np.outer([-1, 1], self._spreads)
            bounds = np.clip(reach, *bounds)
        tolerance += 1e-11 * self.ladder.above[0]
        return maximise(objective, np.clip(starts, *bounds), bounds, tolerance, 60)

    def severity(self, row: int, at: Floats) -> Severity:
        """The distribution, in money, of the losses that this row describes."""
        unit, upper = float(self._units[row]), self.ladder.seen.upper
        whole = replace(self.form, unit=unit, upper=upper / unit).severity(at)
        lower = float(self.ladder.edges[self.steps[row]])
        return truncate(
            replace(whole, location=lower) if isinstance(whole, GeneralizedPareto) else whole, lower, upper
        )


def _tail_prior(distance: Floats, doubt: float) -> Floats:
    """A log density that is flat in the middle, and levels off at `doubt` times its peak.

    A normal prior would draw every tail toward its centre, and hold a very heavy one there against the data.
    """
    return np.log(doubt + (1 - doubt) * (1 + (distance / 1.7) ** 4) ** -2.0)
