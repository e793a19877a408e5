"""The supervisory returns of a generated ledger, against the time that reading it takes.

Run as `python -m benchmarks.returns [POSTINGS]`.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from opcap.losses import LossSettings, build_book, read_extract
from opcap.losses.demo import generate_book
from opcap.regulatory import RegulatoryInputs, RegulatorySettings
from opcap.regulatory.basel3 import IndicatorYear
from opcap.regulatory.layout import templates
from opcap.regulatory.returns import Filing
from opcap.report.spreadsheets import write_forms

POSTINGS = 500_000
REPEATS = 5
_INDICATOR = RegulatoryInputs(
    indicator=tuple(IndicatorYear(year, 3e9, 1e9, 2e11, 0, 0, 0, 1e9, 0, 0, 0) for year in (2023, 2024, 2025))
)


def ledger(postings: int) -> pd.DataFrame:
    """The demo's events, with a later recovery or insurance payment on a third of the rows."""
    rng, events = np.random.default_rng(0), generate_book(postings - postings // 3)[0]
    later = events.sample(postings // 3, random_state=0)
    back = (later["amount"] * rng.uniform(0.1, 0.6, len(later))).round(2)
    is_insured = rng.random(len(later)) < 0.2
    later = later.assign(
        date=later["date"] + pd.to_timedelta(rng.integers(1, 700, len(later)), "D"),
        amount=np.nan,
        recovery=back.mask(is_insured),
        insurance=back.where(is_insured),
    )
    return (
        pd.concat([events, later]).sort_values("date", kind="stable").rename(columns={"amount": "gross_loss"})
    )


def main(postings: int) -> None:
    settings = LossSettings(as_of="2025-12-31", threshold=0)
    with tempfile.TemporaryDirectory() as name:
        path = Path(name, "ledger.csv")
        ledger(postings).to_csv(path, index=False)
        extract = read_extract(path, settings)

        def returns() -> None:
            filing = Filing(build_book(extract, settings=settings), _INDICATOR, RegulatorySettings())
            if (made := filing.returns()).left_out or made.reconciliation.to_model.difference:
                raise SystemExit("The returns of the generated ledger are incomplete, or do not reconcile.")
            write_forms(templates(made, "benchmark"), Path(name, "returns.xlsx"))

        steps: dict[str, Callable[[], object]] = {
            "Reading the CSV": lambda: read_extract(path, settings),
            "From the postings to the workbook": returns,
        }
        best = np.min([[_timed(step) for step in steps.values()] for _ in range(REPEATS)], axis=0)
    print(f"| {postings:,} postings | Wall, s | Ratio | CPU, s | Ratio |\n|---|---:|---:|---:|---:|")
    for title, (wall, cpu) in zip(steps, best, strict=True):
        print(f"| {title} | {wall:.2f} | {wall / best[0][0]:.1f} | {cpu:.2f} | {cpu / best[0][1]:.1f} |")


def _timed(step: Callable[[], object]) -> tuple[float, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    step()
    return time.perf_counter() - wall, time.process_time() - cpu


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else POSTINGS)
