"""Simulated years of all cells together, each cell read from its tabulated quantiles.

Half of the years are pushed towards a bad year of one cell and weighted back (importance sampling), so the
tail of the total is seen hundreds of times more often than it occurs. No weight exceeds 2.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import NDArray
from scipy import special

from opcap.aggregate.tabulation import SCORES, QuantileTable
from opcap.capital.settings import Dependence
from opcap.core.arrays import Floats
from opcap.core.parallel import generator

Singles = NDArray[np.float32]
DEPENDENCES: tuple[Dependence, ...] = get_args(Dependence)

_BINS = 2**13
_WIDEST_SCORE = float(SCORES[-1]) + 0.1
_PUSH = 3.0
#: A pushed Student-t year also has its chi-square variable scaled by this, every other time.
_SQUEEZE = 0.25
#: Cell-years held at a time, few enough to stay in the processor's cache.
_BATCH = 2**16
#: On these grids the matrix product is exact, so no library can round it in its own way.
_SCORE_GRID, _FACTOR_GRID = 2.0**16, 2.0**24


@dataclass(frozen=True)
class JointYears:
    """Under one dependence: each year's total, in the sampler's unit, and its weight."""

    totals: Singles
    weights: Singles


@dataclass(frozen=True)
class Block:
    years: dict[Dependence, JointYears]
    #: For each range of totals that was asked for, each cell's weighted losses in those years.
    contributions: Floats


class CopulaSampler:
    def __init__(
        self, tables: Sequence[QuantileTable], correlation: Floats, freedom: float, risks: Floats, seed: int
    ) -> None:
        """`risks` says how often to push each cell; it changes only the noise."""
        self._freedom, self._seed, self._cells = freedom, seed, len(tables)
        self.unit = float(risks.sum()) or 1.0
        self._pushed = (0.9 * risks / self.unit + 0.1 / self._cells) if risks.any() else np.ones(self._cells)
        self._pushed /= self._pushed.sum()
        factor = np.linalg.cholesky(correlation + 1e-10 * np.eye(self._cells))
        self._factor, self._correlation = np.rint(factor * _FACTOR_GRID) / _FACTOR_GRID, correlation

        # Student-t scores are looked up by their inverse hyperbolic sine, which is cheap and tames the tail.
        centres = (np.arange(_BINS) + 0.5) * (2 / _BINS) - 1
        self._widest_t = math.asinh(-special.stdtrit(freedom, special.ndtr(-_WIDEST_SCORE)))
        t_tails = special.stdtr(freedom, -np.sinh(np.abs(centres) * self._widest_t))
        self._by_normal, self._by_t = (
            np.minimum(np.concatenate([table.at(scores) for table in tables]) / self.unit, 1e30).astype("f4")
            for scores in (centres * _WIDEST_SCORE, -np.sign(centres) * special.ndtri(t_tails))
        )

    def draw(self, chosen: Dependence, ranges: Sequence[tuple[float, float]], job: tuple[str, int]) -> Block:
        """The years of one named job, with the cells' contributions under the chosen dependence.

        Without ranges, only the years under that dependence are given.
        """
        (name, years), wanted = job, DEPENDENCES if ranges else (chosen,)
        rng = generator(self._seed, "copula", name)
        joint = {each: JointYears(np.empty(years, "f4"), np.empty(years, "f4")) for each in wanted}
        contributions = np.zeros((len(ranges), self._cells))
        size = max(_BATCH // self._cells, 256)
        for start in range(0, years, size):
            rows = slice(start, min(start + size, years))
            for dependence, losses, weights in self._batch(rows.stop - start, rng, wanted):
                totals = losses.sum(axis=0)
                joint[dependence].totals[rows], joint[dependence].weights[rows] = totals, weights
                for index, (low, high) in enumerate(ranges if dependence == chosen else ()):
                    inside = weights * ((totals >= low) & (totals <= high))
                    contributions[index] += np.einsum("cy,y->c", losses, inside)
        return Block(joint, contributions)

    def _batch(
        self, years: int, rng: np.random.Generator, wanted: Sequence[Dependence]
    ) -> Iterator[tuple[Dependence, Singles, NDArray[np.floating]]]:
        """Losses by cell and year. The three dependences share their random numbers."""
        noise = rng.standard_normal((self._cells, years), dtype=np.float32)
        whole = np.rint(noise * np.float32(_SCORE_GRID)).astype(np.float64)
        joined = (self._factor @ whole).astype(np.float32)
        joined *= np.float32(1 / _SCORE_GRID)
        # The pushed years come first; with an odd number of years, they are the smaller half.
        pushed = years // 2
        cells = np.searchsorted(np.cumsum(self._pushed)[:-1], rng.random(pushed))
        noise[cells, np.arange(pushed)] += _PUSH
        joined[:, :pushed] += (_PUSH * self._correlation).astype(np.float32)[:, cells]

        share = pushed / years
        if "independent" in wanted:
            weights = 1 / (1 - share + share * self._push_ratio(noise))
            yield "independent", self._look_up(self._by_normal, noise, _WIDEST_SCORE), weights
        ratio = self._push_ratio(joined)
        if "gaussian" in wanted:
            weights = 1 / (1 - share + share * ratio)
            yield "gaussian", self._look_up(self._by_normal, joined, _WIDEST_SCORE), weights

        chi_square = np.maximum(rng.chisquare(self._freedom, years), 1e-30)
        chi_square[:pushed] *= np.where(rng.random(pushed) < 0.5, _SQUEEZE, 1.0)
        if "student-t" not in wanted:
            return
        log_squeeze = -self._freedom / 2 * math.log(_SQUEEZE) - chi_square * (1 / _SQUEEZE - 1) / 2
        ratio = ratio * (1 + np.exp(log_squeeze)) / 2
        joined *= np.sqrt(self._freedom / chi_square).astype(np.float32)
        weights = (1 / (1 - share + share * ratio)).astype(np.float32)
        yield "student-t", self._look_up(self._by_t, np.arcsinh(joined), self._widest_t), weights

    def _push_ratio(self, scores: Singles) -> Singles:
        """How much likelier these scores are in a pushed year than in a plain one."""
        shares = (self._pushed * math.exp(-(_PUSH**2) / 2)).astype(np.float32)
        return np.einsum("c,cy->y", shares, np.exp(np.float32(_PUSH) * scores))

    def _look_up(self, table: Singles, scores: Singles, widest: float) -> Singles:
        positions = scores * np.float32(_BINS / 2 / widest)
        positions += np.float32(_BINS / 2)
        bins = np.clip(positions, 0, _BINS - 1, out=positions).astype(np.intp)
        bins += np.arange(self._cells)[:, None] * _BINS
        return table.take(bins, mode="clip")
