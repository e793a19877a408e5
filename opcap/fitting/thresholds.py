"""The search for the threshold between a body and a tail."""

import contextlib
from dataclasses import dataclass, field, replace

import numpy as np

from opcap.core.errors import FitError, InputError
from opcap.fitting.observations import Observations
from opcap.fitting.parts import FitSpecification, FittedRange
from opcap.fitting.results import ThresholdTrial
from opcap.fitting.search import CandidateFit, CascadeSearch, lowest_bic

_TAIL_PROBABILITIES = (
    *(0.9, 0.75, 0.6, 0.45, 0.33, 0.23, 0.15, 0.1),
    *(0.06, 0.035, 0.02, 0.01, 4e-3, 1.5e-3, 5e-4, 1e-4),
)
_FEWEST_IN_BODY = 20
_FEWEST_IN_PINNED_PART = 5
#: The threshold is refined until the tail probability moves by less than this share.
_FINEST_STEP = 1e-3


@dataclass(eq=False)
class Cut:
    """The losses split at one threshold, with the fits made so far on either side."""

    observations: Observations
    threshold: float
    _sides: dict[bool, Observations] = field(default_factory=dict)
    _fits: dict[tuple[bool, FitSpecification], FittedRange | None] = field(default_factory=dict)

    def fit(self, recipe: FitSpecification, *, is_tail: bool) -> FittedRange | None:
        if is_tail not in self._sides:
            self._sides[is_tail] = (self.observations.above if is_tail else self.observations.up_to)(
                self.threshold
            )
        if (is_tail, recipe) not in self._fits:
            self._fits[is_tail, recipe] = None
            with contextlib.suppress(FitError):
                self._fits[is_tail, recipe] = recipe.fit(self._sides[is_tail])
        return self._fits[is_tail, recipe]

    def fitted(self, *, is_tail: bool) -> list[FittedRange]:
        return [part for (side, _), part in self._fits.items() if part and side == is_tail]

    def tail_entry(self, recipe: FitSpecification) -> CandidateFit | None:
        tail = self.fit(recipe, is_tail=True)
        return CandidateFit("empirical_body", self.observations, (tail,), self.threshold) if tail else None

    def splice(self, body: FittedRange, tail: FittedRange) -> CandidateFit:
        return CandidateFit("spliced", self.observations, (body, tail), self.threshold)


class ThresholdSearch:
    """Fits, tests and capital figures are made only at the thresholds that a stage asks about."""

    def __init__(self, search: CascadeSearch) -> None:
        self.search, observations, settings = search, search.observations, search.settings
        self.tails = [
            FitSpecification((name,)).as_tail(settings.tail_estimator) for name in settings.tail_families
        ]
        self.bodies = [FitSpecification((name,)) for name in settings.body_families]
        thresholds = sorted({observations.threshold_for(share) for share in _TAIL_PROBABILITIES})
        self.grid = [
            Cut(observations, threshold)
            for threshold in thresholds
            if _FEWEST_IN_BODY
            <= observations.count_up_to(threshold)
            <= len(observations) - settings.fewest_tail_losses
        ]
        self.cuts = (
            self.grid if settings.threshold is None else [_pinned_cut(observations, settings.threshold)]
        )
        self._refined: list[Cut] = []

    def empirical_bodies(self) -> list[CandidateFit]:
        """Each tail family at its lowest threshold that passes, one where the capital is stable if possible.

        The other families' fits at those thresholds come too, so that they can be compared there.
        """
        lowest = []
        for recipe in self.tails:
            tried = [entry for cut in self.cuts if (entry := cut.tail_entry(recipe))]
            lowest += self._first_acceptable(tried) or tried[-1:]
        thresholds = {entry.threshold for entry in lowest if self.search.passes(entry)}
        beside = [
            self._checked(entry)
            for cut in self.cuts
            for recipe in self.tails
            if cut.threshold in thresholds and (entry := cut.tail_entry(recipe))
        ]
        return beside + [entry for entry in lowest if entry.threshold not in thresholds]

    def splices(self, bic_to_beat: float) -> list[CandidateFit]:
        """For each tail family the splice that the order of selection prefers, or else its best failure."""
        is_strict = self.search.settings.order == "strict"
        tried = [entry for cut in self.cuts for entry in self._splices_at(cut)]
        if tried and self.cuts is self.grid and not (is_strict and any(map(self.search.passes, tried))):
            tried += self._refine(lowest_bic(tried))
        found = []
        for recipe in self.tails:
            own = [entry for entry in tried if entry.parts[-1].recipe == recipe]
            least = min((entry.bic for entry in own), default=0.0)
            own.sort(key=lambda entry: (entry.threshold if is_strict else 0, round(entry.bic - least, 2)))
            limit = np.inf if is_strict else max(bic_to_beat, least + 0.01)
            best = self._first_acceptable([entry for entry in own if entry.bic < limit])
            found += best or ([lowest_bic(own)] if own else [])
        return found

    def _splices_at(self, cut: Cut) -> list[CandidateFit]:
        """Every body under every tail. A rejected tail needs no body, unless a splice is pinned."""
        is_pinned = self.search.settings.stages[0] == "spliced"
        tails = [tail for recipe in self.tails if (tail := cut.fit(recipe, is_tail=True))]
        return [
            cut.splice(body, tail)
            for tail in tails
            if is_pinned or self.search.goodness(tail).passed
            for recipe in self.bodies
            if (body := cut.fit(recipe, is_tail=False))
        ]

    def _refine(self, best: CandidateFit) -> list[CandidateFit]:
        """The splices where the likelihood of the best one peaks between its neighbours on the grid.

        With many losses, a body and a tail both pass only very near the point where they really meet.
        """
        observations, (body, tail) = self.search.observations, (part.recipe for part in best.parts)
        step, best_cut = 0.3, None
        while step > max(_FINEST_STEP, 3 / len(best.parts[-1].observations)):
            for share in best.tail_probability * np.exp([step, -step]):
                cut = Cut(observations, observations.threshold_for(min(share, 1.0)))
                if not self.grid[0].threshold <= cut.threshold <= self.grid[-1].threshold:
                    continue
                below, above = cut.fit(body, is_tail=False), cut.fit(tail, is_tail=True)
                if below and above and (entry := cut.splice(below, above)).bic < best.bic - 0.01:
                    best, best_cut = entry, cut
                    break
            step /= 2
        if best_cut is None:
            return []
        self._refined.append(best_cut)
        return self._splices_at(best_cut)

    def _first_acceptable(self, ranked: list[CandidateFit]) -> list[CandidateFit]:
        """Of those that pass with the least against their tail, the first of the most stable."""
        passing = [entry for entry in ranked if self.search.passes(entry)]
        least = min(map(self.search.tail_drawback, passing), default=0)
        unstable = []
        for entry in passing:
            if self.search.tail_drawback(entry) == least:
                if not self.search.instability(checked := self._checked(entry)):
                    return [checked]
                unstable.append(checked)
        return sorted(unstable, key=self.search.instability)[:1]

    def _checked(self, entry: CandidateFit) -> CandidateFit:
        """Compare the capital with that at the two nearest thresholds where this tail passes too."""
        if not self.search.passes(entry):
            return entry
        tail = entry.parts[-1]
        lower = [cut for cut in self.grid if cut.threshold < tail.observations.lower]
        higher = [cut for cut in self.grid if cut.threshold > tail.observations.lower]
        around = [cut.tail_entry(tail.recipe) for cut in lower[-1:] + higher[:2]]
        neighbours = [each for each in around if each and self.search.passes(each)][:2]
        own = self.search.capital(
            CandidateFit("empirical_body", entry.observations, (tail,), entry.threshold)
        )
        ratios = [other / own for other in map(self.search.capital, neighbours) if own and other]
        limit = 1 + self.search.settings.stability
        is_stable = bool(ratios) and 1 / limit <= min(ratios) and max(ratios) <= limit
        return replace(entry, is_stable=is_stable, is_understated=max(ratios, default=0) > max(limit, 2))

    def trials(self) -> tuple[ThresholdTrial, ...]:
        """Every tail family at every threshold, for the plot of the capital against the threshold."""
        cuts = {cut.threshold: cut for cut in (*self.grid, *self._refined, *self.cuts)}
        rows = []
        for threshold, cut in sorted(cuts.items()):
            bodies = [body for body in cut.fitted(is_tail=False) if self.search.goodness(body).passed]
            body = max(bodies, key=lambda part: part.log_likelihood).recipe.name if bodies else None
            for entry in filter(None, map(cut.tail_entry, self.tails)):
                tail, passed = entry.parts[0], self.search.passes(entry)
                is_stable = self._checked(entry).is_stable if passed else None
                capital = self.search.capital(entry)
                rows.append(
                    ThresholdTrial(
                        threshold, len(tail.observations), tail.recipe.name, passed, capital, body, is_stable
                    )
                )
        return tuple(rows)


def _pinned_cut(observations: Observations, threshold: float) -> Cut:
    below = observations.count_up_to(threshold)
    if min(below, len(observations) - below) < _FEWEST_IN_PINNED_PART:
        raise InputError(
            f"The pinned tail threshold {threshold:,.10g} leaves {len(observations) - below:,} losses above "
            f"it and {below:,} at or below it; each side needs {_FEWEST_IN_PINNED_PART}. The smallest loss "
            f"is {observations.amounts[0]:,.10g} and the largest {observations.amounts[-1]:,.10g}: "
            "choose a threshold well between them."
        )
    return Cut(observations, threshold)
