"""Books of losses drawn from known severities, for the studies of the fit."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from opcap.aggregate.model import Model
from opcap.core.parallel import generator
from opcap.core.sample import LossSample
from opcap.frequency import Poisson
from opcap.severity import (
    Burr,
    Empirical,
    GeneralizedPareto,
    Loglogistic,
    Lognormal,
    Mixture,
    Severity,
    Spliced,
    Weibull,
    truncate,
)

START, END = dt.date(2015, 1, 1), dt.date(2024, 12, 31)


@dataclass(frozen=True)
class KnownBook:
    name: str
    #: The true distribution of a recorded loss, before any rounding.
    severity: Severity
    threshold: float = 0.0
    rounded_to: float | None = None
    #: The structure that someone who knew the truth would fit, where that is not `severity` itself.
    known: Severity | None = None

    def draw(self, events: int, seed: int) -> LossSample:
        """This many losses, spread at random over ten years."""
        rng = generator(seed, "known book", self.name, events)
        amounts = self.severity.sample(events, rng)
        if self.rounded_to:
            amounts = np.round(amounts / self.rounded_to) * self.rounded_to
        dates = np.datetime64(START) + rng.integers(0, (END - START).days + 1, events)
        sample = LossSample(dates, amounts, START, END, self.threshold, is_threshold_stated=True)
        return (
            sample
            if self.threshold
            else replace(sample, collection_threshold=amounts.min(), is_threshold_stated=False)
        )

    def model(self, events: int) -> Model:
        return Model(Poisson(events / 10), self.severity)


_HEAPED = Mixture([0.3, 0.7], [Empirical([2000, 4000]), Lognormal(8, 1.8)])
BOOKS = (
    KnownBook("lognormal", Lognormal(8, 2)),
    KnownBook("Weibull", Weibull(0.45, 5000)),
    KnownBook("Burr", Burr(1.3, 1.2, 4000)),
    KnownBook("two lognormals", Mixture([0.43, 0.57], [Lognormal(6.07, 1.0), Lognormal(7.12, 2.34)])),
    KnownBook("lognormal and log-logistic", Mixture([0.7, 0.3], [Lognormal(6, 0.9), Loglogistic(1.6, 6000)])),
    KnownBook("spliced", Spliced(50_000, 0.08, Lognormal(8, 1.5), GeneralizedPareto(0.6, 40_000, 50_000))),
    KnownBook("truncated lognormal", truncate(Lognormal(9, 2), 10_000), threshold=10_000),
    KnownBook("truncated log-logistic", truncate(Loglogistic(1.5, 8000), 5000), threshold=5000),
    KnownBook("rounded to hundreds", truncate(Lognormal(6.8, 1.7), 50), rounded_to=100),
    KnownBook(
        "heaped", _HEAPED, known=Spliced(4000, float(_HEAPED.sf(4000)), Empirical([1]), Lognormal(8, 1.8))
    ),
)
