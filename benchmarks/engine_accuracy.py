"""FFT on random models against a much finer solution: does the stated error hold?"""

import argparse
import math
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.engine_models import random_model
from opcap.aggregate import yearly_loss
from opcap.aggregate.engines import TOLERANCE
from opcap.aggregate.fft import FFT
from opcap.aggregate.refinement import solve
from opcap.core.parallel import cores

LEVELS = (0.95, 0.999, 0.9997)
#: Its first grid has 50 times the points, none of them shared with the grids under test.
_FINER = replace(FFT, first_points=50 * FFT.first_points + 1)


@dataclass(frozen=True)
class Outcome:
    """One quantile. Errors are shares of the finer figure."""

    seed: int
    kind: str
    seconds: float
    error: float
    stated: float
    finer_stated: float
    shortfall_error: float


def compare(seed: int) -> list[Outcome]:
    kind, model = random_model(seed)
    started = time.process_time()
    found = yearly_loss(model, LEVELS).quantiles
    seconds = time.process_time() - started
    finer = solve(model, np.array(LEVELS), _FINER, TOLERANCE / 20)
    outcomes = []
    for each, value, error, shortfall in zip(
        found, finer.values, finer.errors, finer.shortfalls, strict=True
    ):
        gaps = np.array([abs(each.value - value), each.error, error]) / (value or 1.0)
        shortfall_error = abs(each.expected_shortfall / shortfall - 1) if 0 < shortfall < math.inf else 0.0
        outcomes.append(Outcome(seed, kind, seconds, *gaps.tolist(), shortfall_error))
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=350)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--workers", type=int, default=cores())
    args = parser.parse_args()
    with ProcessPoolExecutor(args.workers) as pool:
        seeds = range(args.first_seed, args.first_seed + args.models)
        outcomes = [outcome for model in pool.map(compare, seeds) for outcome in model]

    print(
        "| Severity | Quantiles | Largest error | Beyond the stated error | Said to miss 1e-4 "
        "| Largest shortfall error | Finer solution's median error | Median ms | Slowest ms |\n|---"
        + "|--:" * 8
        + "|"
    )
    for kind in [*sorted({each.kind for each in outcomes}), "all"]:
        own = [each for each in outcomes if kind in (each.kind, "all")]
        times = [1e3 * each.seconds for each in own]
        row = (
            kind,
            len(own),
            f"{max(each.error for each in own):.1e}",
            sum(map(_is_beyond, own)),
            sum(each.stated > TOLERANCE for each in own),
            f"{max(each.shortfall_error for each in own):.1e}",
            f"{np.median([each.finer_stated for each in own]):.0e}",
            f"{np.median(times):.0f}",
            f"{max(times):,.0f}",
        )
        print(f"| {' | '.join(map(str, row))} |")
    for each in outcomes:
        if _is_beyond(each) or each.stated > TOLERANCE:
            print(f"\nSeed {each.seed} ({each.kind}): error {each.error:.1e}, stated {each.stated:.1e}.")


def _is_beyond(outcome: Outcome) -> bool:
    """An exact figure states no error, and may differ from another by rounding."""
    return outcome.error > outcome.stated + 1e-12


if __name__ == "__main__":
    main()
