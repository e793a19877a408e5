"""The members of the blend: each kind fitted on the ladder, with the evidence that sets its weight."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opcap.core.arrays import Floats
from opcap.fitting.blend.kinds import MemberKind
from opcap.fitting.blend.ladder import Ladder
from opcap.fitting.blend.posterior import Posterior, form_of, maximise_together
from opcap.fitting.blend.settings import BlendSettings
from opcap.fitting.likelihood import starting_points
from opcap.severity.base import Severity

#: A threshold with this many losses above it has its full prior weight, which fades out over the next step.
FEWEST_IN_TAIL = 25
#: Starts that end closer than this in log posterior have found the same optimum.
_SAME_OPTIMUM = 2e-3
#: From this many losses on, the price of a parameter grows as fast as in the BIC.
_MANY = 10_000
#: The price of a parameter is the first, plus the second times ln(1 + n/10), plus the third times
#: ln(n/_MANY).
_PARAMETER_PRICE, _PRICE_GROWTH, _LARGE_BOOK_GROWTH = 0.5, 0.14, 0.36
#: A step of m losses below a tail costs this times ln(1 + m/10).
_STEP_PRICE, _PARETO_STEP_PRICE = 0.42, 0.27


@dataclass(frozen=True, eq=False)
class Member:
    posterior: Posterior
    row: int
    at: Floats
    #: Of all the losses, so that a tail and a family on the whole range can be compared.
    log_likelihood: float
    log_prior: float
    tail_shape: float
    #: Its part of its kind's prior weight: less for the highest threshold, or for one of several optima.
    portion: float

    @property
    def kind(self) -> MemberKind:
        return self.posterior.kind

    @property
    def step(self) -> int:
        return int(self.posterior.steps[self.row])

    @property
    def losses(self) -> float:
        """How many losses it describes, with any that a higher collection threshold hid."""
        return float(self.posterior.ladder.above[self.step])

    @cached_property
    def complexity(self) -> float:
        """The log-likelihood that its parameters, and the free steps below a tail, have to earn.

        As in the BIC the price grows with the number of losses, so that on a large book the simplest model
        that is right takes all the weight. A Pareto tail pays less for its steps: theory expects one above a
        high threshold, and a mixture of lognormals that merely imitates it would be far too low.
        """
        price = _PARETO_STEP_PRICE if self.kind.families == ("generalized_pareto",) else _STEP_PRICE
        steps = np.log1p(self.posterior.ladder.counts[: self.step] / 10).sum() * price
        recorded = self.recorded
        growth = _PRICE_GROWTH * math.log1p(recorded / 10) + _LARGE_BOOK_GROWTH * math.log(
            max(recorded / _MANY, 1.0)
        )
        return len(self.at) * (_PARAMETER_PRICE + growth) + float(steps)

    @property
    def recorded(self) -> float:
        """How many of its losses were recorded."""
        ladder = self.posterior.ladder
        return float(
            self.losses * ladder.recording_probability[self.step] + ladder.late_entries[self.step :].sum()
        )

    @property
    def evidence(self) -> float:
        """The log of its weight, but for its kind's prior weight and a factor common to all members."""
        earned = self.posterior.settings.learning_rate * (self.log_likelihood - self.complexity)
        return earned + self.log_prior + math.log(self.portion)

    @cached_property
    def severity(self) -> Severity:
        return self.posterior.severity(self.row, self.at)


def fit_members(
    kinds: Sequence[MemberKind], books: Sequence[tuple[Ladder, BlendSettings]]
) -> list[list[Member]]:
    """For each book: a member above each threshold, or one for each optimum on the whole range.

    `kinds` is one kind, with each book's own priors.
    """
    members: list[list[Member]] = [[] for _ in books]
    begun = {
        at: _begin(kind, ladder, settings)
        for at, (kind, (ladder, settings)) in enumerate(zip(kinds, books, strict=True))
        if len(ladder.edges) > kind.is_tail
    }
    if not begun:
        return members
    posteriors, starts = zip(*begun.values(), strict=True)
    found, objective = maximise_together(posteriors, np.vstack(starts))
    terms = objective.terms(found.at[:, None], np.arange(len(found.at)))
    ends = np.cumsum([len(each) for each in starts])
    for book, posterior, end in zip(begun, posteriors, ends, strict=True):
        own = slice(end - len(posterior.steps), end)
        at, values = found.at[own], found.values[own]
        likelihoods, priors, shapes = (each[own, 0] for each in terms)
        likelihoods = likelihoods + posterior.ladder.body_log_likelihoods[posterior.steps]
        members[book] = [
            Member(posterior, row, at[row], likelihoods[row], priors[row], float(shapes[row]), portion)
            for row, portion in _portions(posterior, values)
            if portion > 0 and np.isfinite(values[row])
        ]
    return members


def _begin(kind: MemberKind, ladder: Ladder, settings: BlendSettings) -> tuple[Posterior, Floats]:
    """The fits to make, and the coordinates that each starts from."""
    if kind.is_tail:
        posterior = Posterior.of(kind, ladder, settings, np.arange(1, len(ladder.edges)))
        return posterior, _tail_starts(posterior)
    starts = np.array(starting_points(form_of(kind, ladder), ladder.observations.coarse_points))
    return Posterior.of(kind, ladder, settings, np.zeros(len(starts), int)), starts


def _portions(posterior: Posterior, values: Floats) -> Iterator[tuple[int, float]]:
    """The rows that become members. A mixture keeps every optimum, so that none has to win outright."""
    if posterior.kind.is_tail:
        yield from enumerate(np.minimum(1 + 2 * np.log2(posterior.losses / FEWEST_IN_TAIL), 1.0).tolist())
    elif len(posterior.kind.families) == 1:
        yield int(np.argmax(values)), 1.0
    else:
        rows = np.flatnonzero(np.isfinite(values))
        while len(rows):
            best = rows[np.argmax(values[rows])]
            is_same = values[rows] > values[best] - _SAME_OPTIMUM
            yield int(best), is_same.sum() / len(values)
            rows = rows[~is_same]


def _tail_starts(posterior: Posterior) -> Floats:
    """Coordinates that roughly match the mean log excess over each threshold."""
    ladder, steps = posterior.ladder, posterior.steps
    logs = np.log(np.append(np.sqrt(ladder.edges[1:-1] * ladder.edges[2:]), ladder.largest))
    weights = np.append(ladder.counts[1:], ladder.largest_weights) * (
        np.arange(len(logs)) >= steps[:, None] - 1
    )
    means = (weights * logs).sum(axis=1) / weights.sum(axis=1)
    starts = []
    for excess in np.maximum(means - np.log(ladder.edges[steps]), 1e-3).tolist():
        power = 0.4 / max(excess, 0.3)
        values = {
            "generalized_pareto": (min(excess, 0.5), excess, 1.0),
            "lognormal": (-excess, 1.7 * excess),
            "weibull": (power, (power * excess) ** (1 / power)),
        }
        starts.append(posterior.form.coordinates([values[posterior.kind.families[0]]]))
    return np.array(starts)
