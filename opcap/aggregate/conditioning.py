"""A simulated quantile with far less noise, by conditioning on all but the largest loss.

Any of a year's N losses is as likely as the others to be the largest, so P(total > x) is the mean of
N · S(max(x − R, M)), where R and M are the sum and the largest of the other N − 1 (Asmussen and Kroese).
"""

import math
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from opcap.aggregate.model import Model
from opcap.aggregate.results import Quantile
from opcap.aggregate.simulation import in_blocks, order_statistics, sample_rank, sorted_from
from opcap.aggregate.years import YearSampler
from opcap.core import formatting
from opcap.core.arrays import Floats
from opcap.core.notes import Note
from opcap.core.parallel import Mapper, generator
from opcap.severity.base import Severity

_Z_95 = 1.959964
#: The root is sought within this many standard errors of the plain estimate.
_BRACKET = 6
#: The sum of the small losses is made as exact as this many times the years would need.
_SHARPER = 100
_SLICE = 2**16


@dataclass(frozen=True)
class _Years:
    """Each year but for one loss. Single precision is ample for what only weighs a year."""

    rest: Floats
    counts: NDArray[np.float32]
    rarest: NDArray[np.float32]

    def exceedance(self, severity: Severity, amount: float) -> tuple[float, float]:
        """The estimate of P(total > amount), and its standard error."""
        years, total, squares = len(self.rest), 0.0, 0.0
        for start in range(0, years, _SLICE):
            rows = slice(start, start + _SLICE)
            enough = severity.sf(np.maximum(amount - self.rest[rows], 0.0))
            enough[self.rest[rows] > amount] = 1.0
            chances = self.counts[rows] * np.minimum(enough, np.exp(-self.rarest[rows], dtype=np.float64))
            total, squares = total + float(chances.sum()), squares + float(np.sum(chances**2))
        mean = total / years
        return mean, math.sqrt(max(squares / years - mean**2, 0.0) / years)


def simulate_conditioned(
    model: Model, levels: Floats, years: int, seed: int, mapper: Mapper
) -> tuple[list[Quantile], Floats, list[Note]]:
    """The quantiles, the plain totals of the same years, and a note where a level kept its plain figure."""
    totals = np.empty(years)
    drawn = _Years(np.empty(years), np.empty(years, np.float32), np.empty(years, np.float32))
    sampler = YearSampler(model, _SHARPER * years)
    for rows, (block_totals, block) in in_blocks(partial(_draw_block, sampler, seed), years, mapper):
        totals[rows], drawn.rest[rows] = block_totals, block.rest
        drawn.counts[rows], drawn.rarest[rows] = block.counts, block.rarest
    quantiles, notes = [], []
    for plain in order_statistics(model, totals, levels):
        sharper = _conditioned(model.severity, drawn, totals, plain)
        quantiles.append(sharper or plain)
        if not sharper:
            text = (
                f"Conditioning on the largest loss gains nothing at {formatting.level(plain.level)} for "
                "this model, so the plain simulated figure is given."
            )
            notes.append(Note("no_variance_reduction", text, "info"))
    return quantiles, totals, notes


def _draw_block(sampler: YearSampler, seed: int, block: range) -> tuple[Floats, _Years]:
    rng = generator(seed, "conditioned years", block.start)
    counts = sampler.model.frequency.sample_years(len(block), rng)
    rest, rarest = sampler.draw_with_rarest(np.maximum(counts - 1, 0), rng)
    totals = rest + sampler.draw(np.minimum(counts, 1), rng)
    return totals, _Years(rest, counts.astype("f4"), rarest.astype("f4"))


def _conditioned(severity: Severity, drawn: _Years, totals: Floats, plain: Quantile) -> Quantile | None:
    from scipy.optimize import brentq  # Slow to import, and only this estimate needs it.

    years, tail = len(totals), 1 - plain.level
    plain_error = math.sqrt(plain.level * tail / years)
    ranks = [sample_rank(plain.level + side * _BRACKET * plain_error, years) - 1 for side in (-1, 1)]
    ranks[1] = min(ranks[1], years - 1)
    low, high = sorted_from(totals, ranks[0])[[0, ranks[1] - ranks[0]]].tolist()
    exceedance = cache(partial(drawn.exceedance, severity))
    if ranks[1] == years - 1:  # Too few years to bracket the level; the estimate itself reaches further.
        while 0 < high < 1e280 and exceedance(high)[0] > tail / 2:
            high *= 2
    if not exceedance(low)[0] > tail > exceedance(high)[0] > 0 or exceedance(low)[1] >= 2 * plain_error:
        return None

    slack = 1e-6 * (high - low)

    def amount_at(chance: float) -> float:
        if not exceedance(low)[0] > chance > exceedance(high)[0]:
            return low if chance >= exceedance(low)[0] else math.inf
        return brentq(lambda x: math.log(exceedance(x)[0] / chance), low, high, xtol=slack)

    value = amount_at(tail)
    error = exceedance(value)[1]
    if error >= plain_error:
        return None
    lower, upper = amount_at(tail + _Z_95 * error), amount_at(tail - _Z_95 * error)
    lower, upper = max(lower - slack, 0.0), upper + slack
    shortfall = max(plain.expected_shortfall, value)
    return Quantile(plain.level, value, (upper - lower) / 2, shortfall, (lower, upper))
