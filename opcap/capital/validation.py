"""Checks of the measures against the losses themselves and against the size of the bank."""

import math
from dataclasses import dataclass

import numpy as np

from opcap.aggregate.model import Model
from opcap.capital.measures import Measures
from opcap.core.notes import Note
from opcap.frequency.empirical import EmpiricalCounts

REASONABLE_SHARE_OF_ASSETS = 0.03
_NAMES = {
    "capital_at_risk": "capital at risk",
    "risk_appetite": "risk appetite",
    "expected_loss": "expected loss",
    "expected_shortfall": "expected shortfall",
}
#: Differences under this share of a measure are numerical.
_NUMERICAL = 1e-3


@dataclass(frozen=True)
class EmpiricalBenchmark:
    """A measure from the fitted model, and from the empirical severity and counts."""

    measure: str
    parametric: float
    empirical: float
    #: How far the parametric figure may lie below the empirical one.
    allowance: float
    passed: bool


def compare_with_empirical(
    parametric: Measures, empirical: Measures, model: Model
) -> tuple[EmpiricalBenchmark, ...]:
    """The mean may be lower by two standard errors; the others only by as much as the mean then is."""
    mean_allowance = 2 * _mean_standard_error(model)
    shift = min(max(empirical.expected_loss - parametric.expected_loss, 0.0), mean_allowance)
    twins = []
    for measure in _NAMES:
        fitted, seen = getattr(parametric, measure), getattr(empirical, measure)
        numerical = _NUMERICAL * seen + (parametric.capital_error if measure == "capital_at_risk" else 0.0)
        allowance = numerical + (mean_allowance if measure == "expected_loss" else shift)
        twins.append(EmpiricalBenchmark(measure, fitted, seen, allowance, fitted >= seen - allowance))
    return tuple(twins)


def benchmark_notes(twins: tuple[EmpiricalBenchmark, ...]) -> list[Note]:
    lower = [
        f"{_NAMES[twin.measure]} by {1 - twin.parametric / twin.empirical:.1%}"
        for twin in twins
        if not twin.passed
    ]
    if not lower:
        return []
    text = (
        f"The fitted model gives less than the observed losses do when resampled: {', '.join(lower)}. "
        "Its tail may be too light, or one loss may dominate the history; look at the tail plots."
    )
    return [Note("below_empirical", text)]


def size_notes(measures: Measures, total_assets: float | None) -> list[Note]:
    """What makes a figure of record unreasonable on its face."""
    notes = []
    if total_assets and measures.capital_at_risk > REASONABLE_SHARE_OF_ASSETS * total_assets:
        text = (
            f"The capital is {measures.capital_at_risk / total_assets:.1%} of total assets; above "
            f"{REASONABLE_SHARE_OF_ASSETS:.0%} it is unreasonable. Check the tail fit, consider "
            "maximum_loss, and check that total_assets is in the unit of the losses."
        )
        notes.append(Note("capital_above_assets_limit", text, "major"))
    if measures.unexpected_loss < 0:
        text = (
            "The expected loss is above the capital, so the unexpected loss is negative: most of the mean "
            "comes from years rarer than the confidence level. Raise that level, or set maximum_loss."
        )
        notes.append(Note("mean_above_capital", text, "major"))
    return notes


def _mean_standard_error(empirical: Model) -> float:
    """Of the yearly mean, from the spread of the amounts: both models have the same mean count."""
    amounts, shares = empirical.severity.atoms()
    frequency = empirical.frequency
    events = sum(frequency.counts) if isinstance(frequency, EmpiricalCounts) else len(amounts)
    variance = float(np.sum(shares * (amounts - np.sum(shares * amounts)) ** 2))
    return frequency.yearly_mean * math.sqrt(variance / max(events, 1))
