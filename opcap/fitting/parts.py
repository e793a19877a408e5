"""One distribution fitted to one range of losses: a whole model, a body or a tail."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opcap.core.errors import FitError, ModelError
from opcap.fitting.letter_values import fit_letter_values
from opcap.fitting.likelihood import Optimum, log_likelihood, maximum_likelihood
from opcap.fitting.location import binned_for_location, likeliest_with_location
from opcap.fitting.observations import Observations
from opcap.fitting.pareto_estimators import Estimator, fit_excesses
from opcap.severity.base import Severity
from opcap.severity.families.g_and_h import GAndH
from opcap.severity.families.generalized_pareto import GeneralizedPareto
from opcap.severity.mixture import Mixture
from opcap.severity.registry import FAMILIES
from opcap.severity.shifted import Shifted
from opcap.severity.truncated import truncate, untruncated


@dataclass(frozen=True)
class FitSpecification:
    """What to fit, and how: one family, or the two of a mixture."""

    families: tuple[str, ...]
    #: For g-and-h, whether g varies with z².
    is_polynomial: bool = False
    #: For a generalized Pareto tail.
    estimator: Estimator = "mle"
    #: For one family, whether a location is fitted too.
    has_location: bool = False

    @classmethod
    def of(cls, model: Severity) -> "FitSpecification":
        """The recipe that gives a model of this kind."""
        whole = untruncated(model)
        if isinstance(whole, GAndH):
            return cls((whole.family,), is_polynomial=bool(whole.g2))
        if isinstance(whole, Shifted):
            return cls((whole.family,), has_location=True)
        names = tuple(part.family for part in (whole.components if isinstance(whole, Mixture) else [whole]))
        is_shifted = isinstance(whole, Mixture) and any(
            isinstance(untruncated(part), Shifted) for part in whole.components
        )
        if is_shifted or len(names) > 2 or not set(names) <= set(FAMILIES):
            raise FitError(f"A {whole.family} severity of this structure can be stated but not fitted.")
        return cls(names)

    def as_tail(self, estimator: Estimator) -> "FitSpecification":
        return (
            FitSpecification(self.families, estimator=estimator)
            if self.families == (GeneralizedPareto.family,)
            else self
        )

    @property
    def name(self) -> str:
        variant = " (polynomial g)" * self.is_polynomial + f" ({self.estimator})" * (self.estimator != "mle")
        titles = (FAMILIES[name].title if name in FAMILIES else "g-and-h" for name in self.families)
        return "shifted " * self.has_location + " + ".join(titles) + variant

    def fit(self, observations: Observations, like: Severity | None = None) -> "FittedRange":
        """Raises `FitError`, with the reason, when these losses have no such fit."""
        try:
            part = self._fit(observations, like)
            if not np.isfinite(part.log_likelihood):
                raise FitError("It gives some of these losses no probability at all.")
            if np.isnan(part.model.mean()):
                raise FitError("Its parameters run so far that its mean cannot be computed.")
        except ModelError:
            raise FitError("Its parameters run so far that it leaves these losses no probability.") from None
        return part

    def _fit(self, observations: Observations, like: Severity | None) -> "FittedRange":
        if self.families == (GAndH.family,):
            g_and_h = fit_letter_values(observations, is_polynomial=self.is_polynomial)
            return FittedRange(self, observations, g_and_h, 4 + self.is_polynomial, ("h",) * (g_and_h.h == 0))
        if self.estimator != "mle":
            shape, scale, caveat = fit_excesses(
                observations.amounts - observations.lower, self.estimator, observations.weights
            )
            return FittedRange(
                self, observations, GeneralizedPareto(shape, scale, observations.lower), 2, caveat=caveat
            )
        if self.has_location:
            observations = binned_for_location(observations)
            optimum = likeliest_with_location(FAMILIES[self.families[0]], observations)
        else:
            optimum = maximum_likelihood(tuple(FAMILIES[name] for name in self.families), observations, like)
        return FittedRange(
            self, observations, optimum.form.severity(optimum.at), len(optimum.at), optimum.boundary, optimum
        )


@dataclass(frozen=True, eq=False)
class FittedRange:
    recipe: FitSpecification
    observations: Observations
    #: Before it is conditioned on the range of the losses.
    severity: Severity
    parameters: int
    boundary: tuple[str, ...] = ()
    #: None unless it was fitted by maximum likelihood.
    optimum: Optimum | None = None
    caveat: str | None = None

    @cached_property
    def model(self) -> Severity:
        return conditioned(self.severity, self.observations)

    @cached_property
    def log_likelihood(self) -> float:
        return log_likelihood(self.severity, self.observations)

    @cached_property
    def has_finite_mean(self) -> bool:
        return bool(np.isfinite(self.model.mean()))

    def bic(self, size: float) -> float:
        return self.parameters * float(np.log(size)) - 2 * self.log_likelihood


def conditioned(severity: Severity, observations: Observations) -> Severity:
    """The severity on the range of these losses. A generalized Pareto is restated to start exactly there."""
    if isinstance(severity, GeneralizedPareto):
        scale = severity.scale + severity.shape * (observations.lower - severity.location)
        severity = GeneralizedPareto(severity.shape, scale, observations.lower)
    return truncate(severity, observations.lower, observations.upper)
