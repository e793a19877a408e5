"""Each loss conditioned on its own collection threshold, against the highest for all, on known models.

Run it with `python -m benchmarks.own_thresholds [BOOKS]`.
"""

import datetime as dt
import sys
from dataclasses import replace

import numpy as np

from opcap.aggregate import quantile
from opcap.aggregate.model import Model
from opcap.core.sample import LossSample
from opcap.fitting.blend.averaging import fit_blend, ladder_for
from opcap.fitting.preparation import observe
from opcap.fitting.refitting import refit
from opcap.fitting.settings import FitSettings
from opcap.frequency import Poisson
from opcap.severity import Loglogistic, Lognormal, Severity, truncate

START, END = dt.date(2015, 1, 1), dt.date(2024, 12, 31)
LOW, HIGH, YEARLY, LEVEL = 5_000.0, 20_000.0, 200, 0.999
MODELS = {"Lognormal (8, 2)": Lognormal(8, 2), "Log-logistic (1.4, 4,000)": Loglogistic(1.4, 4000)}


def cut_book(severity: Severity, rng: np.random.Generator, yearly: float = YEARLY) -> LossSample:
    """Ten years of losses above `LOW`, of which the first five were collected above `HIGH` only."""
    size = rng.poisson(10 * yearly)
    dates = np.datetime64(START) + rng.integers(0, (END - START).days + 1, size).astype("timedelta64[D]")
    amounts = truncate(severity, LOW).sample(size, rng)
    own = np.where(dates < np.datetime64("2020-01-01"), HIGH, LOW)
    kept = amounts >= own
    return LossSample(dates[kept], amounts[kept], START, END, LOW, True, thresholds=own[kept])


def true_model(severity: Severity, threshold: float) -> Model:
    rate = YEARLY * float(truncate(severity, LOW).sf(threshold))
    return Model(Poisson(rate * 7 / 365.25, periods_per_year=365.25 / 7), truncate(severity, threshold))


def errors(severity: Severity, sample: LossSample, threshold: float, *, is_blend: bool) -> list[float]:
    """The log of the estimate over the truth above `threshold`: for the capital, and for the yearly count."""
    like = truth = true_model(severity, threshold)
    if is_blend:
        like = replace(
            truth, severity=fit_blend(ladder_for(observe(sample)), FitSettings().severity.blend).severity
        )
    model = refit(like, sample)
    capital = quantile(model, LEVEL, 1e-3) / quantile(truth, LEVEL, 1e-3)
    return np.log([capital, model.frequency.yearly_mean / truth.frequency.yearly_mean]).tolist()


def main(books: int = 100) -> None:
    print("| Model | Fit | Thresholds | Capital: bias | Capital: spread | Count: bias |")
    print("|---|---|---|---|---|---|")
    for name, severity in MODELS.items():
        samples = [cut_book(severity, np.random.default_rng(seed)) for seed in range(books)]
        ways = {
            "own": (samples, LOW),
            "highest": ([each.always_collected() for each in samples], HIGH),
            "lowest": ([replace(each, thresholds=None) for each in samples], LOW),
        }
        for is_blend in (False, True):
            for way, (each, threshold) in ways.items():
                if is_blend and way == "lowest":
                    continue
                found = np.array([errors(severity, one, threshold, is_blend=is_blend) for one in each])
                (capital, count), spread = found.mean(axis=0), found[:, 0].std(ddof=1)
                print(
                    f"| {name} | {'blend' if is_blend else 'its family'} | {way} | {capital:+.3f} ± "
                    f"{spread / books**0.5:.3f} | {spread:.3f} | {count:+.3f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
