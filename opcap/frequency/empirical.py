"""The observed counts themselves, each as likely as the others."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.core.reprs import ShortRepr
from opcap.frequency.base import Counts, Frequency, IndivisibleFrequency, Numbers, times
from opcap.frequency.negative_binomial import NegativeBinomial
from opcap.frequency.poisson import Poisson

_WIDEST_EXAMINED = 2**18
#: The points whose powers fit in the processor's cache together.
_AT_ONCE = 2**11
#: Beside the least count's power, one that is e to this power times smaller is lost in rounding.
_DIED_AWAY = 50.0
#: Plain powers of z take half the work. They are used for counts that span more than the first of these,
#: where z is further from 1 than the second and they are as exact.
_WIDE, _NEAR = 2**14, 0.05


@dataclass(frozen=True)
class EmpiricalCounts(IndivisibleFrequency, ShortRepr):
    """Each period of the year repeats one of `counts`, picked at random."""

    family = "empirical"
    counts: tuple[int, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        is_list = isinstance(self.counts, list | tuple | np.ndarray) and len(self.counts) > 0
        holds = is_list and all(_is_count(count) for count in self.counts)
        self._require("counts", holds, "a list of one or more whole numbers, none negative")
        object.__setattr__(self, "counts", tuple(int(count) for count in self.counts))

    @classmethod
    def fit(cls, counts: Counts, periods_per_year: float = 1.0) -> Self:
        return cls(tuple(counts.tolist()), periods_per_year=periods_per_year)

    @cached_property
    def distinct(self) -> tuple[Counts, Floats]:
        """The ascending distinct counts and their probabilities."""
        values, repeats = np.unique(self.counts, return_counts=True)
        return values, repeats / len(self.counts)

    @cached_property
    def mean(self) -> float:
        return sum(self.counts) / len(self.counts)

    @cached_property
    def variance(self) -> float:
        return float(np.var(self.counts))

    @cached_property
    def is_clustered(self) -> bool:
        """Clusters make the characteristic function rise again after its first fall."""
        values, shares = self.distinct
        width = int(values[-1] - values[0]) + 1
        if width > _WIDEST_EXAMINED:
            return True
        spectrum = np.fft.rfft(np.bincount(values - values[0], shares), 2 ** (width.bit_length() + 2))
        yearly = np.abs(spectrum) ** max(self.whole_periods, 1)
        return bool(np.max(yearly - np.minimum.accumulate(yearly)) > 1e-3)

    def logpmf(self, counts: Counts) -> Floats:
        return special.xlogy(1, self.cdf(counts) - self.cdf(counts - 1))

    def cdf(self, counts: Counts) -> Floats:
        return np.searchsorted(np.sort(self.counts), counts, side="right") / len(self.counts)

    def period_log_pgf(self, u: Numbers) -> Numbers:
        if u.size <= 2 * _AT_ONCE:
            return self._log_pgf(u, is_long=False)
        pieces = np.array_split(u.ravel(), -(-u.size // _AT_ONCE))
        return np.concatenate([self._log_pgf(piece, is_long=True) for piece in pieces]).reshape(u.shape)

    def _log_pgf(self, u: Numbers, *, is_long: bool) -> Numbers:
        """Only a long transform takes the short cuts, so that archived runs keep their last digits."""
        # Horner's rule over the gaps between counts, near z = 1 on z^k − 1 so that nothing cancels.
        values, shares = self.distinct
        log_z = special.log1p(u)
        # Counts whose powers have died away at every point add only their share.
        decay = -float(np.max(log_z.real)) if is_long else 0.0
        kept = int(np.searchsorted(values - values[0], _DIED_AWAY / decay)) if decay > 0 else len(values)
        gaps, later_share = np.diff(values[: max(kept, 1)]).tolist(), float(shares[max(kept, 1) :].sum())
        is_near_one = not is_long or sum(gaps) < _WIDE or np.abs(u).min() < _NEAR
        growth = _powers(sorted(set(gaps)), u, log_z, 4 * is_long, is_near_one)
        from_top = zip(gaps[::-1], shares[len(gaps) : 0 : -1].tolist(), strict=True)
        if is_near_one:
            excess, step = np.zeros_like(u) - later_share, np.empty_like(u)
            for gap, share in from_top:
                later_share += share
                np.add(excess, later_share, out=step)
                step *= growth[gap]
                excess += step
        else:
            excess = np.zeros_like(u)
            for gap, share in from_top:
                excess += share
                excess *= growth[gap]
            excess += shares[0] - 1
        above_least = special.log1p(excess)
        return above_least + times(values[0], log_z) if values[0] else above_least

    def sample_years(self, size: int, rng: np.random.Generator) -> Counts:
        counts, total = np.array(self.counts), np.zeros(size, dtype=np.int64)
        for _ in range(self.whole_periods):
            total += counts.take(rng.integers(len(counts), size=size))
        return total + rng.binomial(counts.take(rng.integers(len(counts), size=size)), self.last_period_share)

    def scaled(self, factor: float) -> Frequency:
        """Counts cannot be multiplied, so this is the parametric law with the implied mean and variance."""
        if factor == 1:
            return self
        if self.variance <= self.mean:
            return Poisson(self.mean * factor, periods_per_year=self.periods_per_year)
        r = self.mean**2 / (self.variance - self.mean)
        matched = NegativeBinomial(r, self.mean / self.variance, periods_per_year=self.periods_per_year)
        return matched.scaled(factor)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"counts": list(self.counts)}


def _powers(powers: list[int], u: Numbers, log_z: Numbers, depth: int, less_one: bool) -> dict[int, Numbers]:
    """z^k, or z^k − 1, for ascending k. Each is built on the one before, which is cheaper than exp."""
    if len(powers) <= 4 or not depth:
        if less_one:
            return {k: u if k == 1 else special.expm1(times(k, log_z)) for k in powers}
        return {k: np.exp(times(k, log_z)) for k in powers}
    rises = [later - earlier for earlier, later in pairwise([0, *powers])]
    by_rise = _powers(sorted(set(rises)), u, log_z, depth - 1, less_one)
    found = {powers[0]: by_rise[powers[0]]}
    for earlier, later in pairwise(powers):
        found[later] = following = found[earlier] * by_rise[later - earlier]
        if less_one:
            following += by_rise[later - earlier]
            following += found[earlier]
    return found


def _is_count(value: Any) -> bool:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return is_number and 0 <= float(value) < 2**53 and float(value).is_integer()
