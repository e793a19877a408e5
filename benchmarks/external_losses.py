"""The error of a 300-loss book's capital with no external losses, relevant ones and irrelevant ones."""

import argparse
import datetime as dt

import numpy as np

from opcap import LossSample, Model, Settings
from opcap.aggregate import quantile
from opcap.fitting.methods import fit_by_method
from opcap.forward.external import with_external
from opcap.forward.external_file import ExternalLosses
from opcap.frequency import Poisson
from opcap.severity import Burr, GeneralizedPareto, Loglogistic, truncate
from opcap.tables.source import SourceFile

EVENTS, EXTERNAL, THRESHOLD = 300, 1_000, 10_000
START, END = dt.date(2015, 1, 1), dt.date(2024, 12, 31)
#: Each with its tail shape ξ.
MODELS = [
    (GeneralizedPareto(0.4, 20_000, THRESHOLD), 0.4),
    (GeneralizedPareto(0.85, 15_000, THRESHOLD), 0.85),
    (truncate(Loglogistic(1 / 0.7, 8_000), THRESHOLD), 0.7),
    (truncate(Burr(1.2, 1 / (1.2 * 0.55), 25_000), THRESHOLD), 0.55),
]
#: The external tail's shape less the bank's own. Relevant sets also differ by chance, as banks do.
CASES = {"relevant": 0.0, "0.3 too light": -0.3, "0.3 too heavy": 0.3}
BETWEEN_BANKS = 0.05


def errors(method: str, books: int) -> dict[str, list[float]]:
    settings, found = Settings(severity={"method": method}), {name: [] for name in ("none", *CASES)}
    for number, (severity, shape) in enumerate(MODELS):
        truth = quantile(Model(Poisson(EVENTS / 10), severity), 0.999)
        for book in range(books):
            rng = np.random.default_rng([number, book])
            days = np.datetime64(START) + np.sort(rng.integers(0, 3653, EVENTS)).astype("timedelta64[D]")
            sample = LossSample(days, severity.sample(EVENTS, rng), START, END, THRESHOLD, True)
            model = fit_by_method(sample, settings, level=0.999, seed=0, is_detailed=False).model
            found["none"].append(np.log(quantile(model, 0.999) / truth))
            for name, offset in CASES.items():
                theirs = GeneralizedPareto(shape + offset + rng.normal(0, BETWEEN_BANKS), 2e6, 1e6)
                amounts = tuple(theirs.sample(EXTERNAL, rng))
                losses = ExternalLosses(SourceFile("", "", 0), amounts, (1e6,) * EXTERNAL, EXTERNAL, 0, None)
                informed, _ = with_external(model, sample, losses, settings, settings.forward.shape_spread, 0)
                found[name].append(np.log(quantile(informed, 0.999) / truth))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=15, help="for each model")
    books = parser.parse_args().books
    print("| Method | External losses | Root mean square of ln(estimate/truth) | Median of estimate/truth |")
    print("|---|---|---|---|")
    for method in ("blend", "cascade"):
        for name, logs in errors(method, books).items():
            print(
                f"| {method} | {name} | {np.sqrt(np.mean(np.square(logs))):.2f} | "
                f"{np.exp(np.median(logs)):.2f} |"
            )


if __name__ == "__main__":
    main()
