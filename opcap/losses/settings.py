"""How extracts, prices and rates are read, and which events are modelled."""

import calendar
import datetime as dt
import re
from pathlib import Path
from typing import Any, Literal, Self, get_args

from pydantic import Field, ValidationInfo, field_validator, model_validator

from opcap.section import Section

FieldName = Literal[
    "event_id",
    "date",
    "occurrence_date",
    "detection_date",
    "amount",
    "gross_loss",
    "recovery",
    "insurance_recovery",
    "provision",
    "business_line",
    "sub_business_line",
    "event_type",
    "sub_event_type",
    "country",
    "currency",
    "weight",
]
FIELDS: tuple[str, ...] = get_args(FieldName)


class LossSettings(Section):
    columns: dict[str, str] = Field(default_factory=dict)
    """The header that holds each field, where it is not recognised; an empty header leaves a field unread."""
    sheet: str | None = None
    """The workbook sheet that holds the losses, by name or by number from 1; "*" reads all that do."""
    encoding: str | None = None
    """The code page of text files that are not Unicode, such as "cp1250"."""
    day_first: bool | None = None
    """Whether 03/04/2020 is 3 April; needed only when no date in the column settles it."""
    decimal_mark: Literal[".", ","] | None = None
    """The decimal mark of the amounts; needed only when no amount in the file settles it."""
    loss_sign: Literal["positive", "negative"] | None = None
    """The sign that losses carry in the extract; by default that of nearly all its amounts."""
    amount_unit: float = Field(default=1.0, gt=0)
    """What one unit in the extract is worth: 1000 for an extract in thousands."""
    business_lines: dict[str, str] = Field(default_factory=dict)
    """The bank's own business lines, each with the Basel line (name, COREP code or number) it belongs to."""
    event_types: dict[str, str] = Field(default_factory=dict)
    """The bank's own event types, each with the Basel type (name or number) it belongs to."""
    cpi: Path | None = None
    """The price index file; without one, amounts stay in the money of their day."""
    cpi_series: str | None = None
    """Words or codes that pick one series where the price file has several."""
    accept_price_jumps: bool = False
    """Take a jump in the price index as real, and not as a change of base."""
    fx: Path | None = None
    """The exchange-rate file: the ECB's history, or a table of date, currency and rate."""
    fx_base: str | None = None
    """The currency that the rates are quoted against, where the file does not say."""
    fx_quote: Literal["per_base", "in_base"] | None = None
    """Whether a rate is units of the currency per unit of the base, like the ECB's, or the reverse."""
    currency: str | None = None
    """The reporting currency, as a three-letter code; by default that of most rows."""
    start: dt.date | None = Field(default=None, alias="from")
    """The first day of the window; by default the start of the first event's month."""
    as_of: dt.date | None = None
    """The window's last day, whose prices amounts are stated in; by default the last event's month end."""
    years: float = Field(default=10, gt=0, le=200)
    """The most years that the window reaches back, unless `from` is given."""
    threshold: float | None = Field(default=None, ge=0)
    """The collection threshold, below which losses were never recorded; by default the smallest loss."""

    @field_validator("columns")
    @classmethod
    def _known_fields(cls, columns: dict[str, str]) -> dict[str, str]:
        for name in columns:
            if name not in FIELDS:
                raise ValueError(f'"{name}" is not a field. The fields are {", ".join(FIELDS)}')
        return columns

    @field_validator("currency", "fx_base")
    @classmethod
    def _currency_code(cls, code: str | None) -> str | None:
        if code is not None and not re.fullmatch("[A-Za-z]{3}", code):
            raise ValueError(f'"{code}" is not a three-letter currency code such as EUR')
        return code and code.upper()

    @field_validator("sheet", "cpi_series", mode="before")
    @classmethod
    def _number_as_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, int) else value

    @field_validator("business_lines", "event_types", mode="before")
    @classmethod
    def _numbers_as_text(cls, labels: Any) -> Any:
        if not isinstance(labels, dict):
            return labels
        return {str(own): str(basel) if isinstance(basel, int) else basel for own, basel in labels.items()}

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
