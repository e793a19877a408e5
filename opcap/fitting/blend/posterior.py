"""The fits of one kind of member on one ladder: their data and priors, and the severity that each gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from opcap.core.arrays import Floats
from opcap.fitting.blend.kinds import MemberKind
from opcap.fitting.blend.ladder import Ladder
from opcap.fitting.blend.objective import Objective, Rows
from opcap.fitting.blend.settings import BlendSettings
from opcap.fitting.forms import Parametrisation
from opcap.fitting.newton import Optima
from opcap.severity.base import Severity
from opcap.severity.families.generalized_pareto import GeneralizedPareto
from opcap.severity.registry import FAMILIES
from opcap.severity.truncated import truncate


@dataclass(frozen=True, eq=False)
class Posterior:
    """Several fits of one kind at once. Every array has a row for each fit.

    A tail is fitted in units of its threshold, and any other member in units of the median loss.
    """

    kind: MemberKind
    ladder: Ladder
    settings: BlendSettings
    #: The edge of the ladder at which each fit starts; 0 for all the losses.
    steps: np.ndarray
    #: The losses on each step, the weights of the largest losses, the losses that join at each edge after
    #: the first, and the centres of the priors.
    counts: Floats
    largest_weights: Floats
    late_entries: Floats
    centres: Floats
    tail_shapes: Floats

    @classmethod
    def of(cls, kind: MemberKind, ladder: Ladder, settings: BlendSettings, steps: np.ndarray) -> Self:
        each = (
            ladder.counts,
            ladder.largest_weights,
            ladder.late_entries,
            np.array(kind.priors)[:, 0],
            [settings.tail_shape],
        )
        return cls(
            kind, ladder, settings, steps, *(np.array([row]).repeat(len(steps), axis=0) for row in each)
        )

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
        if not self.late_entries.any():
            return replace(
                self, counts=rng.gamma(self.counts), largest_weights=rng.gamma(self.largest_weights)
            )
        recording_probability, steps = self.ladder.recording_probability, self.counts.shape[1]
        step = np.minimum(np.arange(steps + self.largest_weights.shape[1]), steps)
        shares = (
            np.diff(recording_probability, prepend=0)[:, None]
            / recording_probability[step]
            * (np.arange(steps + 1)[:, None] <= step)
        )
        drawn = rng.gamma(np.hstack([self.counts, self.largest_weights])[:, None] * shares)
        counts, largest_weights = np.split(drawn.sum(axis=1), [steps], axis=1)
        return replace(
            self, counts=counts, largest_weights=largest_weights, late_entries=drawn.sum(axis=2)[:, 1:]
        )

    @cached_property
    def form(self) -> Parametrisation:
        return form_of(self.kind, self.ladder)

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

    def rows(self) -> Rows:
        ladder, units, ones = self.ladder, self._units[:, None], np.ones((len(self.steps), 1))
        return Rows(
            edges=ladder.edges / units,
            counts=self._own_counts,
            late_entries=self.late_entries,
            largest=ladder.largest / units,
            weights=self.largest_weights,
            centres=self.centres,
            spreads=self._spreads * ones,
            lower=self.form.lower * ones,
            upper=ladder.observations.upper / units,
            far_out=ladder.far_out / units,
            log_unit=np.log(units),
            losses=self.losses[:, None],
            tail_shape=self.tail_shapes,
            tail_shape_spread=self.settings.tail_shape_spread * ones,
        )

    def severity(self, row: int, at: Floats) -> Severity:
        """The distribution, in money, of the losses that this row describes."""
        unit, upper = float(self._units[row]), self.ladder.observations.upper
        whole = replace(self.form, unit=unit, upper=upper / unit).severity(at)
        lower = float(self.ladder.edges[self.steps[row]])
        return truncate(
            replace(whole, location=lower) if isinstance(whole, GeneralizedPareto) else whole, lower, upper
        )


def form_of(kind: MemberKind, ladder: Ladder) -> Parametrisation:
    observations = ladder.observations
    lower = 1.0 if kind.is_tail else observations.lower / observations.median
    families = tuple(FAMILIES[name] for name in kind.families)
    return Parametrisation(
        families, observations.median, lower, observations.upper / observations.median, lower
    )


def maximise_together(
    posteriors: Sequence[Posterior], starts: Floats, tolerance: float = 1e-5
) -> tuple[Optima, Objective]:
    """Fit every row of posteriors of one kind. Their priors may differ in the tail shape and the spreads."""
    first, largest = posteriors[0], max(each.ladder.above[0] for each in posteriors)
    objective = Objective(
        first.kind, first.form, first.settings, Rows.stacked([each.rows() for each in posteriors])
    )
    return objective.maximise(starts, tolerance + 1e-11 * largest), objective
