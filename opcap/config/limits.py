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
    max_events_cut_off: int = Field(2, ge=0)
    """Stop when a new snapshot ends so early that more events than this would be lost."""
    max_unit_factor: float = Field(10, gt=1)
    """Stop when a group of new or revised amounts is this many times larger or smaller than it should be."""
    max_repeated: float = Field(0.5, gt=0)
    """Stop when this share of the events added to a month repeat others under new ids; above 1, never."""
    min_restated: Share = 0.6
    """Warn when an increment brings back this share of a period's events, and leaves the others out."""
    max_loss_over_largest: float = Field(2, ge=1)
    """Name a loss on the first screen, and notify, when it is this many times the last run's largest."""
    allow_gaps: bool = False
    """Accept an increment that leaves out whole months in which losses were to be expected."""
    max_engine_gap: float = Field(0.001, ge=0)
    """Stop when two engines differ by more than their errors allow, and by more than this share."""
    max_capital_change: float = Field(0.25, gt=0)
    """Warn when the capital differs from the last run's by more than this share."""
