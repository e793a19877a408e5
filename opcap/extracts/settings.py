"""Settings for reading loss extracts."""

import re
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
    "legal_entity",
    "description",
    "status",
    "loss_type",
    "near_miss",
    "credit_related",
    "threshold",
    "posting_kind",
    "debit",
    "credit",
    "side",
    "recovery_date",
    "insurance_date",
    "provision_date",
    "original_amount",
    "month",
    "day",
]
FIELDS: tuple[str, ...] = get_args(FieldName)
#: Fields that a row may have several of: recovery, recovery_2, recovery_3 and so on.
NUMBERED_FIELDS = ("amount", "recovery", "insurance_recovery", "recovery_date", "insurance_date")


class ExtractSettings(TableSettings):
    """Which column of an extract holds what, and what its amounts and labels mean."""

    extracts: Literal["snapshots", "increments"] = "snapshots"
    """Whether each inbox extract is the whole history, or is merged into it by event id."""
    increment_rows: Literal["whole_events", "new_postings"] = "whole_events"
    """Whether an increment replaces all postings of each event that it names, or adds postings to them."""
    columns: dict[str, str] = Field(default_factory=dict)
    """The header that holds each field, where it is not recognised; an empty header leaves a field unread."""
    loss_sign: Literal["positive", "negative"] | None = None
    """The sign that losses carry in the extract; by default that of nearly all its amounts."""
    amount_unit: float = Field(default=1.0, gt=0)
    """What one unit in the extract is worth, such as 1000. Unless it is set, the history's applies."""
    business_lines: dict[str, str] = Field(default_factory=dict)
    """The bank's own business lines, each with the Basel line (name, COREP code or number) it belongs to."""
    event_types: dict[str, str] = Field(default_factory=dict)
    """The bank's own event types, each with the Basel type (name or number) it belongs to."""
    where: tuple[str, ...] = ()
    """Conditions that a row must all meet to be read, such as "Entity=Bank A,Bank B" or "Status!=Draft"."""
    loss_types: tuple[Literal["A", "B", "C"], ...] = Field(default=("A",), min_length=1)
    """The Colombian loss types that count: A reaches the income statement, B does not, and C is no loss."""
    repeated_amounts: Literal["once", "sum"] | None = None
    """Whether an amount repeated on an event's rows counts once or is summed; by default the rows tell."""
    net_of_insurance: bool | None = None
    """Whether the amount is after insurance, where the file cannot say; by default if it is called net."""
    provisions: Literal["included", "separate"] | None = None
    """Whether a provision is included in the loss on its row or adds to it; by default the amounts tell."""

    @field_validator("where", mode="before")
    @classmethod
    def _one_or_several(cls, conditions: Any) -> Any:
        if isinstance(conditions, dict):
            listed = {name: one if isinstance(one, list) else [one] for name, one in conditions.items()}
            return [f"{name}={','.join(map(str, values))}" for name, values in listed.items()]
        return (conditions,) if isinstance(conditions, str) else conditions

    @field_validator("where")
    @classmethod
    def _well_formed(cls, conditions: tuple[str, ...]) -> tuple[str, ...]:
        for condition in conditions:
            if "=" not in condition or not condition.partition("=")[0].strip(" !"):
                raise ValueError(f'"{condition}" is not of the form HEADER=A,B or HEADER!=A')
        return conditions

    @field_validator("columns")
    @classmethod
    def _known_fields(cls, columns: dict[str, str]) -> dict[str, str]:
        for name in columns:
            if name not in FIELDS and not re.fullmatch(rf"({'|'.join(NUMBERED_FIELDS)})_[2-9]", name):
                raise ValueError(f'"{name}" is not a field. The fields are {", ".join(FIELDS)}')
        return columns

    @field_validator("business_lines", "event_types", mode="before")
    @classmethod
    def _numbers_as_text(cls, labels: Any) -> Any:
        if not isinstance(labels, dict):
            return labels
        return {str(own): str(basel) if isinstance(basel, int) else basel for own, basel in labels.items()}


def stated_unit(settings: ExtractSettings) -> float | None:
    """`amount_unit` if it was set, even to 1. Only then does it replace the unit of a stored reading."""
    return settings.amount_unit if "amount_unit" in settings.model_fields_set else None
