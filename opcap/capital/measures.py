"""The measures of a yearly loss, and which of them is the figure of record."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from opcap.aggregate.results import Quantile, YearlyLoss
from opcap.capital.settings import CapitalSettings
from opcap.core.notes import Note


@dataclass(frozen=True)
class Measures:
    """The capital and the other figures that are read from the distribution of a year's loss.

    With an infinite mean, expected loss and shortfall are infinite and the unexpected loss is NaN.
    """

    capital_at_risk: float
    risk_appetite: float
    expected_loss: float
    unexpected_loss: float
    expected_shortfall: float
    risk_tolerance: float
    risk_capacity: float
    #: The numerical error of the capital.
    capital_error: float

    @classmethod
    def of(cls, capital: float, appetite: float, mean: float, shortfall: float, error: float) -> Self:
        unexpected = capital - mean if math.isfinite(mean) else math.nan
        return cls(capital, appetite, mean, unexpected, shortfall, capital - appetite, capital, error)

    @classmethod
    def by_name(cls, figure: Callable[[str], float], error: float) -> Self:
        """From a function that gives the capital, appetite, expected loss and shortfall by name."""
        capital, appetite = figure("capital_at_risk"), figure("risk_appetite")
        return cls.of(capital, appetite, figure("expected_loss"), figure("expected_shortfall"), error)

    @classmethod
    def from_loss(cls, loss: YearlyLoss, level: float, appetite_level: float) -> Self:
        capital, appetite = loss.at(level), loss.at(appetite_level)
        lift = figure_of(capital) - capital.value
        # The single-loss error is a distance from a figure that lies above it, which the mean shortens.
        error = abs(capital.error - lift)
        shortfall = capital.expected_shortfall + lift
        return cls.of(figure_of(capital), figure_of(appetite), loss.expected_loss, shortfall, error)


def figure_of(quantile: Quantile) -> float:
    """The figure to hold capital against: the single-loss approximation takes its form with the mean."""
    return quantile.value if quantile.with_mean is None else quantile.with_mean


def measure_of_record(measures: Measures, settings: CapitalSettings) -> str:
    """The unexpected loss if the settings ask for it and it is above zero; otherwise the capital at risk."""
    return settings.measure if measures.unexpected_loss > 0 else "capital_at_risk"


def record_notes(measures: Measures, settings: CapitalSettings) -> list[Note]:
    if measure_of_record(measures, settings) == settings.measure:
        return []
    mean = "exceeds the capital at risk" if math.isfinite(measures.expected_loss) else "is infinite"
    text = (
        f"The settings make the unexpected loss the figure of record, but the model’s mean loss {mean}, so "
        "the capital at risk stands in its place. Setting maximum_loss bounds the mean."
    )
    return [Note("no_unexpected_loss_of_record", text, "major")]
