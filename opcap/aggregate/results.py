"""What an engine returns."""

from dataclasses import dataclass, field
from typing import Literal

from opcap.core.arrays import Floats
from opcap.core.jsonable import NOT_IN_JSON
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr

Engine = Literal["fft", "panjer", "monte-carlo", "single-loss"]
Sampling = Literal["fast", "variance-reduced", "every-loss"]


@dataclass(frozen=True)
class Quantile:
    """A quantile of the yearly loss.

    `error` is a cautious estimate of the grid error for FFT and Panjer, half the 95% interval for
    simulation, and the distance from the FFT figure for the single-loss approximation.
    """

    level: float
    value: float
    error: float
    #: The mean of the worst 1 − level of years; infinite when the mean loss is.
    expected_shortfall: float
    #: Simulation only: the 95% interval.
    interval: tuple[float, float] | None = None
    #: Single-loss only: `value` plus the expected loss, where that exists.
    with_mean: float | None = None


@dataclass(frozen=True, eq=False)
class YearlyLoss(ShortRepr):
    """The distribution of a year's total loss by one engine, at the levels that were asked for."""

    engine: Engine
    seconds: float
    #: The model's exact mean, whatever the engine; it may be infinite.
    expected_loss: float
    quantiles: tuple[Quantile, ...]
    notes: tuple[Note, ...] = ()
    simulations: int | None = None
    #: The simulated years, in the order drawn.
    totals: Floats | None = field(default=None, metadata=NOT_IN_JSON, repr=False)

    def at(self, level: float) -> Quantile:
        """The quantile at one of the levels that were asked for; any other raises KeyError."""
        return {each.level: each for each in self.quantiles}[level]
