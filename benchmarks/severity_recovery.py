"""How near the chosen model's capital comes to the truth, beside a fit that knows the true family.

Both use the true frequency, so that the errors are the severity's alone. It takes about 20 minutes.
"""

import argparse
from collections import Counter

import numpy as np

from benchmarks.known_books import BOOKS, KnownBook
from opcap.aggregate import quantile
from opcap.aggregate.model import Model
from opcap.fitting import FitSettings, SeveritySettings, fit_cell
from opcap.fitting.preparation import observe
from opcap.fitting.refitting import refit_severity
from opcap.severity import Spliced

LEVEL = 0.999
SEEDS = {500: 30, 10_000: 60, 450_000: 16}


def ratios(book: KnownBook, events: int, seed: int, settings: FitSettings) -> tuple[float, float, str]:
    """The chosen and the known-family capital over the true one, and the chosen model's name."""
    sample, truth, known = book.draw(events, seed), book.model(events), book.known or book.severity
    selection = fit_cell(sample, settings, seed=seed).severity
    threshold = known.threshold if isinstance(known, Spliced) else None
    informed = refit_severity(known, observe(sample), "mle", threshold).model(is_condensed=True)
    severities = (selection.candidates[0].model, informed, truth.severity)
    chosen, knowing, true = (quantile(Model(truth.frequency, each), LEVEL) for each in severities)
    return chosen / true, knowing / true, selection.name


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, nargs="+", default=list(SEEDS))
    parser.add_argument("--seeds", type=int, help="for every size")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--order", choices=["best", "strict"], default="best")
    parser.add_argument("--book", help="only the books whose name holds this text", default="")
    args = parser.parse_args()
    settings = FitSettings(severity=SeveritySettings(order=args.order))
    print(
        "| Book | Events | Seeds | Chosen ÷ true | Known ÷ true "
        "| Error, chosen | Error, known | Ratio | Most chosen |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|---|")
    for events in args.events:
        seeds = range(args.first_seed, args.first_seed + (args.seeds or SEEDS.get(events, 20)))
        for book in (book for book in BOOKS if args.book in book.name):
            chosen, known, names = zip(*(ratios(book, events, seed, settings) for seed in seeds), strict=True)
            errors = np.median(np.abs(np.array([chosen, known]) - 1), axis=1)
            name, times = Counter(names).most_common(1)[0]
            print(
                f"| {book.name} | {events:,} | {len(seeds)} | {np.median(chosen):.3f} "
                f"| {np.median(known):.3f} "
                f"| {errors[0]:.1%} | {errors[1]:.1%} | {errors[0] / errors[1]:.2f} | {name} ({times}) |",
                flush=True,
            )


if __name__ == "__main__":
    main()
