"""Settings of the extreme-value study."""

from typing import Annotated, Literal

from pydantic import Field

from opcap.core.section import Section
from opcap.fitting.pareto_estimators import Estimator

Block = Literal["month", "quarter", "half-year", "year"]


class TailSettings(Section):
    """The threshold, blocks and levels of the tail study."""

    above: float | None = Field(default=None, ge=0)
    """The threshold of the tail study, in adjusted money; chosen automatically when not set."""

    block: Block | None = None
    """The period of the block maxima; by default the shortest one that is rarely empty."""

    loss_levels: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = Field(
        default=(0.99, 0.999, 0.9999), min_length=1
    )
    """The levels at which quantiles of one loss are given."""

    horizon_years: float = Field(default=5, gt=0)
    """The number of years T that the point-process capital covers."""

    resamples: int = Field(default=200, ge=100, le=10_000)
    """The number of bootstrap samples behind each interval and test of the tail study."""

    estimator: Estimator = "mle"
    """The generalized Pareto estimator whose fit the diagnostic plots show."""
