"""The model of the bank on random banks: its total, its shares, its interval and a frozen year.

The constants were chosen on other seeds than these. `--other-kinds` also takes other kinds of severity.
"""

import argparse
import datetime as dt
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import opcap
from benchmarks.blend import heading, row
from benchmarks.known_books import END, START
from benchmarks.random_banks import (
    KINDS,
    LEVEL,
    OTHER_KINDS,
    TEN_CELL_BANK,
    THRESHOLD,
    KnownBank,
    random_bank,
    sample_of,
)
from opcap.aggregate import quantile, yearly_loss
from opcap.assessment.month_ends import month_ends
from opcap.capital.bank import BankModel
from opcap.capital.contributions import YearsAt
from opcap.capital.year import PartLoss, Stream, Year, cell_of
from opcap.config.settings import Settings
from opcap.core.parallel import generator
from opcap.core.sample import LossSample
from opcap.core.scope import Scope
from opcap.fitting.methods import fit_by_method
from opcap.fitting.results import ModelFit
from opcap.forward.frozen import FrozenDependence, FrozenModel, frozen_of
from opcap.forward.monitoring import monitor
from opcap.uncertainty.assessment import parameter_interval

JOINT = Settings()
POOLED = Settings(cell_models="separate", severity={"blend": {"curve_weight": 0}})
#: The number of losses in ten years, whether there are several cells, and whether those are alike.
WORLDS = {
    "Unlike cells": (3000, True, False),
    "Alike cells": (3000, True, True),
    "The ten-cell bank": None,
    "One pool, 1,500": (1500, False, True),
    "One pool, 10,000": (10_000, False, True),
    "One pool, 50,000": (50_000, False, True),
}
_LEVELS = 1 - np.geomspace(0.3, 1e-6, 40)


def banks(
    world: str, count: int, args: argparse.Namespace, seeds: str = "report"
) -> Iterator[tuple[KnownBank, np.random.Generator]]:
    for seed in range(count):
        rng, bank = generator(seed, seeds, world, args.other_kinds), TEN_CELL_BANK
        if shape := WORLDS[world]:
            cells, kinds = (
                int(rng.integers(8, 21)) if shape[1] else 1,
                OTHER_KINDS if args.other_kinds else KINDS,
            )
            bank = random_bank(rng, shape[0], kinds, cells=cells, is_alike=shape[2])
        yield bank, rng


def fitted(sample: LossSample, settings: Settings = JOINT) -> ModelFit:
    return fit_by_method(sample, settings, level=LEVEL, seed=0, is_detailed=False)


def shares(year: Year, capital: float) -> dict[tuple[str, str], float]:
    years = YearsAt(year, capital)
    return {cell_of(part.scope): years.contribution(part) / capital for part in year.parts}


def true_shares(bank: KnownBank) -> dict[tuple[str, str], float]:
    parts = (
        PartLoss(Scope(*cell), own.frequency.yearly_mean, own.severity) for cell, own in bank.cells.items()
    )
    return shares(Year((Stream(bank.model.frequency, tuple(parts)),)), bank.capital)


def accuracy(args: argparse.Namespace) -> None:
    heading(
        "Banks",
        "RMS",
        "Median",
        "Wrong cell",
        "Years beyond",
        "RMS, pooled",
        "Median, pooled",
        "Years beyond, pooled",
    )
    for world in args.worlds:
        errors, wrong, beyond = [], [], []
        for bank, rng in banks(world, args.banks, args):
            sample = bank.sample(rng)
            models = [fitted(sample, settings).model for settings in (JOINT, POOLED)]
            capitals = np.array([quantile(model, LEVEL, 1e-3) for model in models])
            errors.append(np.log(capitals / bank.capital))
            amounts = [each.value for each in yearly_loss(bank.model, _LEVELS, tolerance=1e-2).quantiles]
            beyond.append(np.exp(np.interp(np.log(capitals), np.log(amounts), np.log(1 - _LEVELS))))
            if len(bank.cells) > 1:
                own = shares(BankModel.fit(models[0], sample, JOINT).year, capitals[0])
                wrong.append(
                    sum(abs(own.get(cell, 0) - share) for cell, share in true_shares(bank).items()) / 2
                )
        rms, median = (
            np.sqrt(np.mean(np.square(errors), axis=0)).tolist(),
            np.exp(np.median(errors, axis=0)).tolist(),
        )
        once = [f"1 in {1 / each:,.0f}" for each in np.mean(beyond, axis=0)]
        row(
            world,
            rms[0],
            median[0],
            f"{np.mean(wrong):.0%}" if wrong else "",
            once[0],
            rms[1],
            median[1],
            once[1],
        )


def coverage(args: argparse.Namespace) -> None:
    heading("Banks", "Covered", "Truth above", "Median of upper ÷ lower")
    for world in args.worlds:
        found = []
        for bank, rng in banks(world, args.banks // 2, args):
            sample = bank.sample(rng)
            ends = parameter_interval(sample, fitted(sample), JOINT, JOINT.uncertainty)
            found.append(
                (ends.lower <= bank.capital <= ends.upper, bank.capital > ends.upper, ends.upper / ends.lower)
            )
        row(
            world,
            *(f"{share:.0%}" for share in np.mean(found, axis=0)[:2]),
            float(np.median(found, axis=0)[2]),
        )


def _months(bank: KnownBank, rng: np.random.Generator, count: int) -> Iterator[LossSample]:
    """Ten-year windows that move on a month at a time."""
    first, later = bank.losses(rng), bank.losses(rng)
    later["date"] += np.timedelta64((END - START).days + 1, "D")
    whole = sample_of(pd.concat([first, later], ignore_index=True), END + (END - START) + dt.timedelta(1))
    for end in month_ends(END, whole.end, 1000)[: count + 1]:
        start = (np.datetime64(end, "M") - np.timedelta64(119, "M")).astype("datetime64[D]")
        yield replace(
            whole.take((whole.dates >= start) & (whole.dates <= np.datetime64(end))),
            start=start.item(),
            end=end,
        )


def steadiness(args: argparse.Namespace) -> None:
    heading(
        "Banks",
        *(f"{name}{side}" for side in ("", ", pooled") for name in ("Median move", "Largest quiet move")),
    )
    for world in ("Unlike cells", "The ten-cell bank"):
        moves, is_quiet = [], []
        for bank, rng in banks(world, max(args.banks // 20, 1), args):
            samples = list(_months(bank, rng, 24))
            capitals = [
                [quantile(fitted(each, settings).model, LEVEL, 1e-3) for settings in (JOINT, POOLED)]
                for each in samples
            ]
            largest = np.array([np.sort(each.amounts)[-10:] for each in samples])
            moves.append(np.expm1(np.abs(np.diff(np.log(capitals), axis=0))))
            is_quiet.append((largest[1:] == largest[:-1]).all(axis=1))
        every, quiet = np.concatenate(moves), np.concatenate(is_quiet)
        row(world, *(f"{each:.1%}" for own in every.T for each in (np.median(own), own[quiet].max())))


def frozen(sample: LossSample) -> FrozenModel:
    return frozen_of(
        BankModel.fit(fitted(sample).model, sample, JOINT),
        dependence=FrozenDependence("independent", 4.0, (), 0.0, ()),
        calibrated_by="benchmark",
        as_of=sample.end,
        currency=None,
        has_price_index=False,
        events=len(sample),
        threshold=sample.collection_threshold,
        is_threshold_stated=True,
        ground_up=False,
        cell_models="joint",
    )


def alarms(args: argparse.Namespace) -> None:
    """A model is frozen, and watched for a year. The changed worlds have their change from the freeze on."""
    changes: dict[str, Callable[[LossSample], LossSample]] = {
        "losses twice as large": lambda each: replace(
            each, amounts=each.amounts * np.where(each.dates > np.datetime64(END), 2, 1)
        ),
        "half as many": lambda each: each.take(
            (each.dates <= np.datetime64(END)) | (np.arange(len(each)) % 2 == 0)
        ),
    }
    heading(
        "Banks",
        "Runs",
        "False alarms in 60 runs",
        "By the tests",
        "By the fresh fit",
        *(f"Found in a year: {name}" for name in changes),
    )
    for world in args.worlds[:4]:
        tests, refits, found = [], [], []
        for bank, rng in banks(world, args.banks // 4, args, "alarms"):
            first, *later = _months(bank, rng, 12)
            held = frozen(first)
            for sample in later:
                models = held.at_rates_of(sample, 1.0, None).model, fitted(sample).model
                own, refit = (quantile(model, LEVEL, 1e-3) for model in models)
                tests.append(monitor(held, sample, 1.0, (own, own), END, JOINT).is_due)
                refits.append(monitor(held, first, 1.0, (own, refit), END, JOINT).is_due)
            found.append(
                [
                    monitor(held, change(later[-1]), 1.0, (1, 1), END, JOINT).is_due
                    for change in changes.values()
                ]
            )
        rates = (60 * float(np.mean(each)) for each in (np.logical_or(tests, refits), tests, refits))
        row(world, len(tests), *rates, *(f"{share:.0%}" for share in np.mean(found, axis=0)))


def frozen_time(args: argparse.Namespace) -> None:
    """A whole assessment of the ten-cell bank with and without a frozen model, in turns."""
    losses, seconds = TEN_CELL_BANK.losses(generator(0, "time")), []
    with tempfile.TemporaryDirectory() as folder:
        path = opcap.assess(losses, threshold=THRESHOLD).save_model(Path(folder) / "model.json")
        for model in (None, path) * 3:
            started = time.process_time()
            opcap.assess(losses, threshold=THRESHOLD, model=model)
            seconds.append(time.process_time() - started)
    free, held = np.median(np.reshape(seconds, (-1, 2)), axis=0).tolist()
    heading("CPU seconds", "Free", "Frozen", "Ratio")
    row("The ten-cell bank", free, held, held / free)


STUDIES = {each.__name__: each for each in (accuracy, coverage, steadiness, alarms, frozen_time)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--worlds", nargs="+", choices=WORLDS, default=list(WORLDS))
    parser.add_argument("--banks", type=int, default=100, help="of each world; the slower studies take fewer")
    parser.add_argument("--other-kinds", action="store_true", help="kinds of severity that set no constant")
    args = parser.parse_args()
    for name in args.only:
        STUDIES[name](args)


if __name__ == "__main__":
    main()
