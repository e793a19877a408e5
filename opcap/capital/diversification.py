"""The capital of all cells together under each dependence, and each cell's Euler contribution to it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from opcap.aggregate.tabulation import QuantileTable
from opcap.capital.copula import DEPENDENCES, CopulaSampler, JointYears
from opcap.capital.measures import Measures
from opcap.capital.settings import CapitalSettings, Dependence
from opcap.core.arrays import Floats
from opcap.core.parallel import Mapper
from opcap.core.reprs import ShortRepr

#: Beyond this many years the noise is below the error of the quantile tables.
MOST_YEARS = 4_000_000
_JOB_YEARS = 2**17
_PILOT_YEARS = 2**16
#: When more of the shortfall than this lies beyond the tables, one cell's remotest years would take it all.
_MOST_REMOTE = 0.1
#: Contributions then leave out this share of the tail: its very worst years.
_WORST_LEFT_OUT = 0.1


@dataclass(frozen=True)
class Diversified(ShortRepr):
    dependence: Dependence
    measures: Measures
    #: The sum of the stand-alone capitals less this one; very heavy tails can make it negative.
    benefit: float
    benefit_share: float


@dataclass(frozen=True)
class Diversification:
    figures: tuple[Diversified, ...]
    #: Under the chosen copula, in proportion to each cell's mean loss in the years beyond that measure.
    capital_contributions: Floats
    appetite_contributions: Floats
    #: Whether the contributions leave out the very worst years.
    is_trimmed: bool


def add_up(cells: Sequence[Measures]) -> Measures:
    """The measures under perfect dependence."""
    names = ("capital_at_risk", "risk_appetite", "expected_loss", "expected_shortfall", "capital_error")
    return Measures.of(*(math.fsum(getattr(cell, name) for cell in cells) for name in names))


def diversify(
    cells: Sequence[Measures],
    tables: Sequence[QuantileTable],
    correlation: Floats,
    settings: CapitalSettings,
    *,
    level: float,
    appetite_level: float,
    years: int,
    seed: int,
    mapper: Mapper,
) -> Diversification:
    total = add_up(cells)
    if len(cells) == 1:
        alone = tuple(Diversified(each, total, 0.0, 0.0) for each in DEPENDENCES)
        return Diversification(alone, np.ones(1), np.ones(1), is_trimmed=False)
    risks = np.array([table.at(np.array([0.0, 3.5])) for table in tables])
    sampler = CopulaSampler(tables, correlation, settings.degrees_of_freedom, risks[:, 1] - risks[:, 0], seed)

    # A short pilot finds where the tail starts, so that no cell's years need be kept to find it afterwards.
    pilot = _Tail([sampler.draw(settings.copula, (), ("pilot", _PILOT_YEARS)).years[settings.copula]])
    # What lies beyond the tables is too rare to draw. It falls in the tail, so it is added there exactly.
    remainders = np.array([table.remainder for table in tables]) / sampler.unit
    remote = float(remainders.sum()) * sampler.unit / (1 - level)
    is_trimmed = math.isinf(remote) or remote > _MOST_REMOTE * total.expected_shortfall
    ranges = [
        (pilot.quantile(1 - at), pilot.quantile((1 - at) * _WORST_LEFT_OUT) if is_trimmed else math.inf)
        for at in (level, appetite_level)
    ]
    years = min(years, MOST_YEARS)
    jobs = [(str(start), min(_JOB_YEARS, years - start)) for start in range(0, years, _JOB_YEARS)]
    blocks = mapper(partial(sampler.draw, settings.copula, ranges), jobs)

    figures = []
    for dependence in DEPENDENCES:
        measures = total
        if dependence == "independent" or correlation.min() < 1:
            tail = _Tail([block.years[dependence] for block in blocks])
            measures = tail.measures(level, appetite_level, total.expected_loss, remote, sampler.unit)
        benefit = total.capital_at_risk - measures.capital_at_risk
        share = benefit / total.capital_at_risk if total.capital_at_risk else 0.0
        figures.append(Diversified(dependence, measures, benefit, share))
    contributions = np.sum([block.contributions for block in blocks], axis=0) / years
    if not is_trimmed:
        contributions += remainders
    return Diversification(tuple(figures), contributions[0], contributions[1], is_trimmed)


class _Tail:
    """Weighted years, worst first."""

    def __init__(self, parts: Sequence[JointYears]) -> None:
        totals = np.concatenate([part.totals for part in parts])
        weights = np.concatenate([part.weights for part in parts])
        # Positive floats order as their bits do; sorting both in one word leaves no tie to chance.
        packed = np.abs(totals).view(np.uint32).astype(np.uint64) << 32 | weights.view(np.uint32)
        packed.sort()
        self._totals = (packed[::-1] >> 32).astype(np.uint32).view(np.float32)
        self._chances = packed[::-1].astype(np.uint32).view(np.float32) / np.float64(len(packed))
        self._beyond = np.cumsum(self._chances)

    def quantile(self, tail: float) -> float:
        return float(self._totals[self._rank(tail)])

    def measures(
        self, level: float, appetite_level: float, mean: float, remote: float, unit: float
    ) -> Measures:
        """`remote` is the part of the shortfall that no drawn year holds."""
        tail = 1 - level
        rank, capital = self._rank(tail), self.quantile(tail)
        chances = self._chances[:rank]
        spread = 1.96 * math.sqrt(max(float(np.sum(chances**2)) - tail**2 / len(self._totals), 0.0))
        error = (self.quantile(tail - spread) - self.quantile(tail + spread)) / 2
        excess = float(np.sum(chances * (self._totals[:rank] - capital)))
        appetite, shortfall = self.quantile(1 - appetite_level), unit * (capital + excess / tail) + remote
        return Measures.of(unit * capital, unit * appetite, mean, shortfall, unit * error)

    def _rank(self, tail: float) -> int:
        return min(int(np.searchsorted(self._beyond, tail, side="right")), len(self._totals) - 1)
