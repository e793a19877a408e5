"""A fitted blend as a validator sees it: its tests, its members, and what the priors contribute."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from opcap.aggregate import quantile
from opcap.aggregate.model import Model
from opcap.core.errors import OpcapError
from opcap.core.formatting import percent, stated
from opcap.core.notes import Note
from opcap.core.wording import counted
from opcap.fitting.blend.averaging import BlendFit
from opcap.fitting.blend.ladder import smooth_quantile
from opcap.fitting.blend.members import Member
from opcap.fitting.findings import about_the_far_tail, about_the_rounding
from opcap.fitting.goodness import tests_as_stated
from opcap.fitting.likelihood import log_likelihood
from opcap.fitting.observations import Observations
from opcap.fitting.results import Candidate, PartTests, PriorEffect, SeveritySelection
from opcap.fitting.search import CAPITAL_TOLERANCE
from opcap.fitting.settings import SeveritySettings, Stage
from opcap.severity.base import Severity
from opcap.severity.spliced import Spliced
from opcap.severity.truncated import untruncated

#: The reader is told when the priors, or the members that hold most of the weight, differ by this factor.
_FAR_APART = 2.0


@dataclass(frozen=True, eq=False)
class BlendDescriber:
    observations: Observations
    #: The whole model, given a severity of the recorded losses.
    model_of: Callable[[Severity], Model]
    settings: SeveritySettings
    level: float
    seed: int

    def selection(
        self, severity: Severity, tail_shape: float, reason: str, detail: BlendFit | None = None
    ) -> SeveritySelection:
        """`severity` is the blend, or a cell's after it has borrowed. `detail` adds members and priors."""
        observations = self.observations
        own = replace(self.candidate("blend", "blend", severity, reason), is_chosen=True)
        members = self._members(detail) if detail else []
        priors = tuple(self._prior_effects(detail, own.capital)) if detail else ()
        notes = (
            *self._about_the_fit(own),
            *about_the_far_tail(observations, own, self.settings.significance),
            *_about_the_members(members),
            *_about_the_priors(own, priors),
            *about_the_rounding(observations),
        )
        return SeveritySelection(
            chosen=severity,
            name="blend",
            stage="blend",
            candidates=(replace(own, tail_shape=tail_shape), *members),
            rounding_unit=observations.rounding.unit if observations.rounding else None,
            notes=notes,
            priors=priors,
        )

    @cached_property
    def _untied(self) -> Observations:
        """The losses with heaps spread out, as the members saw them. The tests allow for rounding."""
        observations = self.observations
        if observations.rounding:
            return observations
        shares = (np.cumsum(observations.weights[::-1])[::-1] - observations.weights / 2) / observations.total
        amounts = smooth_quantile(observations, shares)
        if observations.thresholds is not None:
            amounts = np.maximum.accumulate(np.maximum(amounts, observations.thresholds))
        return replace(observations, amounts=amounts)

    def _capital(self, severity: Severity) -> float | None:
        try:
            return quantile(self.model_of(severity), self.level, CAPITAL_TOLERANCE)
        except OpcapError:
            return None

    def candidate(
        self, name: str, stage: Stage | Literal["blend"], severity: Severity, reason: str
    ) -> Candidate:
        capital, has_mean = self._capital(severity), bool(np.isfinite(severity.mean()))
        tested, observations = severity, self._untied
        if isinstance(severity, Spliced):
            tested, observations = (
                severity.tail,
                observations.above(min(severity.threshold, observations.amounts[-1] * (1 - 1e-9))),
            )
        if observations.rounding:
            tested = untruncated(tested)
        goodness = tests_as_stated(tested, observations, self.settings.significance, self.seed)
        likelihood = log_likelihood(tested, observations)
        part = PartTests(
            "tail" if isinstance(severity, Spliced) else "whole",
            name,
            len(observations),
            likelihood,
            goodness,
        )
        return Candidate(
            name,
            stage,
            severity,
            goodness.passed,
            has_mean,
            reason,
            capital=capital,
            ks_p=goodness.ks_p,
            ad_p=goodness.ad_p,
            upper_ad_p=goodness.upper_ad_p,
            chi_square_p=goodness.chi_square_p,
            tests=(part,),
        )

    def _members(self, fit: BlendFit) -> list[Candidate]:
        """The heaviest first."""
        members = [self._member(fit.families_weight * weight, member) for weight, member in fit.weighted]
        if curves := fit.curves:
            reason = (
                f"A member with {percent(curves.weight)} of the weight: the sum of "
                f"{counted(len(curves.curves.groups), 'hazard curve')}, for the largest "
                f"{percent(curves.share)} of the losses."
            )
            severity = fit.with_curves_alone(curves.severity)
            found = self.candidate("hazard curves", "empirical_body", severity, reason)
            start = curves.severity.support()[0]
            members.append(
                replace(found, threshold=start, weight=curves.weight, tail_shape=curves.tail_shape)
            )
        return sorted(members, key=lambda each: -(each.weight or 0))

    def _member(self, weight: float, member: Member) -> Candidate:
        ladder, name, severity = member.posterior.ladder, member.kind.name, member.severity
        stage: Stage = "mixture" if len(member.kind.families) > 1 else "single"
        threshold, fitted_to = None, "all the losses"
        if member.step:
            threshold, stage, name = float(ladder.edges[member.step]), "empirical_body", f"{name} tail"
            body = ladder.body(member.step)
            severity = Spliced(threshold, member.losses / ladder.above[0], body, severity)
            fitted_to = f"the largest {percent(member.losses / ladder.above[0])} of the losses"
        reason = f"A member with {percent(weight)} of the weight, fitted to {fitted_to}."
        return replace(
            self.candidate(name, stage, severity, reason),
            threshold=threshold,
            parameters=len(member.at),
            weight=weight,
            tail_shape=member.tail_shape,
        )

    def _prior_effects(self, fit: BlendFit, capital: float | None) -> Iterator[PriorEffect]:
        for name, other in fit.without_priors.items():
            try:
                value = self._capital(other.severity) if other else None
            except OpcapError:
                value = None
            yield PriorEffect(name, value, value / capital - 1 if value and capital else None)

    def _about_the_fit(self, own: Candidate) -> Iterator[Note]:
        if not own.passed:
            text = (
                "The tests of fit reject the blend, so it does not follow the losses closely over their "
                "whole range. Look at its tail plot, and at the challenger."
            )
            yield Note("blend_rejected", text)
        if not own.has_finite_mean:
            text = (
                "The blend has an infinite mean. The quantiles stand, but there is no expected loss, and the "
                "capital rests on losses far beyond any seen. If one loss cannot exceed some amount, set "
                "maximum_loss."
            )
            yield Note("infinite_mean", text, "major")


def member_range(members: list[Candidate]) -> tuple[Candidate, Candidate] | None:
    """The members with the lowest and the highest capital, but for 5% of the weight at each end."""
    ranked = sorted(
        (each for each in members if each.capital and each.weight), key=lambda each: each.capital or 0
    )
    if not ranked:
        return None
    running = np.cumsum([each.weight or 0 for each in ranked])
    low, high = np.searchsorted(running, running[-1] * np.array([0.05, 0.95]))
    return ranked[low], ranked[high]


def _about_the_members(members: list[Candidate]) -> Iterator[Note]:
    low, high = (each.capital or 0 for each in ends) if (ends := member_range(members)) else (0, 0)
    if high > _FAR_APART * low:
        text = (
            f"The blend's members give a capital from {stated(low)} to {stated(high)}, leaving out 5% of "
            "the weight at each end. These losses do not settle the choice among them, so the blend averages."
        )
        yield Note("model_choice_matters", text, "info")
    if endless := [each.weight or 0 for each in members if not each.has_finite_mean]:
        text = (
            f"The mean is infinite in {counted(len(endless), 'member')} of the blend, with "
            f"{percent(sum(endless))} of the weight. Such members count like any other."
        )
        yield Note("members_with_infinite_mean", text, "warning" if sum(endless) > 0.25 else "info")


def _about_the_priors(own: Candidate, priors: tuple[PriorEffect, ...]) -> Iterator[Note]:
    for each in priors:
        if each.capital and own.capital and not 1 / _FAR_APART < each.capital / own.capital < _FAR_APART:
            text = (
                f"{each.name}, the capital would be {stated(each.capital)} and not {stated(own.capital)}. "
                "These losses leave much to the priors, which are the settings under severity.blend."
            )
            yield Note("priors_matter", text)
            return
