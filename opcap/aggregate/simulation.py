"""The yearly loss by simulation."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np
from scipy import special

from opcap.aggregate.model import Model
from opcap.aggregate.refinement import expected_loss
from opcap.aggregate.results import Quantile
from opcap.aggregate.years import YearSampler
from opcap.core import formatting
from opcap.core.arrays import Floats
from opcap.core.notes import Note
from opcap.core.parallel import Mapper, cores, generator

Drawn = TypeVar("Drawn")
#: Each block of years has its own random stream, so the workers can share them out in any way.
_BLOCK = 2**16
#: Blocks handed to the workers at a time, which bounds the memory in flight.
_ROUND = max(16, 2 * cores())
_FEWEST_BEYOND = 10
_THINNING = 64


def simulate(
    model: Model, years: int, seed: int, mapper: Mapper, *, draws_every_loss: bool = False
) -> Floats:
    """The totals of independent years."""
    sampler = YearSampler(model, years, draws_every_loss=draws_every_loss)
    totals = np.empty(years)
    for rows, drawn in in_blocks(partial(_draw_block, sampler, seed), years, mapper):
        totals[rows] = drawn
    return totals


def in_blocks(draw: Callable[[range], Drawn], years: int, mapper: Mapper) -> Iterator[tuple[slice, Drawn]]:
    blocks = [range(start, min(start + _BLOCK, years)) for start in range(0, years, _BLOCK)]
    for first in range(0, len(blocks), _ROUND):
        some = blocks[first : first + _ROUND]
        for block, drawn in zip(some, mapper(draw, some), strict=True):
            yield slice(block.start, block.stop), drawn


def _draw_block(sampler: YearSampler, seed: int, block: range) -> Floats:
    rng = generator(seed, "years", block.start)
    return sampler.draw(sampler.model.frequency.sample_years(len(block), rng), rng)


def order_statistics(model: Model, totals: Floats, levels: Floats) -> list[Quantile]:
    """Sample quantiles with distribution-free 95% intervals. An end that the sample cannot give is open."""
    years = len(totals)
    ranks = [
        (_rank_at(0.025, years, p), sample_rank(p, years), _rank_at(0.975, years, p) + 1) for p in levels
    ]
    skipped = max(min(low for low, _, _ in ranks) - 1, 0)
    ordered = sorted_from(totals, skipped)
    has_mean = math.isfinite(expected_loss(model))
    quantiles = []
    for level, (low, rank, high) in zip(levels.tolist(), ranks, strict=True):
        value = float(ordered[rank - 1 - skipped])
        if rank < years and math.isclose(rank, level * years, rel_tol=1e-14):
            # The level falls between two years; taking the lower would bias the figure down.
            value += (float(ordered[rank - skipped]) - value) / 2
        lower = float(ordered[low - 1 - skipped]) if low >= 1 else 0.0
        upper = float(ordered[high - 1 - skipped]) if high <= years else math.inf
        excess = float(np.sum(ordered[rank - skipped :] - value)) if has_mean else math.inf
        shortfall = value + excess / (years * (1 - level))
        quantiles.append(Quantile(level, value, (upper - lower) / 2, shortfall, (lower, upper)))
    return quantiles


def sorted_from(totals: Floats, skipped: int) -> Floats:
    """The totals in order, less that many of the smallest. For a high level it copies only the tail."""
    kept = len(totals) - skipped
    some = np.sort(totals[::_THINNING])
    floor = some[max(len(some) - 2 * kept // _THINNING - 100, 0)]
    tail = totals[totals >= floor]
    tail = tail if len(tail) >= kept else totals.copy()
    tail.sort()
    return tail[-kept:]


def sample_rank(level: float, years: int) -> int:
    return max(math.ceil(level * years * (1 - 1e-14)), 1)


def too_few_years(levels: Floats, years: int) -> list[Note]:
    level = float(levels.max())
    if (1 - level) * years >= _FEWEST_BEYOND * (1 - 1e-9):
        return []
    text = (
        f"Of {years:,} simulated years, fewer than {_FEWEST_BEYOND} lie beyond the "
        f"{formatting.level(level)} level, so that figure is rough. Simulate at least "
        f"{round(100 / (1 - level)):,} years."
    )
    return [Note("too_few_simulations", text)]


def _rank_at(chance: float, years: int, level: float) -> int:
    """That quantile of the binomial number of years at or below the true quantile."""
    low, high = -1, years
    while high - low > 1:
        middle = (low + high) // 2
        is_reached = special.betaincc(middle + 1, years - middle, level) >= chance
        low, high = (low, middle) if is_reached else (middle, high)
    return high
