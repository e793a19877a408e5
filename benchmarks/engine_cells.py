"""Allocation over a million years: its time against one normal draw per cell and year, and its limits."""

import datetime as dt
import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

from opcap.aggregate.model import Model
from opcap.capital import CapitalSettings, CellModels, allocate, measure_entity
from opcap.core.parallel import generator
from opcap.core.sample import Cell, LossSample
from opcap.frequency import Poisson, select_frequency
from opcap.losses.demo import BANK_MODEL
from opcap.severity.base import Severity
from opcap.severity.empirical import Empirical

_START, _END, _YEARS = dt.date(2016, 1, 1), dt.date(2025, 12, 31), 10


def poisson_cells(count: int, severity: Severity) -> dict[Cell, CellModels]:
    """From one loss in ten years to 5,000 a year, so that pooling them gives one Poisson model."""
    rng, cells = generator(0, "cells"), {}
    for at, events in enumerate(np.geomspace(1, 5_000 * _YEARS, count).astype(int).tolist()):
        dates = np.datetime64(_START) + rng.integers(0, (_END - _START).days, events)
        sample = LossSample(dates, severity.sample(events, rng), _START, _END)
        empirical = Model(select_frequency(sample).empirical, Empirical(sample.amounts))
        cells[Cell(str(at // 7), str(at % 7))] = CellModels(
            sample, Model(Poisson(events / _YEARS), severity), empirical
        )
    return cells


def main() -> None:
    severity = Model.from_dict(BANK_MODEL).severity
    print(
        "| Cells | Seconds | Times one normal per cell-year | Peak MB | Independent against pooled "
        "| Correlation 0.9999 against the sum |\n|--:|--:|--:|--:|--:|--:|"
    )
    for count in (56, 130):
        cells = poisson_cells(count, severity)
        pooled = Model(Poisson(sum(cell.fitted.frequency.yearly_mean for cell in cells.values())), severity)
        entity = measure_entity(pooled, max(cells.values(), key=lambda cell: len(cell.sample)).empirical)
        started = time.perf_counter()
        for _ in range(count):
            generator(0).standard_normal(entity.simulations)
        yardstick, started = time.perf_counter() - started, time.perf_counter()
        independent = allocate(entity, cells).diversified[0].measures.capital_at_risk
        seconds = time.perf_counter() - started
        tracemalloc.start()
        joined = allocate(entity, cells, CapitalSettings(correlation=0.9999))
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        together = joined.diversified[1].measures.capital_at_risk / joined.bottom_up.capital_at_risk
        print(
            f"| {count} | {seconds:.1f} | {seconds / yardstick:.1f} | {peak:.0f} "
            f"| {independent / entity.measures.capital_at_risk - 1:+.2%} | {together - 1:+.2%} |"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
