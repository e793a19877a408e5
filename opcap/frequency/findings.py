"""What the counts show beyond their distribution: dispersion, memory, trend, and uneven years."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.core.sample import Period
from opcap.frequency.base import Counts, Frequency

_NOTABLE_DISPERSION = 2.0
_SIGNIFICANCE = 0.01
_LEAST_PERIODS = 8


@dataclass(frozen=True)
class CountFindings(ShortRepr):
    """A figure is None when there are too few periods to give it."""

    periods: int
    mean: float
    variance_to_mean: float | None
    #: Between neighbouring periods, once the trend is removed.
    autocorrelation: float | None
    autocorrelation_p: float | None
    #: The straight-line change in a year, as a share of the mean count.
    trend_per_year: float | None
    trend_p: float | None
    #: Losses in each complete calendar year.
    yearly_counts: tuple[int, ...]
    #: The variance of those over the variance that the chosen model gives a year.
    yearly_variance_ratio: float | None
    yearly_variance_p: float | None


def study_counts(counts: Counts, yearly_counts: Counts, chosen: Frequency) -> CountFindings:
    mean = float(counts.mean()) if len(counts) else 0.0
    dispersion = float(counts.var(ddof=1)) / mean if len(counts) > 1 and mean else None
    memory = memory_p = trend = trend_p = ratio = ratio_p = None
    if len(counts) >= _LEAST_PERIODS and dispersion:
        memory, memory_p, slope, trend_p = _memory_and_trend(counts)
        trend = slope * chosen.periods_per_year / mean
    if len(yearly_counts) >= 3 and chosen.yearly_variance > 0:
        freedom = len(yearly_counts) - 1
        ratio = float(yearly_counts.var(ddof=1)) / chosen.yearly_variance
        ratio_p = float(special.chdtrc(freedom, freedom * ratio))
    years = tuple(yearly_counts.tolist())
    return CountFindings(
        len(counts), mean, dispersion, memory, memory_p, trend, trend_p, years, ratio, ratio_p
    )


def finding_notes(found: CountFindings, period: Period) -> list[Note]:
    notes = []
    if (found.variance_to_mean or 0) > _NOTABLE_DISPERSION:
        text = (
            f"Losses come in bursts: the variance of the count per {period} is "
            f"{found.variance_to_mean:,.1f} times its mean, where independent losses would give 1."
        )
        notes.append(Note("counts_overdispersed", text, "info"))
    if _is_significant(found.autocorrelation_p) and (found.autocorrelation or 0) > 0:
        text = (
            f"A busy {period} tends to follow a busy one (autocorrelation {found.autocorrelation:.2f}). "
            "The model takes periods as independent, so it understates how much years differ; "
            "a longer period allows for that."
        )
        notes.append(Note("counts_autocorrelated", text))
    if _is_significant(found.trend_p) and found.trend_per_year:
        verb, effect = ("rises", "under") if found.trend_per_year > 0 else ("falls", "over")
        text = (
            f"The number of losses {verb} by about {abs(found.trend_per_year):.1%} of its mean each year. "
            f"The model uses the mean over the window, so it may {effect}state next year's count; "
            "a shorter window follows the trend more closely."
        )
        notes.append(Note("count_trend", text))
    if _is_significant(found.yearly_variance_p):
        text = (
            f"Yearly counts vary more than the model allows: from {min(found.yearly_counts):,} to "
            f"{max(found.yearly_counts):,}, with {found.yearly_variance_ratio:,.1f} times its variance. "
            'The capital may be too low; period = "year" takes the spread from the years themselves.'
        )
        notes.append(Note("yearly_counts_vary", text))
    return notes


def _is_significant(p_value: float | None) -> bool:
    return p_value is not None and p_value < _SIGNIFICANCE


def _memory_and_trend(counts: Counts) -> tuple[float, float, float, float]:
    """Lag-one autocorrelation and least-squares slope, each with its p-value."""
    periods = len(counts)
    time = np.arange(periods) - (periods - 1) / 2
    slope = float(np.sum(time * counts) / np.sum(time**2))
    residuals = counts - counts.mean() - slope * time
    squares = float(np.sum(residuals**2))
    if squares < 1e-12:
        return 0.0, 1.0, slope, 0.0
    memory = float(np.sum(residuals[1:] * residuals[:-1])) / squares
    ljung_box = periods * (periods + 2) * memory**2 / (periods - 1)
    # Periods that resemble their neighbours carry less evidence of a trend than their number suggests.
    inflation = max((1 + memory) / (1 - memory), 1.0)
    error = math.sqrt(inflation * squares / (periods - 2) / np.sum(time**2))
    trend_p = 2 * special.stdtr(periods - 2, -abs(slope) / error)
    return memory, float(special.chdtrc(1, ljung_box)), slope, float(trend_p)
