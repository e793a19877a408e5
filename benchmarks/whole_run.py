"""The whole run from a fresh home, against drawing every loss of the bank model for 50,000 years in NumPy."""

import argparse
import contextlib
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from opcap.losses.demo import BANK_EVENTS, BANK_MODEL, write_book

OPCAP = str(Path(sys.executable).with_name("opcap"))
YARDSTICK_YEARS = 50_000
_STAGE = re.compile(r"^ *([\d.]+) s  (.+): done in ([\d.]+) s$", re.MULTILINE)


@dataclass(frozen=True)
class Timing:
    seconds: float
    gigabytes: float
    #: When each stage started and ended.
    stages: dict[str, tuple[float, float]]


def draw_every_loss(years: int) -> float:
    """Seconds for that many years, one vectorised draw per component and year."""
    rng, counts, severity = np.random.default_rng(0), BANK_MODEL["frequency"], BANK_MODEL["severity"]
    started = time.perf_counter()
    for count in rng.negative_binomial(counts["r"] * counts["periods_per_year"], counts["p"], years):
        for size, part in zip(
            rng.multinomial(count, severity["weights"]), severity["components"], strict=True
        ):
            rng.lognormal(part["mu"], part["sigma"], size).sum()
    return time.perf_counter() - started


def yardstick_seconds(description: str | None) -> float:
    """The time of `YARDSTICK_YEARS`, scaled up from the years that the command line asks for."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--drawn-years", type=int, default=10_000, help="the yardstick is scaled up from these"
    )
    drawn = parser.parse_args().drawn_years
    return draw_every_loss(drawn) * YARDSTICK_YEARS / drawn


def users_environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "OPCAP_"))}


def in_cells(extract: Path, lines: int, types: int) -> None:
    """Deal the same losses out evenly among that many business lines and event types."""
    losses, rng = pd.read_csv(extract), np.random.default_rng(0)
    for column, count in (("business_line", lines), ("event_type", types)):
        losses[column] = [
            f"{column.replace('_', ' ')} {each}" for each in rng.integers(count, size=len(losses))
        ]
    losses.to_csv(extract, index=False)


def time_run(events: int, cells: tuple[int, int] | None = None) -> Timing:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as progress:
        extract, prices = write_book(Path(folder), events)
        if cells:
            in_cells(extract, *cells)
        command = [OPCAP, "run", str(extract), "--cpi", str(prices), "--home", f"{folder}/home"]
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=progress, env=users_environment())
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(
                    peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)])
                )
            time.sleep(0.1)
        seconds = time.perf_counter() - started
        progress.seek(0)
        said = progress.read()
    if process.returncode:
        raise SystemExit(said)
    stages = {name: (float(end) - float(took), float(end)) for end, name, took in _STAGE.findall(said)}
    return Timing(seconds, peak / 1e9, stages)


def time_help() -> float:
    times = []
    for _ in range(5):
        started = time.perf_counter()
        subprocess.run([OPCAP, "--help"], stdout=subprocess.DEVNULL, check=True)
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def main() -> None:
    yardstick = yardstick_seconds(__doc__)
    book, tenfold = time_run(BANK_EVENTS), time_run(10 * BANK_EVENTS)
    usual, many = (time_run(BANK_EVENTS, cells).seconds for cells in ((8, 7), (20, 15)))
    report_start, report_end = book.stages["Write the report"]
    rows = [
        (f"NumPy, {YARDSTICK_YEARS:,} years", f"{yardstick:.1f} s", ""),
        (
            f"Run on {BANK_EVENTS:,} events",
            f"{book.seconds:.1f} s, {book.seconds / yardstick:.2f} of that",
            "0.45",
        ),
        ("Writing its report and paper", f"{(report_end - report_start) / book.seconds:.3f} of it", "0.05"),
        ("Its peak memory, all processes", f"{book.gigabytes:.2f} GB", "1.5 GB"),
        (
            "Ten times the events",
            f"{tenfold.seconds:.1f} s, {tenfold.seconds / book.seconds:.1f} times as long",
            "3.0",
        ),
        ("Its peak memory", f"{tenfold.gigabytes:.2f} GB", "6 GB"),
        (
            "The losses dealt into 300 cells",
            f"{many:.1f} s, {many / usual:.2f} times as long as in 56",
            "1.5",
        ),
        ("`opcap --help`", f"{time_help():.2f} s", "0.3 s"),
    ]
    print("| Measure | Result | Target |\n|---|---|---|")
    print("\n".join(f"| {' | '.join(row)} |" for row in rows))
    print("\n| Stage | Starts at (s) | Takes (s) | Ten times the events (s) |\n|---|---|---|---|")
    print(f"| Imports and Prefect server | 0.0 | {min(start for start, _ in book.stages.values()):.1f} | |")
    for name, (start, end) in sorted(book.stages.items(), key=lambda stage: stage[1]):
        print(
            f"| {name} | {start:.1f} | {end - start:.1f} | "
            f"{tenfold.stages[name][1] - tenfold.stages[name][0]:.1f} |"
        )


if __name__ == "__main__":
    main()
