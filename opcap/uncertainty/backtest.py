"""Forecasts made from earlier years alone, against what each later year and quarter brought."""

import datetime as dt
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from opcap.aggregate import yearly_loss
from opcap.aggregate.model import Model
from opcap.aggregate.refinement import chance_of_no_loss
from opcap.core.arrays import DAY, MONTH
from opcap.core.errors import OpcapError
from opcap.core.formatting import stated
from opcap.core.reprs import ShortRepr
from opcap.core.sample import LossSample
from opcap.fitting.methods import fit_by_method
from opcap.fitting.model_fit import FEWEST_TO_FIT
from opcap.fitting.refitting import refit
from opcap.fitting.settings import FitSettings, Method
from opcap.frequency.periods import PERIODS_PER_YEAR
from opcap.uncertainty.valuation import Valuation

_FEWEST_YEARS = 1.99
_SCORES = np.linspace(-3.75, 3.75, 31)
#: A forecast's band runs between these levels.
BAND = (0.05, 0.95)


@dataclass(frozen=True)
class Forecast:
    """One year or quarter. The amounts are quantiles of its total, as forecast before its year began."""

    period: str
    events: int
    expected_events: float
    actual: float
    low: float
    median: float
    high: float
    #: The forecast at the capital's level.
    capital: float
    #: The forecast probability of a total below the actual one, kept between 0.0001 and 0.9999.
    percentile: float

    @property
    def is_in_band(self) -> bool:
        return self.low <= self.actual <= self.high


@dataclass(frozen=True)
class Backtest(ShortRepr):
    years: tuple[Forecast, ...]
    quarters: tuple[Forecast, ...]
    #: The severity chosen on the losses before the first forecast year; None when there is no forecast.
    severity: str | None
    #: The chance that a right model leaves at least this many quarters, or else years, outside their bands.
    p_value: float | None
    #: The outcome and its limits, in plain sentences.
    text: str


def run_backtest(
    sample: LossSample,
    settings: FitSettings,
    most_years: int,
    *,
    level: float,
    seed: int,
    method: Method = "cascade",
    valuation: Valuation | None = None,
) -> Backtest:
    """Refits the model before each forecast year. The cascade chooses its families once, before the first.

    With `valuation`, a year's capital is the figure of record that the earlier years would have given.
    """
    # Only recorded losses can be compared with recorded totals.
    settings = settings.by_method(method).model_copy(update={"ground_up": False})
    whole, sample = sample, sample.always_collected()
    years: list[Forecast] = []
    quarters: list[Forecast] = []
    first, problems = None, []
    for year in _forecast_years(sample, most_years):
        earlier = _before(sample, year)
        try:
            first = first or fit_by_method(earlier, settings, level=level, seed=seed, is_detailed=False)
            model = refit(first.model, earlier, settings) if len(earlier) > first.events else first.model
            if sample.end >= dt.date(year, 12, 31):
                years += _forecasts(model, sample, level, {str(year): (np.datetime64(str(year), "M"), 12)})
                years[-1] = (
                    replace(years[-1], capital=valuation.of(model, earlier)) if valuation else years[-1]
                )
            quarters += _quarter_forecasts(model, sample, level, year)
        except OpcapError as error:
            problems.append(f" {year} could not be forecast: {error}")
    judged = quarters or years
    outside = sum(not forecast.is_in_band for forecast in judged)
    p_value = float(special.bdtrc(outside - 1, len(judged), 1 - BAND[1] + BAND[0])) if judged else None
    text = _summary(years, quarters, level, most_years) + "".join(problems)
    if judged and whole is not sample:
        highest = stated(whole.highest_threshold)
        text += f" It counts the losses of {highest} or more, which were always collected."
    return Backtest(
        tuple(years), tuple(quarters), first.severity.name if first and judged else None, p_value, text
    )


def _forecast_years(sample: LossSample, most: int) -> list[int]:
    """The latest calendar years with enough history before them and at least a quarter inside the window."""
    ends = (12, 31) if _is_yearly(sample) else (3, 31)
    possible = [
        year
        for year in range(sample.start.year + 1, sample.end.year + 1)
        if (dt.date(year, 1, 1) - sample.start).days >= _FEWEST_YEARS * 365
        and dt.date(year, *ends) <= sample.end
        and np.count_nonzero(sample.dates < np.datetime64(f"{year}-01-01")) >= FEWEST_TO_FIT
    ]
    return possible[max(len(possible) - most, 0) :]


def _is_yearly(sample: LossSample) -> bool:
    return PERIODS_PER_YEAR[sample.date_resolution] < 4


def _before(sample: LossSample, year: int) -> LossSample:
    earlier = sample.take(sample.dates < np.datetime64(f"{year}-01-01"))
    return replace(earlier, end=dt.date(year - 1, 12, 31))


def _quarter_forecasts(model: Model, sample: LossSample, level: float, year: int) -> list[Forecast]:
    starts = np.datetime64(str(year), "M") + np.arange(0, 12, 3) * MONTH
    periods = {
        f"{year} Q{number}": (start, 3)
        for number, start in enumerate(starts, 1)
        if start + 3 * MONTH <= np.datetime64(sample.end) + DAY
    }
    if _is_yearly(sample):
        return []
    frequency = replace(model.frequency, periods_per_year=model.frequency.periods_per_year / 4)
    return _forecasts(Model(frequency, model.severity), sample, level, periods)


def _forecasts(
    model: Model, sample: LossSample, level: float, periods: dict[str, tuple[np.datetime64, int]]
) -> list[Forecast]:
    """Place each period, given by its first month and its length, in the model's distribution."""
    ladder = special.ndtr(_SCORES).tolist()
    total = yearly_loss(model, [*ladder, *BAND, 0.5, level], tolerance=1e-2)
    amounts = np.maximum.accumulate([total.at(step).value for step in ladder])
    low, median, high, capital = (total.at(step).value for step in (BAND[0], 0.5, BAND[1], level))
    forecasts = []
    for name, (start, months) in periods.items():
        inside = (sample.dates >= start) & (sample.dates < start + months * MONTH)
        actual = math.fsum(sample.amounts[inside].tolist())
        below = special.ndtr(
            np.interp(
                np.arcsinh(actual / (high or 1) * 100), np.arcsinh(amounts / (high or 1) * 100), _SCORES
            )
        )
        # An empty period ties with every other empty one, so it stands in the middle of them.
        percentile = float(np.clip(below if actual else chance_of_no_loss(model) / 2, 1e-4, 1 - 1e-4))
        expected = model.frequency.yearly_mean
        forecasts.append(
            Forecast(name, int(inside.sum()), expected, actual, low, median, high, capital, percentile)
        )
    return forecasts


def _summary(years: list[Forecast], quarters: list[Forecast], level: float, most_years: int) -> str:
    if not most_years:
        return "There is no backtest, as backtest_years is 0."
    if not years and not quarters:
        return (
            f"There is no backtest: it needs two years and {FEWEST_TO_FIT} losses before the start of a "
            "calendar year, and a later period to forecast."
        )
    counts = [
        f"{sum(each.is_in_band for each in own)} of {len(own)} {kind}{'s' * (len(own) > 1)}"
        for kind, own in (("year", years), ("quarter", quarters))
        if own
    ]
    return (
        f"Forecast from earlier years alone, {' and '.join(counts)} fell inside the 90% band. This checks "
        f"the middle of the distribution only. A few years cannot test a {100 * level:.10g}% quantile, "
        f"which a right model exceeds once in {1 / (1 - level):,.0f} years."
    )
