"""The effect of drivers, such as unemployment, on the bank's number of losses.

The counts of calendar quarters are regressed on the standardised drivers with a log link (quasi-Poisson):

    E[N_t] = exp(a + Σ b_k z_k,t−lag),   Var[N_t] = φ E[N_t]
"""

import datetime as dt
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.core.errors import InputError
from opcap.core.formatting import number, percent
from opcap.core.notes import Note
from opcap.core.sample import LossSample
from opcap.forward.projection.files import Drivers, DriverValues, quarter_name
from opcap.forward.projection.settings import ProjectionSettings
from opcap.frequency.periods import PERIODS_PER_YEAR, period_counts, period_edges

TREND = "trend"
_INTERVAL = 0.9
#: A regression needs this many quarters, and this many more for each driver.
_FEWEST_QUARTERS, _QUARTERS_PER_DRIVER = 8, 4
#: Forty quarters support one or two drivers.
_COMFORTABLE_PER_DRIVER = 15
#: Beyond this multiplier on the rate, or its inverse, a driver's future is taken to be in another unit.
_ABSURD = 1000.0


@dataclass(frozen=True)
class DriverEffect:
    """One driver's effect on the logarithm of the rate, per standard deviation of its history."""

    name: str
    coefficient: float
    standard_error: float
    #: The 90% interval.
    low: float
    high: float
    p_value: float
    #: Whether the interval leaves out zero.
    has_effect: bool
    #: Of the driver's history. The trend counts in years.
    standard_deviation: float
    #: The coefficient and its standard error for one unit of the driver as the file has it.
    per_unit: float
    per_unit_error: float


@dataclass(frozen=True)
class HeldOutQuarter:
    quarter: str
    events: int
    #: The forecast with the drivers, and the mean of the earlier quarters.
    with_drivers: float
    without_drivers: float


@dataclass(frozen=True)
class HeldOutTest:
    """The last quarters, forecast from a fit to the earlier ones. Errors are root mean squares."""

    quarters: tuple[HeldOutQuarter, ...]
    error_with_drivers: float
    error_without_drivers: float
    is_better: bool


@dataclass(frozen=True)
class DriverFit:
    effects: tuple[DriverEffect, ...]
    quarters: int
    lag: int
    #: The variance of a quarter's count as a multiple of its mean.
    dispersion: float
    #: None if a driver does not vary in the earlier quarters.
    held_out: HeldOutTest | None


def calendar_quarter(day: dt.date) -> int:
    return 4 * day.year + (day.month - 1) // 3


class DriverModel:
    """The regression, and the multipliers on the model's rate that it gives along a path."""

    def __init__(
        self,
        sample: LossSample,
        drivers: Drivers | None,
        settings: ProjectionSettings,
        rate_since: dt.date | None = None,
    ) -> None:
        """`rate_since` is where the model's rate is measured from, if that is not the window's start."""
        self._drivers, self._lag, self._has_trend = drivers, settings.driver_lag, settings.trend
        self._columns = drivers.names if drivers else ()
        self._names = (*self._columns, *[TREND] * settings.trend)
        self._history = drivers.of(None) if drivers else {}
        self._file = drivers.source.name if drivers else "The setting projection.trend"
        counts = self._counts(sample)
        quarters = [each for each in counts if not drivers or each - self._lag in self._history]
        self._check_enough(len(quarters))
        self._seen, events = self._design(quarters, self._history), np.array([counts[q] for q in quarters])
        self._mean, self._spread = self._seen.mean(axis=0), self._seen.std(axis=0)
        if not _is_estimable(self._seen, events):
            raise InputError(
                f"{self._file}: from {quarter_name(quarters[0])} to {quarter_name(quarters[-1])} a driver is "
                "constant or follows from the others, or there are hardly any losses, so no effect can be "
                "estimated. Leave that driver out."
            )
        design = self._standardised(self._seen)
        self._result = _regression(events, design)
        first = calendar_quarter(rate_since or sample.start)
        #: The counts of the quarters that the model's rate comes from.
        self._usual = {quarter: count for quarter, count in counts.items() if quarter >= first}
        held_out = _held_out_test(quarters, events, design, settings.held_out_quarters)
        self.fit = DriverFit(self._effects(), len(quarters), self._lag, float(self._result.scale), held_out)

    def multipliers(self, path: str | None, quarters: Sequence[int]) -> tuple[list[float], list[Note]]:
        """For these calendar quarters. Without a path, only a trend changes the rate."""
        if path is None:
            slope = self.fit.effects[-1].per_unit / 4 if self._has_trend else 0.0
            usual = np.mean(np.exp(slope * (np.array(list(self._usual)) - quarters[0])))
            return (np.exp(slope * (np.array(quarters) - quarters[0])) / usual).tolist(), []
        future = self._future(path, quarters)
        values = self._design(quarters, future)
        logs = self._standardised(values) @ self._result.params - math.log(fmean(self._usual.values()))
        if not np.all(np.abs(logs) < math.log(_ABSURD)):
            quarter = quarters[int(np.argmax(np.abs(logs)))]
            raise InputError(
                f'{future[quarter - self._lag].place}: the path "{path}" changes the rate of losses over '
                f"{_ABSURD:,.0f}-fold. Check that its drivers are in the unit of their history."
            )
        notes = [
            Note(
                "driver_out_of_range",
                f'On the path "{path}", "{name}" goes from {number(own.min())} to {number(own.max())}, and '
                f"its history only from {number(seen.min())} to {number(seen.max())}. The effect is "
                "extrapolated.",
            )
            for name, own, seen in zip(self._columns, values.T, self._seen.T, strict=False)
            if own.min() < seen.min() or own.max() > seen.max()
        ]
        return np.exp(logs).tolist(), notes

    def notes(self) -> Iterator[Note]:
        fit = self.fit
        for each in (each for each in fit.effects if not each.has_effect):
            text = (
                f'The data show no effect of "{each.name}" on the number of losses: one standard deviation '
                f"changes it by {percent(math.expm1(each.low), signed=True)} to "
                f"{percent(math.expm1(each.high), signed=True)}, at 90% confidence. The paths use the "
                "estimate all the same, so what it adds to them may be chance."
            )
            yield Note("driver_no_effect", text)
        if fit.held_out is None:
            yield Note("drivers_untested", "The earlier quarters alone allow no fit, so none were held out.")
        elif not fit.held_out.is_better and any(each.has_effect for each in fit.effects):
            text = (
                f"The drivers forecast the last {len(fit.held_out.quarters)} quarters no better than the "
                "mean of the earlier ones does."
            )
            yield Note("drivers_forecast_badly", text)
        if fit.quarters < _COMFORTABLE_PER_DRIVER * len(fit.effects):
            text = f"{fit.quarters} quarters are few for the drivers. Forty quarters support one or two."
            yield Note("drivers_few_quarters", text)
        residuals = np.asarray(self._result.resid_pearson)
        if residuals[1:] @ residuals[:-1] > special.ndtri(0.99) / math.sqrt(fit.quarters) * (
            residuals @ residuals
        ):
            text = (
                "What the drivers leave unexplained runs on from quarter to quarter, so their standard "
                "errors are too small. A trend or another driver may be missing."
            )
            yield Note("drivers_autocorrelated", text)

    def _counts(self, sample: LossSample) -> dict[int, int]:
        """Of the window's whole calendar quarters, above a threshold that held in all of them."""
        if PERIODS_PER_YEAR[sample.date_resolution] < 4:
            raise InputError(
                f"{self._file} needs losses by quarter, and these are dated by {sample.date_resolution}."
            )
        starts = period_edges(sample.start, sample.end, "quarter")[:-1].tolist()
        counts = period_counts(sample.always_collected(), "quarter").tolist()
        return dict(zip(map(calendar_quarter, starts), counts, strict=True))

    def _check_enough(self, quarters: int) -> None:
        if quarters < (needed := _FEWEST_QUARTERS + _QUARTERS_PER_DRIVER * len(self._names)):
            raise InputError(
                f"{self._file}: the history covers {quarters} whole quarters of the window of losses, and "
                f"the regression needs {needed}. Give a longer history, or fewer drivers."
            )

    def _future(self, path: str, quarters: Sequence[int]) -> dict[int, DriverValues]:
        """The path's values, and the history's in the quarters before it starts."""
        own = self._drivers.of(path) if self._drivers else {}
        values = {quarter: row for quarter, row in self._history.items() if quarter < min(own)} | own
        if missing := [each - self._lag for each in quarters if each - self._lag not in values]:
            nearest = own[min(own) if missing[0] < min(own) else max(own)]
            raise InputError(
                f'{nearest.place}: the drivers have no future on the path "{path}" for '
                f"{quarter_name(missing[0])}. Give a row for every quarter up to "
                f"{quarter_name(quarters[-1] - self._lag)}, or project fewer quarters."
            )
        return values

    def _design(self, quarters: Sequence[int], values: Mapping[int, DriverValues]) -> Floats:
        """A row for each quarter, and a column for each driver. The trend comes last."""
        own = [values[quarter - self._lag].values if self._columns else () for quarter in quarters]
        return np.array([[*row, *[at / 4] * self._has_trend] for at, row in zip(quarters, own, strict=True)])

    def _standardised(self, values: Floats) -> Floats:
        return np.column_stack([np.ones(len(values)), (values - self._mean) / self._spread])

    def _effects(self) -> tuple[DriverEffect, ...]:
        result = self._result
        table = np.column_stack([result.params, result.bse, result.conf_int(1 - _INTERVAL), result.pvalues])
        return tuple(
            DriverEffect(name, b, error, low, high, p, low > 0 or high < 0, size, b / size, error / size)
            for name, (b, error, low, high, p), size in zip(
                self._names, table[1:].tolist(), self._spread.tolist(), strict=True
            )
        )


def _regression(events: Floats, design: Floats) -> Any:
    """Intervals use Student's t, since the dispersion is estimated from few quarters."""
    # statsmodels is slow to import, and most runs have no drivers.
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    with warnings.catch_warnings():
        # Counts that the drivers fit exactly are no fault here.
        warnings.filterwarnings("ignore", "Perfect separation")
        return GLM(events, design, family=Poisson()).fit(scale="X2", use_t=True)


def _is_estimable(values: Floats, events: Floats) -> bool:
    spread = values.std(axis=0)
    if np.any(spread <= 1e-12 * np.abs(values).max(axis=0)) or np.count_nonzero(events) <= len(spread) + 1:
        return False
    return bool(np.linalg.cond((values - values.mean(axis=0)) / spread) < 1e6)


def _held_out_test(quarters: Sequence[int], events: Floats, design: Floats, most: int) -> HeldOutTest | None:
    cut = len(quarters) - min(most, len(quarters) // 3)
    if not _is_estimable(design[:cut, 1:], events[:cut]):
        return None
    forecasts, plain = _regression(events[:cut], design[:cut]).predict(design[cut:]), events[:cut].mean()
    errors = [float(np.sqrt(np.mean((events[cut:] - each) ** 2))) for each in (forecasts, plain)]
    rows = (
        HeldOutQuarter(quarter_name(quarter), int(count), float(forecast), float(plain))
        for quarter, count, forecast in zip(quarters[cut:], events[cut:], forecasts, strict=True)
    )
    return HeldOutTest(tuple(rows), errors[0], errors[1], errors[0] < errors[1])
