"""What a member's fit maximises: the likelihood on the ladder, tempered, times the priors.

A call costs little more for many fits than for one, so the fits of several ladders are maximised together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from opcap.core.arrays import Floats
from opcap.fitting.blend.kinds import MemberKind
from opcap.fitting.blend.settings import BlendSettings
from opcap.fitting.forms import Parametrisation
from opcap.fitting.newton import Optima, maximise

#: The priors on parameters are Student's t with these degrees of freedom, so that clear data overrule them.
_FREEDOM = 6
#: A mixture's parameters stay within this many spreads of their priors, or a heap would become a component.
_MIXTURE_REACH = 5


@dataclass(frozen=True, eq=False)
class Rows:
    """Every array has a row for each fit, with amounts in that fit's unit."""

    #: The edges of the steps, the losses on each step, and those that join at each edge after the first.
    edges: Floats
    counts: Floats
    late_entries: Floats
    #: The largest losses and their weights.
    largest: Floats
    weights: Floats
    #: The priors on the parameters.
    centres: Floats
    spreads: Floats
    #: The rest have one column. The range of a recorded loss, and an amount far out in the tail.
    lower: Floats
    upper: Floats
    far_out: Floats
    log_unit: Floats
    losses: Floats
    tail_shape: Floats
    tail_shape_spread: Floats

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        """Shorter rows are filled up with their last amount again, which holds no losses."""

        def stack(name: str) -> Floats:
            arrays = [getattr(part, name) for part in parts]
            if len(widths := {each.shape[1] for each in arrays}) == 1:
                return np.concatenate(arrays)
            filled, end = np.zeros((sum(map(len, arrays)), max(widths))), 0
            for each in arrays:
                rows = filled[end : (end := end + len(each))]
                rows[:, : each.shape[1]] = each
                if name in ("edges", "largest"):
                    rows[:, each.shape[1] :] = each[:, -1:]
            return filled

        return cls(*(stack(field.name) for field in fields(cls))) if parts[1:] else parts[0]


class Objective:
    """Of fits of one kind. They differ only in their rows, and all or none of them have an upper limit."""

    def __init__(self, kind: MemberKind, form: Parametrisation, settings: BlendSettings, rows: Rows) -> None:
        self._kind, self._form, self._settings = kind, form, settings
        self._is_capped, self._has_late_entries = form.upper < np.inf, bool(rows.late_entries.any())
        # The survival function is needed at the edges and the density at the amounts. Both end far out.
        ends = [rows.upper, rows.far_out] if self._is_capped else [rows.far_out]
        edges = np.maximum(np.hstack([rows.edges, *ends]), rows.lower)
        self._rows = replace(rows, edges=edges, largest=np.hstack([rows.largest, rows.far_out]))

    @np.errstate(all="ignore")
    def terms(self, at: Floats, rows: np.ndarray) -> tuple[Floats, Floats, Floats]:
        """The log-likelihood, the log prior and the tail shape, for coordinates (rows, trials, size)."""
        own, chosen = self._rows, (rows[:, None],)
        edges, amounts, counts = own.edges[chosen], own.largest[chosen], own.counts[chosen]
        parts, steps = self._form.components(at, (own.lower[chosen], own.upper[chosen])), counts.shape[-1]
        if len(parts) == 1:
            [(_, family, values)] = parts
            beyond, densities = family.above(edges, values), family.log_density(amounts, values)
        else:
            beyond = np.add(*(share * family.above(edges, values) for share, family, values in parts))
            first, second = (
                np.log(share) + family.log_density(amounts, values) for share, family, values in parts
            )
            densities = np.maximum(first, second) + np.log1p(np.exp(np.fmin(-np.abs(first - second), 0)))

        inside = np.where(counts > 0, beyond[..., :steps] - beyond[..., 1 : steps + 1], 1.0)
        recorded = beyond[..., 0] - beyond[..., -2] if self._is_capped else beyond[..., 0]
        likelihood = (
            (counts * np.log(inside)).sum(axis=-1)
            + (own.weights[chosen] * (densities[..., :-1] - own.log_unit[chosen])).sum(axis=-1)
            - own.losses[rows] * np.log(np.where(recorded > 1e-150, recorded, np.nan))
        )
        if self._has_late_entries:
            # A tail's edges under its threshold stand at that threshold, where this term is zero.
            late_entries = own.late_entries[chosen]
            reaching = beyond[..., 1 : steps + 1] - (beyond[..., -2:-1] if self._is_capped else 0.0)
            shares = np.where(late_entries > 0, reaching / recorded[..., None], 1.0)
            likelihood -= (late_entries * np.log(shares)).sum(axis=-1)
        # The local tail shape S/(x·f) is ξ for a Pareto tail, and puts every family on that scale.
        shape = np.exp(np.log(beyond[..., -1]) - densities[..., -1]) / amounts[..., -1]
        shape = np.where(beyond[..., -1] > 1e-250, shape, 0.0)
        distances = (at - own.centres[chosen]) / own.spreads[chosen]
        prior = -(_FREEDOM + 1) / 2 * np.log1p(distances**2 / _FREEDOM).sum(axis=-1)
        distance = (shape - own.tail_shape[rows]) / own.tail_shape_spread[rows]
        return likelihood, prior + _tail_prior(distance, self._settings.tail_shape_doubt), shape

    def maximise(self, starts: Floats, tolerance: float) -> Optima:
        def objective(at: Floats, rows: np.ndarray) -> Floats:
            likelihood, prior, _ = self.terms(at, rows)
            value = self._settings.learning_rate * likelihood + prior
            return np.where(np.isfinite(value), value, -np.inf)

        bounds = self._form.bounds.copy()
        if self._kind.families == ("generalized_pareto",):
            bounds[0, 0] = 0.0  # A tail with an end would rule out a loss much above the largest seen.
        elif len(self._kind.families) > 1:
            reach = _MIXTURE_REACH * np.multiply.outer([-1, 1], self._rows.spreads)
            bounds = np.clip(np.array(self._kind.priors)[:, 0] + reach, *bounds)
        return maximise(objective, np.clip(starts, *bounds), bounds, tolerance, 60)


def _tail_prior(distance: Floats, doubt: float) -> Floats:
    """A log density that is flat in the middle, and levels off at `doubt` times its peak.

    A normal prior would draw every tail toward its centre, and hold a very heavy one there against the data.
    """
    return np.log(doubt + (1 - doubt) / (1 + ((distance / 1.7) ** 2) ** 2) ** 2)
