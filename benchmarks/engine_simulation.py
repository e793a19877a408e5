"""Simulation: how often its 95% interval holds the exact quantile, its noise, and its memory."""

import argparse
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np

from opcap.aggregate import quantile, yearly_loss
from opcap.aggregate.model import Model
from opcap.aggregate.results import Sampling
from opcap.core.parallel import cores, in_sequence
from opcap.losses.demo import BANK_MODEL

LEVELS = (0.95, 0.999)
_BANK_SEEDS = 16


def _poisson(rate: float, **severity: Any) -> dict[str, Any]:
    return {"frequency": {"family": "poisson", "rate": rate}, "severity": severity}


MODELS = {
    "rare, heavy: 0.2 lognormal losses": _poisson(0.2, family="lognormal", mu=0, sigma=2),
    "rare, light: 3 gamma losses": _poisson(3, family="gamma", shape=2, scale=1),
    "busy, light: 20,000 Weibull losses": _poisson(20_000, family="weibull", shape=1.5, scale=1),
    "busy, heavy: 1,000 lognormal losses": _poisson(1_000, family="lognormal", mu=0, sigma=2),
    "infinite mean: 5,000 Pareto losses": _poisson(5_000, family="pareto", shape=0.9, scale=1),
    "bank": BANK_MODEL,
}


def estimate(job: tuple[dict[str, Any], int, Sampling, int]) -> list[tuple[float, float, float]]:
    stated, years, sampling, seed = job
    loss = yearly_loss(
        Model.from_dict(stated),
        LEVELS,
        engine="monte-carlo",
        simulations=years,
        sampling=sampling,
        seed=seed,
        mapper=in_sequence,
    )
    return [(each.value, *each.interval) for each in loss.quantiles if each.interval]


def peak_megabytes(sampling: Sampling) -> float:
    """Of this whole process, after ten million years of the bank model."""
    yearly_loss(
        Model.from_dict(BANK_MODEL), [0.999], engine="monte-carlo", simulations=10**7, sampling=sampling
    )
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=300)
    parser.add_argument("--years", type=int, default=50_000)
    parser.add_argument("--workers", type=int, default=cores())
    args = parser.parse_args()
    samplings: tuple[Sampling, ...] = ("fast", "variance-reduced")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        peaks = list(fresh.map(peak_megabytes, samplings))

    with ProcessPoolExecutor(args.workers) as pool:
        print("| Model | Sampling | Covers 95% | Covers 99.9% | Mean error at 99.9% |\n|---|---|--:|--:|--:|")
        for name, stated in MODELS.items():
            exact = np.array([quantile(Model.from_dict(stated), level, 1e-6) for level in LEVELS])
            for sampling in samplings:
                jobs = [(stated, args.years, sampling, seed) for seed in range(args.seeds)]
                values, lows, highs = np.array(list(pool.map(estimate, jobs, chunksize=10))).transpose(
                    2, 0, 1
                )
                covers, errors = (
                    np.mean((lows <= exact) & (exact <= highs), axis=0),
                    values[:, 1] / exact[1] - 1,
                )
                bias = f"{errors.mean():+.3%} ± {errors.std(ddof=1) / args.seeds**0.5:.3%}"
                print(f"| {name} | {sampling} | {covers[0]:.1%} | {covers[1]:.1%} | {bias} |", flush=True)

        print("\n| Bank model, 99.9% | Root-mean-square error, a million years | Peak MB, ten million |")
        print("|---|--:|--:|")
        capital = quantile(Model.from_dict(BANK_MODEL), LEVELS[1], 1e-6)
        for sampling, peak in zip(samplings, peaks, strict=True):
            jobs = [(BANK_MODEL, 10**6, sampling, seed) for seed in range(_BANK_SEEDS)]
            errors = np.array([found[1][0] for found in pool.map(estimate, jobs)]) / capital - 1
            print(f"| {sampling} | {np.sqrt(np.mean(errors**2)):.3%} | {peak:.0f} |")


if __name__ == "__main__":
    main()
