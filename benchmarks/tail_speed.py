"""The time of the tail study and of its page on the demo book.

Run with `python -m benchmarks.tail_speed`.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from opcap.aggregate import yearly_loss
from opcap.core.arrays import Floats
from opcap.core.jsonable import to_jsonable
from opcap.core.parallel import generator, in_threads
from opcap.core.sample import LossSample
from opcap.fitting import fit_model
from opcap.losses import LossSettings, build_book, read_extract, read_prices
from opcap.losses.demo import write_book
from opcap.report import render_tail
from opcap.tail import study_tail

Result = TypeVar("Result")
YARDSTICK_DRAWS = 50_000_000


def timed(work: Callable[[], Result]) -> tuple[Result, Floats]:
    """The result, with its wall and CPU seconds."""
    started = np.array([time.perf_counter(), time.process_time()])
    return work(), [time.perf_counter(), time.process_time()] - started


def demo_sample() -> LossSample:
    with tempfile.TemporaryDirectory() as folder:
        losses, prices = write_book(Path(folder))
        settings = LossSettings()
        extract = read_extract([losses], settings)
        return build_book(extract, read_prices(prices, settings, extract.countries), None, settings).sample()


def steps(sample: LossSample) -> dict[str, Floats]:
    fit, fitting = timed(lambda: fit_model(sample))
    years, simulating = timed(lambda: yearly_loss(fit.model, engine="monte-carlo"))
    study, studying = timed(lambda: study_tail(sample, model=fit.model, simulated=years, mapper=in_threads))
    _, drawing = timed(lambda: render_tail(to_jsonable(study), "demo"))
    return {
        "Fit the model": fitting,
        "A million years": simulating,
        "The study": studying,
        "Its page": drawing,
    }


def main() -> None:
    rng = generator(0, "yardstick")
    _, yardstick = timed(lambda: [rng.lognormal(size=YARDSTICK_DRAWS // 50).sum() for _ in range(50)])
    seconds = steps(demo_sample())
    print("| Step | Wall time | CPU time | CPU time ÷ 50 million lognormal draws |")
    print("|---|--:|--:|--:|")
    for step, (wall, cpu) in {**seconds, "All": sum(seconds.values(), np.zeros(2))}.items():
        print(f"| {step} | {wall:.1f} s | {cpu:.1f} s | {cpu / yardstick[1]:.1f} |")


if __name__ == "__main__":
    main()
