"""The bias and the coverage of a driver's coefficient on known models, and the time that projections add."""

import datetime as dt
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.whole_run import OPCAP
from opcap.core.parallel import generator
from opcap.core.sample import LossSample
from opcap.forward import templates as forward
from opcap.forward.projection import templates
from opcap.forward.projection.drivers import DriverModel
from opcap.forward.projection.files import Drivers, DriverValues
from opcap.forward.projection.settings import ProjectionSettings
from opcap.losses.demo import write_book
from opcap.tables.source import SourceFile

BOOKS, QUARTERS = 1000, 40
#: The coefficient, the losses in a quarter, and their variance as a multiple of their mean.
MODELS = [(0.0, 100, 1), (0.2, 100, 1), (0.2, 5, 1), (0.2, 100, 4), (-0.4, 30, 10), (0.1, 1000, 30)]


def known_history(
    rng: np.random.Generator,
    coefficient: float,
    rate: float,
    dispersion: float,
    lag: int = 0,
    trend: float = 0,
) -> tuple[LossSample, Drivers]:
    """Ten years of negative binomial counts that follow a persistent driver, and a path "up" of one year."""
    x = np.zeros(QUARTERS + lag)
    for at, step in enumerate(rng.normal(0, 0.6, len(x))):
        x[at] = 0.8 * x[at - 1] + step
    means = rate * np.exp(coefficient * x[:QUARTERS] + trend * np.arange(QUARTERS) / 4)
    # One shape for all quarters, so that the variance is not quite the multiple that the regression assumes.
    shape = rate / (dispersion - 1) if dispersion > 1 else 1e12
    counts = rng.poisson(means * rng.gamma(shape, 1 / shape, QUARTERS))
    days = np.repeat(np.arange("2015-01", "2025-01", 3, dtype="datetime64[M]"), counts)
    sample = LossSample(days, np.ones(len(days)), dt.date(2015, 1, 1), dt.date(2024, 12, 31))
    rows = (
        DriverValues("up" if at >= len(x) else None, 4 * 2015 - lag + at, (value,), f"row {at + 1}")
        for at, value in enumerate([*x.tolist(), 1.0, 2.0, 3.0, 4.0])
    )
    return sample, Drivers(SourceFile("drivers.csv", "", 0), ("x",), tuple(rows))


def coverage() -> None:
    print("| Coefficient | Losses a quarter | Variance ÷ mean | Mean estimate | Its error | 90% covers |")
    print("|--:|--:|--:|--:|--:|--:|")
    for number, (coefficient, rate, dispersion) in enumerate(MODELS):
        rng = generator(0, "drivers", number)
        histories = (known_history(rng, coefficient, rate, dispersion) for _ in range(BOOKS))
        effects = [DriverModel(*each, ProjectionSettings()).fit.effects[0] for each in histories]
        found = np.array([each.per_unit for each in effects])
        covered = np.mean([x.low < coefficient * x.standard_deviation < x.high for x in effects])
        error = found.std() / np.sqrt(BOOKS)
        print(
            f"| {coefficient} | {rate:,} | {dispersion} | {found.mean():.4f} | {error:.4f} | {covered:.1%} |"
        )


def seconds(folder: Path, *inputs: str) -> tuple[float, float]:
    """The time on the clock and of the processors, for a run on the demo's book with these inputs."""
    flags = [word for name in inputs for word in ("--set", f"{name}={folder / name}.csv")]
    command = [OPCAP, "run", folder / "generated_losses.csv", "--cpi", folder / "generated_prices.csv"]
    with tempfile.TemporaryDirectory() as home:
        started, used = time.perf_counter(), sum(os.times()[2:4])
        subprocess.run(
            [*command, "--threshold", "0", "--home", home, *flags], check=True, capture_output=True
        )
        return time.perf_counter() - started, sum(os.times()[2:4]) - used


def added_time() -> None:
    print("| Run | Time, s | With three paths | Ratio | Ratio of processor time |\n|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as name:
        write_book(folder := Path(name))
        texts = {"plan": templates.PLAN, "drivers": templates.DRIVERS}
        for key, text in (texts | {"scenarios": forward.SCENARIOS, "insurance": forward.INSURANCE}).items():
            (folder / f"{key}.csv").write_text(text, encoding="utf-8")
        for title, inputs in (
            ("The demo's book", ()),
            ("With scenarios and insurance", ("scenarios", "insurance")),
        ):
            (plain, cpu), (full, full_cpu) = seconds(folder, *inputs), seconds(folder, *inputs, *texts)
            print(f"| {title} | {plain:.1f} | {full:.1f} | {full / plain:.2f} | {full_cpu / cpu:.2f} |")


if __name__ == "__main__":
    coverage()
    print()
    added_time()
