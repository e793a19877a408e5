"""How often the 90% interval holds the true capital, on books from known models."""

import argparse
from dataclasses import replace

import numpy as np

from benchmarks.known_books import BOOKS, END, START, KnownBook
from opcap.aggregate import quantile
from opcap.aggregate.model import Model
from opcap.core.parallel import generator, in_sequence
from opcap.core.sample import LossSample
from opcap.fitting import FitSettings, fit_cell
from opcap.fitting.preparation import observe
from opcap.fitting.refitting import refit_severity
from opcap.frequency import Frequency, NegativeBinomial, Poisson, refit_frequency
from opcap.frequency.periods import period_edges
from opcap.severity import Spliced
from opcap.uncertainty.assessment import parameter_interval
from opcap.uncertainty.interval import BootstrapInterval, capital_interval
from opcap.uncertainty.settings import UncertaintySettings

LEVEL = 0.999
_BY_NAME = {book.name: book for book in BOOKS}
#: Monthly counts, over ten years.
CASES = (
    (_BY_NAME["lognormal"], Poisson(2, periods_per_year=12)),
    (_BY_NAME["Weibull"], NegativeBinomial(3, 0.03, periods_per_year=12)),
    (_BY_NAME["truncated log-logistic"], Poisson(10, periods_per_year=12)),
    (_BY_NAME["two lognormals"], NegativeBinomial(10, 0.1, periods_per_year=12)),
    (_BY_NAME["spliced"], Poisson(50, periods_per_year=12)),
)


def draw(book: KnownBook, frequency: Frequency, seed: int) -> LossSample:
    months = period_edges(START, END, "month")[:-1]
    counts = replace(frequency, periods_per_year=1).sample_years(len(months), generator(seed, book.name))
    return replace(
        book.draw(int(counts.sum()), seed), dates=np.repeat(months, counts), date_resolution="month"
    )


def known_family_interval(book: KnownBook, frequency: Frequency, seed: int) -> BootstrapInterval:
    sample = draw(book, frequency, seed)
    threshold = book.severity.threshold if isinstance(book.severity, Spliced) else None
    entry = refit_severity(book.severity, observe(sample), "mle", threshold)
    counts, options = refit_frequency(frequency, sample), UncertaintySettings()
    return capital_interval(
        entry, counts, 120, options, level=LEVEL, is_ground_up=False, seed=seed, mapper=in_sequence
    )


def chosen_model_interval(book: KnownBook, frequency: Frequency, seed: int) -> BootstrapInterval:
    sample = draw(book, frequency, seed)
    return parameter_interval(
        sample, fit_cell(sample, seed=seed), FitSettings(), UncertaintySettings(), seed=seed
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=150, help="for each model")
    parser.add_argument("--chosen", action="store_true", help="select the families, as a run does")
    args = parser.parse_args()
    interval_of = chosen_model_interval if args.chosen else known_family_interval
    print("| Severity | Frequency | Events | Books | Covered | Truth above | Truth below |")
    print("|---|---|--:|--:|--:|--:|--:|")
    everything = []
    for book, frequency in CASES:
        truth = quantile(Model(frequency, book.severity), LEVEL)
        intervals = [interval_of(book, frequency, seed) for seed in range(args.books)]
        sides = [
            (each.lower <= truth <= each.upper, truth > each.upper, truth < each.lower) for each in intervals
        ]
        everything += sides
        _row(f"{book.name} | {frequency.family} | {10 * frequency.yearly_mean:,.0f}", sides)
    _row("All | |", everything)


def _row(title: str, sides: list[tuple[bool, bool, bool]]) -> None:
    shares = " | ".join(f"{share:.1%}" for share in np.mean(sides, axis=0))
    print(f"| {title} | {len(sides)} | {shares} |", flush=True)


if __name__ == "__main__":
    main()
