"""Settings of the study of how sure the capital is."""

from pydantic import Field

from opcap.core.section import Section


class UncertaintySettings(Section):
    """The interval on the capital and the backtest."""

    refits: int = Field(default=200, ge=200, le=100_000)
    """The number of bootstrap refits behind the interval on the capital."""
    confidence: float = Field(default=0.9, ge=0.5, le=0.99)
    """The probability with which the interval should cover the true capital."""
    backtest_years: int = Field(default=5, ge=0, le=50)
    """At most this many of the latest years are forecast from the years before them; 0 skips the backtest."""
