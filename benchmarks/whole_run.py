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


def time_run(events: int) -> Timing:
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as progress:
        extract, prices = write_book(Path(folder), events)
        command = [OPCAP, "run", str(extract), "--cpi", str(prices), "--home", f"{folder}/home"]
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=progress, env=environment)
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--drawn-years", type=int, default=10_000, help="the yardstick is scaled up from these"
    )
    drawn = parser.parse_args().drawn_years
    yardstick = draw_every_loss(drawn) * YARDSTICK_YEARS / drawn
    book, tenfold = time_run(BANK_EVENTS), time_run(10 * BANK_EVENTS)

    print("| Measure | Result | Target |\n|---|---|---|")
    print(f"| NumPy, {YARDSTICK_YEARS:,} years (scaled from {drawn:,}) | {yardstick:.1f} s | |")
    print(
        f"| Run on {BANK_EVENTS:,} events | {book.seconds:.1f} s, {book.seconds / yardstick:.2f} of that | "
        "1 |"
    )
    print(f"| Its peak memory, all processes | {book.gigabytes:.2f} GB | 2 GB |")
    print(
        f"| Ten times the events | {tenfold.seconds:.1f} s, {tenfold.seconds / book.seconds:.1f} times as "
        "long | 5 |"
    )
    print(f"| Its peak memory | {tenfold.gigabytes:.2f} GB | 6 GB |")
    print(f"| `opcap --help` | {time_help():.2f} s | 0.3 s |")
    print("\n| Stage | Starts at (s) | Takes (s) | Ten times the events (s) |\n|---|---|---|---|")
    print(f"| Imports and Prefect server | 0.0 | {min(start for start, _ in book.stages.values()):.1f} | |")
    for name, (start, end) in sorted(book.stages.items(), key=lambda stage: stage[1]):
        print(
            f"| {name} | {start:.1f} | {end - start:.1f} | "
            f"{tenfold.stages[name][1] - tenfold.stages[name][0]:.1f} |"
        )


if __name__ == "__main__":
    main()
