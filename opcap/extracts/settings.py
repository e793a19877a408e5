"""Settings for reading loss extracts."""

from typing import Any, Literal, get_args

from pydantic import Field, field_validator

from opcap.tables.settings import TableSettings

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


class ExtractSettings(TableSettings):
    """Which column of an extract holds what, and what its amounts and labels mean."""

    columns: dict[str, str] = Field(default_factory=dict)
    """The header that holds each field, where it is not recognised; an empty header leaves a field unread."""
    loss_sign: Literal["positive", "negative"] | None = None
    """The sign that losses carry in the extract; by default that of nearly all its amounts."""
    amount_unit: float = Field(default=1.0, gt=0)
    """What one unit in the extract is worth: 1000 for an extract in thousands."""
    business_lines: dict[str, str] = Field(default_factory=dict)
    """The bank's own business lines, each with the Basel line (name, COREP code or number) it belongs to."""
    event_types: dict[str, str] = Field(default_factory=dict)
    """The bank's own event types, each with the Basel type (name or number) it belongs to."""

    @field_validator("columns")
    @classmethod
    def _known_fields(cls, columns: dict[str, str]) -> dict[str, str]:
        for name in columns:
            if name not in FIELDS:
                raise ValueError(f'"{name}" is not a field. The fields are {", ".join(FIELDS)}')
        return columns

    @field_validator("business_lines", "event_types", mode="before")
    @classmethod
    def _numbers_as_text(cls, labels: Any) -> Any:
        if not isinstance(labels, dict):
            return labels
        return {str(own): str(basel) if isinstance(basel, int) else basel for own, basel in labels.items()}
