"""How often the goodness-of-fit tests reject a sample that does come from the fitted family."""

import argparse
from dataclasses import replace

import numpy as np
from scipy import special

from benchmarks.known_books import KnownBook
from opcap.core.errors import FitError
from opcap.core.parallel import generator
from opcap.fitting.goodness import run_tests, textbook_ad_p
from opcap.fitting.parts import FitSpecification
from opcap.fitting.preparation import observe
from opcap.fitting.settings import SeveritySettings
from opcap.severity import Burr, GeneralizedPareto, Loglogistic, Lognormal, Mixture, Weibull, truncate

_MIXTURE = Mixture([0.43, 0.57], [Lognormal(6.07, 1.0), Lognormal(7.12, 2.34)])
CASES = (
    (KnownBook("lognormal", Lognormal(8, 2)), 30),
    (KnownBook("lognormal", Lognormal(8, 2)), 500),
    (KnownBook("lognormal", Lognormal(8, 2)), 20_000),
    (KnownBook("lognormal, weighted", Lognormal(8, 2)), 500),
    (KnownBook("Burr", Burr(1.3, 1.2, 4000)), 500),
    (KnownBook("two lognormals", _MIXTURE), 2000),
    (KnownBook("truncated lognormal", truncate(Lognormal(9, 2), 10_000), threshold=10_000), 500),
    (KnownBook("truncated log-logistic, threshold not stated", truncate(Loglogistic(1.5, 8000), 5000)), 100),
    (KnownBook("generalized Pareto tail", GeneralizedPareto(0.6, 4e4, 5e4), threshold=5e4), 100),
    (KnownBook("lognormal, rounded to hundreds", truncate(Lognormal(6.8, 1.7), 50), rounded_to=100), 500),
    (KnownBook("lognormal, rounded to hundreds", truncate(Lognormal(6.8, 1.7), 50), rounded_to=100), 20_000),
    (KnownBook("Weibull, truncated, then rounded", truncate(Weibull(0.6, 2000), 1000), 1000, 100), 2000),
)


def p_values(book: KnownBook, events: int, seed: int, settings: SeveritySettings) -> list[float]:
    """Kolmogorov–Smirnov and Anderson–Darling by bootstrap, then both by the textbook."""
    sample = book.draw(events, seed)
    if "weighted" in book.name:
        sample = replace(sample, weights=generator(seed, "weights").uniform(0.1, 2, events))
    try:
        tests = run_tests(FitSpecification.of(book.severity).fit(observe(sample)), settings, seed // 50)
    except FitError:
        return [0.0] * 4
    return [tests.ks_p, tests.ad_p, special.kolmogorov(tests.ks), textbook_ad_p(tests.ad)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    samples = parser.parse_args().samples
    print("| Book | Events | KS at 1% | AD at 1% | Either at 1% | KS at 10% | AD at 10% | Textbook at 10% |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for book, events in CASES:
        p = np.array([p_values(book, events, seed, SeveritySettings()) for seed in range(samples)])
        rejected = [*(p[:, :2] <= 0.01).T, p[:, :2].min(axis=1) <= 0.01, *(p[:, :2] <= 0.1).T]
        rates = [f"{np.mean(each):.1%}" for each in (*rejected, p[:, 2:].min(axis=1) <= 0.1)]
        print(f"| {book.name} | {events:,} | {' | '.join(rates)} |", flush=True)


if __name__ == "__main__":
    main()
