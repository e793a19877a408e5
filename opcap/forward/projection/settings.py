"""Settings of the projections, the reverse stress and the limits."""

from typing import Annotated

from pydantic import Field

from opcap.core.section import Section

_Level = Annotated[float, Field(ge=0.001, le=0.99999)]


class ProjectionSettings(Section):
    """Projections along the paths of `plan` and `drivers`, their floors, reverse stress and limits."""

    quarters: int = Field(default=12, ge=1, le=40)
    """The number of quarters to project."""
    levels: tuple[_Level, ...] = Field(default=(0.5, 0.9), min_length=1, max_length=6)
    """The percentiles that the tables show beside the mean."""
    conduct: tuple[str, ...] = ("Clients, products and business practices",)
    """The event types that count as conduct losses."""
    trend: bool = False
    """Estimate a trend in the number of losses, as one more driver, and carry it on under every path."""
    driver_lag: int = Field(default=0, ge=0, le=8)
    """The number of quarters by which the losses follow their drivers."""
    held_out_quarters: int = Field(default=8, ge=1)
    """The last quarters of the history, which a fit to the others must forecast; at most a third of all."""
    floor_years: int = Field(default=5, ge=1, le=50)
    """The floors rest on the mean yearly loss of this many past years."""
    baseline_floor: float = Field(default=1.0, ge=0)
    """The baseline's floor is that mean, times the years projected, times this."""
    conduct_floor: float = Field(default=2.0, ge=0)
    """The same multiplier for conduct losses under every other path."""
    other_floor: float = Field(default=1.5, ge=0)
    """The same multiplier for other losses under every other path."""
    baseline_level: _Level = 0.5
    """The percentile of the baseline that is held against its floor."""
    adverse_level: _Level = 0.9
    """The percentile of every other path that is held against its floor."""
    reverse: float | None = Field(default=None, gt=0)
    """An amount for a reverse stress in every run: what it takes for the capital to reach it."""
    limit_level: _Level | None = None
    """A suggested limit is this percentile of the part's own yearly loss; by default `appetite_level`."""


def level_key(level: float) -> str:
    """A percentile's name in JSON: "median", "p90" or "p99_5"."""
    return "median" if level == 0.5 else f"p{100 * level:.10g}".replace(".", "_")
