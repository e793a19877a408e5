"""The limits of the gates. They change no figure."""

from typing import Annotated

from pydantic import Field

from opcap.core.section import Section

Share = Annotated[float, Field(ge=0, le=1)]


class GateLimits(Section):
    """The limits at which the four gates stop a run or warn."""

    max_unreadable_rows: Share = 0.02
    """Stop when more than this share of the rows cannot be read."""
    max_unreadable_money: Share = 0.01
    """Stop when more than this share of the money is in rows that cannot be read."""
    min_events: int = Field(25, ge=2)
    """Stop when fewer events than this are left to model."""
    min_years: float = Field(5, ge=0)
    """Warn when the window is shorter than this many years."""
    max_data_change: float = Field(0.25, gt=0)
    """Warn when the yearly number or total of losses differs from the last run's by more than this share."""
    min_snapshot: Share = 0.7
    """Stop when a new snapshot has less than this share of the accepted history's rows."""
    allow_gaps: bool = False
    """Accept an increment that leaves out whole months in which losses were to be expected."""
    max_engine_gap: float = Field(0.001, ge=0)
    """Stop when two engines differ by more than their errors allow, and by more than this share."""
    max_capital_change: float = Field(0.25, gt=0)
    """Warn when the capital differs from the last run's by more than this share."""
