"""Every setting, in one validated model."""

from typing import Literal

from pydantic import Field

from opcap.config.inputs import InputFiles
from opcap.config.limits import GateLimits
from opcap.config.service import ServiceSettings, SourceSettings
from opcap.forward.projection.settings import ProjectionSettings
from opcap.forward.settings import OutlookSettings
from opcap.losses.settings import LossSettings
from opcap.tail.settings import TailSettings
from opcap.uncertainty.settings import UncertaintySettings


class Settings(InputFiles, OutlookSettings, LossSettings):
    """The content of `opcap.toml`. It serves wherever one of the groups it inherits is asked for."""

    workers: int | None = Field(None, ge=1)
    """The number of processes for fits and simulations; by default one per core."""
    dask: str | None = Field(None, pattern=r"^(local|[a-z]+://.+|.+:\d+)$")
    """Run fits, bootstraps and simulations on Dask: "local", or a scheduler's address."""
    skip_studies: tuple[Literal["tail", "uncertainty", "collection_threshold", "dispersion"], ...] = ()
    """Slow studies to leave out of a trial: "tail", "uncertainty", "collection_threshold" or "dispersion"."""

    projection: ProjectionSettings = ProjectionSettings()
    uncertainty: UncertaintySettings = UncertaintySettings()
    tail: TailSettings = TailSettings()
    gates: GateLimits = GateLimits()
    service: ServiceSettings = ServiceSettings()
    source: SourceSettings = SourceSettings()
