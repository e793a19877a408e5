"""Settings that decide which events are modelled."""

import calendar
import datetime as dt
import re
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from opcap.core.section import Section
from opcap.extracts.settings import ExtractSettings
from opcap.prices.settings import PriceSettings


class ThresholdRule(Section):
    """The collection threshold of the events from one date on, of one line, or of one legal entity."""

    amount: float = Field(ge=0)
    """The threshold, in the reporting currency."""
    start: dt.date | None = Field(default=None, alias="from")
    """The first day on which it holds; of several that apply, the latest does."""
    business_line: str | None = None
    """The line that it holds for; by default all."""
    legal_entity: str | None = None
    """The legal entity that it holds for; by default all."""


class LossSettings(PriceSettings, ExtractSettings):
    """How extracts, prices and rates are read, and which events are modelled."""

    start: dt.date | None = Field(default=None, alias="from")
    """The first day of the window; by default the start of the first event's month."""
    as_of: dt.date | None = None
    """The window's last day, whose prices amounts are stated in; by default the last event's month end."""
    years: float = Field(default=10, gt=0, le=200)
    """The most years that the window reaches back, unless `from` is given."""
    threshold: float | None = Field(default=None, ge=0)
    """The collection threshold, below which losses were never recorded; by default where they begin."""
    unstated_threshold: Literal["edge", "smallest"] = "edge"
    """Without a threshold: the edge where the losses begin in earnest, or the very smallest loss."""
    thresholds: tuple[ThresholdRule, ...] = ()
    """Collection thresholds by date, line or legal entity."""
    differing_thresholds: Literal["own", "highest"] = "own"
    """Where thresholds differ: condition each loss on its own, or use the highest for all."""
    exclude_credit_related: Literal["regulatory", "model", "both", "none"] = "regulatory"
    """What the events that the extract flags as credit-related are left out of."""
    posting_dates: Literal["own", "first"] = "own"
    """Whether a posting is dated and converted on its own date, or on its event's first (for replays)."""

    @field_validator("start", "as_of", mode="before")
    @classmethod
    def _year_or_month(cls, value: Any, info: ValidationInfo) -> Any:
        """2020 and 2020-06 mean the first day for `from` and the last for `as_of`."""
        if re.fullmatch(r"\d{8}", str(value)):
            return dt.date.fromisoformat(str(value))
        if not (match := re.fullmatch(r"(\d{4})(?:-(\d\d?))?", str(value))):
            return value
        year = int(match[1])
        if info.field_name == "start":
            return dt.date(year, int(match[2] or 1), 1)
        month = int(match[2] or 12)
        return dt.date(year, month, calendar.monthrange(year, month)[1])

    @model_validator(mode="after")
    def _window_in_order(self) -> Self:
        for day in (self.start, self.as_of):
            if day and not 1900 <= day.year <= 2200:
                raise ValueError(f"{day} is not between the years 1900 and 2200")
        if self.start and self.as_of and self.start > self.as_of:
            raise ValueError(f"the window starts ({self.start}) after its as-of date ({self.as_of})")
        return self
