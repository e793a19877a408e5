"""Settings of the forward-looking inputs."""

from typing import Literal, Self

from pydantic import Field, model_validator

from opcap.capital.settings import CapitalSettings, MeasureSettings
from opcap.core.section import Section
from opcap.fitting.settings import FitSettings


class ForwardSettings(Section):
    """How scenarios, external losses, control scores and insurance enter the capital."""

    rate: Literal["window", "recent"] = "window"
    """Take next year's number of losses from the whole window, or from the time since it last shifted."""
    gross_income: float | None = Field(default=None, gt=0)
    """The bank's own gross income, in the unit of `source_income`, to which external losses are scaled."""
    size_exponent: float = Field(default=0.23, ge=0, le=1)
    """An external loss is multiplied by (own income ÷ its source's) to this power; 0 turns that off."""
    external_threshold: float | None = Field(default=None, ge=0)
    """The amount from which external losses were collected; by default the smallest of them."""
    external_columns: dict[str, str] = Field(default_factory=dict)
    """As `columns`, for the file of external losses."""
    shape_spread: float = Field(default=0.15, ge=0, le=10)
    """The standard deviation of the tail shape between banks; the higher, the less external losses weigh."""
    worst_score: float = 1.0
    """The worst possible score of a cell's business environment and controls."""
    best_score: float = 5.0
    """The best possible score. A score halfway between the two changes nothing."""
    largest_frequency_change: float = Field(default=0.2, ge=0, lt=1)
    """The share by which the worst score raises, and the best lowers, a cell's number of losses."""
    largest_severity_change: float = Field(default=0.1, ge=0, lt=1)
    """The share by which the worst score raises, and the best lowers, the size of a cell's losses."""
    largest_relief: float = Field(default=0.2, ge=0, le=1)
    """Insurance lowers the capital by at most this share of it."""

    @model_validator(mode="after")
    def _scores_differ(self) -> Self:
        if self.worst_score == self.best_score:
            raise ValueError("worst_score and best_score must differ")
        return self


class FreezingSettings(Section):
    """When a run on a frozen model calls for its recalibration."""

    significance: float = Field(default=0.001, gt=0, le=0.5)
    """A test of the losses since the freeze fails when its p-value is below this."""
    largest_difference: float = Field(default=1.0, gt=0)
    """The frozen figure and that of a fresh fit may exceed one another by this share: 1 is double."""


class OutlookSettings(MeasureSettings, FitSettings):
    """All that the way from internal data to the figure of record depends on."""

    seed: int = Field(0, ge=0, lt=2**63)
    """Seeds every simulation and bootstrap: one seed gives one answer."""
    capital: CapitalSettings = CapitalSettings()
    forward: ForwardSettings = ForwardSettings()
    freezing: FreezingSettings = FreezingSettings()
