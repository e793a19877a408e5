"""What every frequency distribution offers."""

import dataclasses
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from opcap.core.arrays import Floats
from opcap.core.errors import ModelError

Counts = NDArray[np.int64]
#: Real or complex: the generating function serves both tail bounds and transforms.
Numbers = TypeVar("Numbers", NDArray[np.float64], NDArray[np.complex128])


@dataclass(frozen=True)
class Frequency(ABC):
    """The number of losses in one period. A year is the sum of `periods_per_year` independent periods.

    Where a family cannot be divided into a fraction of a period (the 0.18 of a week that completes a
    year), each loss of one more period is kept with that probability. The yearly mean stays exact.
    """

    family: ClassVar[str]
    periods_per_year: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        self._require("periods_per_year", self._number("periods_per_year") > 0, "a number above 0")

    @property
    @abstractmethod
    def mean(self) -> float:
        """The expected count in one period."""

    @property
    @abstractmethod
    def variance(self) -> float:
        """The variance of the count in one period."""

    @property
    def yearly_mean(self) -> float:
        return self.mean * self.periods_per_year

    @property
    def yearly_variance(self) -> float:
        return self.variance * self.periods_per_year

    @property
    def is_clustered(self) -> bool:
        """Whether the yearly count falls in separate clusters, as a few observed periods make it do."""
        return False

    @abstractmethod
    def logpmf(self, counts: Counts) -> Floats:
        """The log probability of each count in one period."""

    @abstractmethod
    def cdf(self, counts: Counts) -> Floats:
        """The probability of at most each count in one period."""

    @abstractmethod
    def yearly_log_pgf(self, u: Numbers) -> Numbers:
        """ln E[(1 + u)^N] for the yearly count N. Taking u, not 1 + u, keeps the digits of a busy year."""

    @abstractmethod
    def sample_years(self, size: int, rng: np.random.Generator) -> Counts:
        """The counts of independent years."""

    @abstractmethod
    def scaled(self, factor: float) -> "Frequency":
        """The count with `factor` times the mean, of which this one is a random part (or the reverse)."""

    def to_dict(self) -> dict[str, Any]:
        """The model JSON that `frequency_from_dict` reads back."""
        names = [item.name for item in dataclasses.fields(self) if item.name != "periods_per_year"]
        parameters = {name: getattr(self, name) for name in names}
        return {"family": self.family, **parameters, "periods_per_year": self.periods_per_year}

    def _number(self, name: str) -> float:
        value = getattr(self, name)
        is_number = (
            isinstance(value, Real) and not isinstance(value, bool) and abs(cast(float, value)) < 1e300
        )
        self._require(name, is_number, "a finite number")
        return float(value)

    def _require(self, name: str, holds: bool, what: str) -> None:
        if not holds:
            shown = f"{getattr(self, name)!r:.60}"
            raise ModelError(f'The {self.family} frequency needs "{name}" to be {what}, not {shown}.')


@dataclass(frozen=True)
class IndivisibleFrequency(Frequency):
    """A family whose year is a number of whole periods and a thinned one."""

    @property
    def whole_periods(self) -> int:
        return math.floor(self.periods_per_year)

    @property
    def last_period_share(self) -> float:
        return self.periods_per_year - self.whole_periods

    @property
    def yearly_variance(self) -> float:
        share = self.last_period_share
        return (self.whole_periods + share**2) * self.variance + share * (1 - share) * self.mean

    @abstractmethod
    def period_log_pgf(self, u: Numbers) -> Numbers:
        """ln E[(1 + u)^N] for the count N of one period."""

    def yearly_log_pgf(self, u: Numbers) -> Numbers:
        total = times(self.whole_periods, self.period_log_pgf(u)) if self.whole_periods else np.zeros_like(u)
        if self.last_period_share:
            total += self.period_log_pgf(self.last_period_share * u)
        return total


def times(factor: float, logarithm: Numbers) -> Numbers:
    """A multiple of a logarithm that may be −∞, which complex multiplication would turn into NaN."""
    parts = np.ascontiguousarray(logarithm).view(np.float64)
    return (factor * parts).view(logarithm.dtype).reshape(logarithm.shape)
