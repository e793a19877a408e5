"""The state of one run of the cascade: its losses and settings, and the candidates fitted so far."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from opcap.aggregate import quantile
from opcap.core.errors import FitError, OpcapError
from opcap.fitting.goodness import run_tests
from opcap.fitting.ground_up import complete
from opcap.fitting.observations import Observations
from opcap.fitting.parts import FitSpecification, FittedRange
from opcap.fitting.results import Goodness, Unfitted
from opcap.fitting.settings import SeveritySettings, Stage
from opcap.frequency.base import Frequency
from opcap.severity.base import Severity
from opcap.severity.spliced import Spliced

#: The relative error to which candidates' capital figures are computed.
CAPITAL_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class CandidateFit:
    """A candidate while the selection runs."""

    stage: Stage
    observations: Observations
    #: The fitted parts: the whole model, a body and a tail, a tail alone, or none.
    parts: tuple[FittedRange, ...]
    threshold: float | None = None
    #: False when the capital moves too much at the neighbouring thresholds.
    is_stable: bool = True
    #: True when one of them more than doubles it, the mark of a tail that is too light.
    is_understated: bool = False

    @property
    def name(self) -> str:
        names = [part.recipe.name for part in self.parts]
        if self.threshold is None:
            return names[0] if names else "empirical"
        return f"{names[0] if self.stage == 'spliced' else 'empirical'} body, {names[-1]} tail"

    @property
    def tail_probability(self) -> float:
        return self.parts[-1].observations.total / self.observations.total

    def model(self, *, is_condensed: bool = False) -> Severity:
        if self.stage in ("single", "mixture"):
            return self.parts[0].model
        if self.stage == "spliced":
            body = self.parts[0].model
        else:
            observed = self.observations.up_to(self.threshold) if self.threshold else self.observations
            body = observed.empirical.condensed() if is_condensed else observed.empirical
        if self.threshold is None:
            return body
        return Spliced(self.threshold, self.tail_probability, body, self.parts[-1].model)

    @property
    def has_finite_mean(self) -> bool:
        return all(part.has_finite_mean for part in self.parts)

    @property
    def parameters(self) -> int:
        """A splice also spends one on its threshold and one on its tail probability."""
        return sum(part.parameters for part in self.parts) + 2 * (self.stage == "spliced")

    @cached_property
    def log_likelihood(self) -> float:
        """Of all the losses, or under an empirical body of those in the tail."""
        total = sum(part.log_likelihood for part in self.parts)
        if self.stage == "spliced":
            total += sum(self._log_chance_of(part) for part in self.parts)
        return total

    def _log_chance_of(self, part: FittedRange) -> float:
        """That this part's losses fell in it and not in the other, each given its own threshold."""
        share = part.observations.total / self.observations.total
        if self.observations.thresholds is None:
            return part.observations.total * math.log(share)
        first = 0 if part is self.parts[0] else len(self.parts[0].observations)
        levels, weights = self.observations.take(slice(first, first + len(part.observations))).levels
        return float(weights @ np.log(share * part.model.sf(levels) / self.model().sf(levels)))

    @property
    def bic(self) -> float:
        is_tail = self.stage == "empirical_body"
        size = (
            self.parts[0].observations.recorded.effective_size
            if is_tail
            else self.observations.recorded.total
        )
        return self.parameters * math.log(size) - 2 * self.log_likelihood


def lowest_bic(entries: list[CandidateFit]) -> CandidateFit:
    """The first of those that tie for the lowest BIC, so that rounding error decides nothing."""
    least = min(entry.bic for entry in entries)
    return next(entry for entry in entries if entry.bic <= least + 0.01)


@dataclass(eq=False)
class CascadeSearch:
    """The losses and settings of one selection. Tests and capital figures are computed once, on demand."""

    observations: Observations
    settings: SeveritySettings
    frequency: Frequency
    level: float
    seed: int
    is_ground_up: bool = False
    unfitted: list[Unfitted] = field(default_factory=list)
    _tests: dict[FittedRange, Goodness] = field(default_factory=dict)
    _capitals: dict[tuple[Stage, tuple[FittedRange, ...]], float | None] = field(default_factory=dict)

    def fit_each(self, recipes: list[FitSpecification], stage: Stage) -> list[CandidateFit]:
        entries = []
        for recipe in recipes:
            try:
                entries.append(CandidateFit(stage, self.observations, (recipe.fit(self.observations),)))
            except FitError as error:
                self.unfitted.append(Unfitted(recipe.name, stage, str(error)))
        return entries

    def goodness(self, part: FittedRange) -> Goodness:
        if part not in self._tests:
            self._tests[part] = run_tests(part, self.settings, self.seed)
        return self._tests[part]

    def passes(self, entry: CandidateFit) -> bool:
        return all(self.goodness(part).passed for part in reversed(entry.parts))

    def is_held_back_by_mean(self, entry: CandidateFit) -> bool:
        return self.settings.prefer_finite_mean and not entry.has_finite_mean

    def is_held_back_by_upper_tail(self, entry: CandidateFit) -> bool:
        """The two deciding tests hardly see the largest losses, on which the capital rests."""
        p = self.goodness(entry.parts[-1]).upper_ad_p if entry.parts else None
        return self.settings.order == "best" and p is not None and p <= self.settings.significance

    def tail_drawback(self, entry: CandidateFit) -> int:
        """From 0 to 3. An infinite mean counts for more than a poor fit to the largest losses."""
        return 2 * self.is_held_back_by_mean(entry) + self.is_held_back_by_upper_tail(entry)

    def instability(self, entry: CandidateFit) -> int:
        """From 0 to 2. Where the likelihood has placed the threshold, only the graver kind counts."""
        is_placed = entry.stage == "spliced" and self.settings.order == "best"
        return 2 if entry.is_understated else int(not entry.is_stable and not is_placed)

    def capital(self, entry: CandidateFit) -> float | None:
        """None when the tail is too extreme for the figure to be computed."""
        key = entry.stage, entry.parts
        if key not in self._capitals:
            severity = entry.model(is_condensed=True)
            try:
                model, _ = complete(
                    self.frequency, severity, self.observations.coverage, is_ground_up=self.is_ground_up
                )
                self._capitals[key] = quantile(model, self.level, CAPITAL_TOLERANCE)
            except OpcapError:
                self._capitals[key] = None
        return self._capitals[key]
