"""Settings of the measures and their allocation."""

from typing import Literal

from pydantic import Field

from opcap.core.section import Section

Rating = Literal["BBB", "A", "AA", "AAA"]
Dependence = Literal["independent", "gaussian", "student-t"]
RATING_LEVELS: dict[Rating, float] = {"BBB": 0.9975, "A": 0.999, "AA": 0.9995, "AAA": 0.9997}


class MeasureSettings(Section):
    """Which measures are taken of the yearly loss, and by which engine."""

    engine: Literal["fft", "panjer", "monte-carlo", "single-loss"] = "fft"
    """The engine that gives the figures of record; the others check it."""
    simulations: int = Field(default=1_000_000, ge=1_000, le=100_000_000)
    """The number of simulated years."""
    sampling: Literal["fast", "variance-reduced", "every-loss"] = "fast"
    """How years are simulated: "fast", "variance-reduced" (more precise) or "every-loss" (slow)."""
    confidence: float = Field(default=0.999, ge=0.5, le=0.99999)
    """The level of the capital at risk, unless a rating is set."""
    rating: Rating | None = None
    """A target rating, which sets the level: BBB 99.75%, A 99.9%, AA 99.95%, AAA 99.97%."""
    appetite_level: float = Field(default=0.95, gt=0, le=0.99999)
    """The level of the risk appetite."""
    total_assets: float | None = Field(default=None, gt=0)
    """The bank's total assets in the reporting currency; capital above 3% of them is flagged."""

    @property
    def level(self) -> float:
        """The level of the capital at risk."""
        return RATING_LEVELS[self.rating] if self.rating else self.confidence


class CapitalSettings(Section):
    """Which figure is the capital, and how it is shared among the cells."""

    figure: Literal["top-down", "sum", "diversified"] = "top-down"
    """The figure of record: "top-down" (one model), the "sum" of the cells, or their "diversified" total."""
    allocation: Literal["contribution", "top-down", "stand-alone", "euler"] | None = None
    """The sharing: "contribution", "top-down", "stand-alone" or "euler". The default follows `figure`."""
    share_unexpected_loss: bool = False
    """Share the unexpected loss directly, and take a cell's capital as that plus its expected loss."""
    copula: Dependence = "student-t"
    """The dependence between cells behind the diversified figure and the Euler contributions."""
    degrees_of_freedom: float = Field(default=4.0, ge=1, le=200)
    """The fewer the Student-t copula has, the more often cells have their worst years together."""
    correlation: float | None = Field(default=None, ge=0, le=1)
    """One correlation for every pair of cells; by default it is estimated from period totals."""
    correlation_period: Literal["week", "month", "quarter", "half-year", "year"] = "month"
    """The period whose totals the correlation is estimated from."""
    measure: Literal["capital_at_risk", "unexpected_loss"] = "capital_at_risk"
    """The measure to lead with; a bank that provisions its expected loss may choose "unexpected_loss"."""
    mitigation_budget: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    """An amount in the reporting currency, to be shared among the cells by their expected loss."""
