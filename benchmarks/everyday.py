"""The smaller jobs of a month, against the yardstick of `whole_run` or against the job that each is like."""

import datetime as dt
import json
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import opcap
from benchmarks.engine_models import random_model
from benchmarks.whole_run import OPCAP, YARDSTICK_YEARS, draw_every_loss, users_environment, yardstick_seconds
from opcap.aggregate import yearly_loss
from opcap.home.folders import Home
from opcap.losses.demo import write_book
from warehouse import pending
from warehouse.archive import Archive
from warehouse.ledger import Decision

#: A job, its seconds, the seconds that it is compared with, and the target for their ratio.
Row = tuple[str, float, float, float]
_YEARS_IN_A_TURN = 500


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def beside_yardstick(work: Callable[[], object], repeats: int) -> tuple[float, float]:
    """The median seconds of a short job and of the yardstick, in turns, lest the machine's speed change."""
    turns = [
        (seconds(work), draw_every_loss(_YEARS_IN_A_TURN) * YARDSTICK_YEARS / _YEARS_IN_A_TURN)
        for _ in range(repeats)
    ]
    own, yardstick = np.median(turns, axis=0).tolist()
    return own, yardstick


def command(*arguments: object) -> Callable[[], object]:
    words = [str(each) for each in arguments]
    return lambda: subprocess.run(words, check=True, capture_output=True, env=users_environment())


def small_book(folder: Path, yardstick: float) -> list[Row]:
    losses, prices = write_book(folder, 2000)
    assess = opcap.assess
    once = beside_yardstick(lambda: assess(losses, cpi=prices, studies=[]), 15)
    months = seconds(command(OPCAP, "history", losses, "--cpi", prices, "--months", 24, "--home", folder))
    return [
        ("`assess` on 2,000 events, `studies=[]`", *once, 0.02),
        ("`opcap history`, 24 months of that book", months, yardstick, 0.25),
    ]


def export(folder: Path, yardstick: float) -> list[Row]:
    command(OPCAP, "demo", "--home", folder)()
    took = seconds(command(OPCAP, "export", "latest", "--home", folder))
    return [("`opcap export` of the demo to xlsx", took, yardstick, 0.25)]


def large_counts(folder: Path, yardstick: float) -> list[Row]:
    """The slowest of the random models in `engine_accuracy` whose frequency is a list of large counts."""
    models = [random_model(seed)[1] for seed in range(350)]
    listed = [each for each in models if each.frequency.family == "empirical" and each.frequency.mean > 1000]
    jobs = [partial(yearly_loss, model, (0.95, 0.999, 0.9997)) for model in listed]
    timings = [beside_yardstick(job, 5) for job in sorted(jobs, key=seconds)[-5:]]
    took, yardstick = max(timings, key=lambda timing: timing[0] / timing[1])
    return [(f"FFT with large empirical counts, slowest of {len(listed)}", took, yardstick, 0.02)]


def check(folder: Path, yardstick: float) -> list[Row]:
    checking = command(OPCAP, "check", write_book(folder, 100)[0], "--home", folder)
    importing = command(sys.executable, "-c", "import great_expectations")
    title = "`opcap check` on 100 rows, against importing Great Expectations"
    return [(title, seconds(checking, 5), seconds(importing, 5), 1.3)]


def inbox(folder: Path, yardstick: float) -> list[Row]:
    """From the moment that the watcher queues the file to the service's line on the completed run."""
    losses, home = write_book(folder, 8000)[0], folder / "served"
    by_hand = seconds(command(OPCAP, "run", losses, "--home", folder / "home"))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    serve = [OPCAP, "serve", "--port", str(port), "--home", str(home), "--json"]
    with subprocess.Popen(
        serve, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=users_environment()
    ) as service:
        try:
            shutil.copy(losses, json.loads(service.stdout.readline())["inbox"])
            next(line for line in service.stderr if losses.name in line)
            took = seconds(lambda: next(line for line in service.stderr if "Completed" in line))
        finally:
            service.terminate()
    return [("8,000 events settled in the inbox to the result, against `opcap run`", took, by_hand, 1.0)]


def status(folder: Path, yardstick: float) -> list[Row]:
    """The long archive is the one run over again: an increment and nine runs on it for each of 100 months."""
    one, many = Home(folder / "one"), Home(folder / "many")
    command(OPCAP, "run", write_book(folder, 2000)[0], "--accept", "--home", one.root)()
    shutil.copytree(one.root, many.root)
    archive, accepted = Archive(many), []
    document: Any = archive.document("latest")
    for number in range(1, 1000):
        run_id, is_accepted = f"run-{number:04}", number % 10 == 1
        extracts = [{"name": "losses.csv", "sha256": run_id, "sheet": None}] if is_accepted else []
        details = document["details"] | {"provenance": {"extracts": extracts, "built_on": accepted}}
        as_of = str(dt.date(2024 + number // 120, number // 10 % 12 + 1, 28))
        origin = "inbox" if is_accepted else "monthly"
        pending.stage(
            many, document | {"run_id": run_id, "as_of": as_of, "origin": origin, "details": details}
        )
        accepted = [*accepted, run_id] if is_accepted else accepted
        if number % 10 == 9:
            approval = Decision(
                run_id, "approve", run_id, "Committee", dt.datetime(2024, 1, 1), None, number + 1
            )
            pending.stage_decision(many, approval)
    archive.flush(0)
    turns = [
        [seconds(command(OPCAP, "status", "--home", home.root)) for home in (many, one)] for _ in range(7)
    ]
    long, short = np.median(turns, axis=0).tolist()
    return [("`opcap status` on 1,000 runs, against one run", long, short, 2.0)]


def main() -> None:
    yardstick = yardstick_seconds(__doc__)
    print("| Work | Time (s) | Against (s) | Ratio | Target |\n|---|--:|--:|--:|--:|")
    for job in (small_book, export, large_counts, check, inbox, status):
        with tempfile.TemporaryDirectory() as folder:
            for title, took, other, target in job(Path(folder), yardstick):
                print(f"| {title} | {took:.1f} | {other:.1f} | {took / other:.3f} | {target} |", flush=True)


if __name__ == "__main__":
    main()
