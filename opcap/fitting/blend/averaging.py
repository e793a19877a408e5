"""From losses to the blend: fit the members, weigh them, and join them into one severity."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.core.errors import FitError
from opcap.core.sample import LossSample
from opcap.fitting.blend.curve_member import CurveMember
from opcap.fitting.blend.kinds import member_kinds
from opcap.fitting.blend.ladder import Ladder, build_ladder, heap_borders, smooth_quantile
from opcap.fitting.blend.members import FEWEST_IN_TAIL, Member, fit_members
from opcap.fitting.blend.settings import BlendSettings
from opcap.fitting.observations import Observations
from opcap.fitting.settings import FitSettings
from opcap.severity.base import Severity
from opcap.severity.blend import Blend
from opcap.severity.spliced import Spliced

_FEWEST_DISTINCT = 5
#: This much is taken off every weight, so that a member leaves the blend without a jump.
_NEGLIGIBLE = 5e-4
#: A prior is taken away by giving its setting this spread.
_NO_PRIOR = 100.0
_SPREADS = {
    "Without the prior on the tail shape": "tail_shape_spread",
    "Without the priors on the members' other shapes": "parameter_spread",
}


@dataclass(frozen=True, eq=False)
class BlendFit:
    ladder: Ladder
    settings: BlendSettings
    #: Every member that could be fitted, whatever its weight.
    members: tuple[Member, ...]
    has_prior_weights: bool = True
    #: If they were tried: the blend without each of its priors, or None where it then has no member.
    without_priors: Mapping[str, "BlendFit | None"] = field(default_factory=dict)
    curves: CurveMember | None = None

    @cached_property
    def log_weights(self) -> Floats:
        """Not yet scaled to add up to 1."""
        priors = np.log([member.kind.weight for member in self.members]) * self.has_prior_weights
        return priors + [member.evidence for member in self.members]

    @cached_property
    def weighted(self) -> list[tuple[float, Member]]:
        """The families that count, the heaviest first."""
        weights = weights_from(self.log_weights)
        order = np.argsort(-weights, kind="stable")
        return [(float(weights[at]), self.members[at]) for at in order if weights[at]]

    @property
    def families_weight(self) -> float:
        """The weight of the members in `weighted` together. The hazard curves have the rest."""
        return 1 - self.curves.weight if self.curves else 1.0

    @property
    def tail_shape(self) -> float:
        shape = self.families_weight * sum(weight * member.tail_shape for weight, member in self.weighted)
        return shape + (self.curves.weight * self.curves.tail_shape if self.curves else 0.0)

    @cached_property
    def severity(self) -> Blend:
        """The distribution of a recorded loss."""
        parts = [
            (self.families_weight * weight, member.severity, member.losses / self.ladder.above[0])
            for weight, member in self.weighted
        ]
        parts += [(self.curves.weight, self.curves.severity, self.curves.share)] if self.curves else []
        weights, severities, shares = zip(*parts, strict=True)
        if min(shares) == 1:
            return Blend(weights, severities)
        return Blend(weights, severities, shares, *self._body(min(shares)))

    def with_curves_alone(self, tail: Severity) -> Spliced:
        """The observed losses, and above them the hazard curves' tail or a draw of it."""
        assert self.curves
        start = tail.support()[0]
        return Spliced(start, self.curves.share, self.ladder.losses_up_to(start), tail)

    def _body(self, least_share: float) -> tuple[list[float], list[float]]:
        """Amounts, and the share of the losses above each, down to the start of the highest tail."""
        observations = self.ladder.observations
        log_odds = np.arange(math.log(2 * observations.total), special.logit(least_share) - 0.1, -0.1)
        beyond = np.union1d(np.append(special.expit(log_odds), 1.0), heap_borders(observations))[::-1]
        beyond = beyond[(np.diff(beyond, prepend=2) < -1e-9) & (beyond > least_share / 2)]
        return smooth_quantile(observations, beyond).tolist(), beyond.tolist()


def blend_of(
    sample: LossSample, observations: Observations, settings: FitSettings, *, tries_priors: bool = False
) -> BlendFit:
    """The whole blend: the families and the hazard curves. Raises `FitError` when these losses have none."""
    fit = fit_blend(ladder_for(observations), settings.severity.blend, tries_priors=tries_priors)
    if (curves := CurveMember.fit(sample, observations, settings)) is None:
        return fit
    others = {name: each and replace(each, curves=curves) for name, each in fit.without_priors.items()}
    return replace(
        fit, curves=curves, without_priors=others | {"Without the hazard curves": fit} if others else {}
    )


def ladder_for(observations: Observations) -> Ladder:
    """Raises `FitError` when these losses are too much alike to have a blend."""
    if observations.distinct < _FEWEST_DISTINCT:
        raise FitError(
            f"It needs {_FEWEST_DISTINCT} different amounts, and the losses have {observations.distinct}."
        )
    return build_ladder(observations, FEWEST_IN_TAIL / math.sqrt(2))


def fit_blend(ladder: Ladder, settings: BlendSettings, *, tries_priors: bool = False) -> BlendFit:
    """Raises `FitError` when no member can be fitted."""
    spreads = _SPREADS if tries_priors else {}
    loosened = [settings.model_copy(update={spread: _NO_PRIOR}) for spread in spreads.values()]
    fit, *others = fit_blends([(ladder, each) for each in (settings, *loosened)])
    if fit is None:
        raise FitError("Every one of its members gives some of these losses no probability at all.")
    if not tries_priors:
        return fit
    alike = {"With the same prior weight for every member": replace(fit, has_prior_weights=False)}
    return replace(fit, without_priors=dict(zip(spreads, others, strict=True)) | alike)


def fit_blends(books: Sequence[tuple[Ladder, BlendSettings]]) -> list[BlendFit | None]:
    """Several at once, which is quicker. The settings may differ in the tail shape and in the spreads."""
    kinds = zip(*(member_kinds(settings) for _, settings in books), strict=True)
    by_kind = [fit_members(kind, books) for kind in kinds]
    by_book = (tuple(member for each in by_kind for member in each[at]) for at in range(len(books)))
    return [
        BlendFit(*book, members) if members else None for book, members in zip(books, by_book, strict=True)
    ]


def weights_from(log_weights: Floats) -> Floats:
    """Weights that add up to 1, of which the negligible ones are zero."""
    weights = np.maximum(special.softmax(log_weights) - _NEGLIGIBLE, 0.0)
    return weights / weights.sum()
