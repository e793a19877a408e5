"""The files and options of the regulatory formulas."""

import datetime as dt
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from opcap.core.section import Section


class RegulatorySettings(Section):
    """The files behind the Basel formulas, and the options that the rules leave open."""

    income: Path | None = None
    """The file of year, business_line, gross_income and optionally loans, for the three Basel II formulas."""
    indicator: Path | None = None
    """The file of Basel III business indicator items, one row a year."""
    exposures: Path | None = None
    """The file of exposure, probability, loss given event and gamma by cell, for internal measurement."""
    scorecard: Path | None = None
    """The file of questionnaire scores and weights by business line."""
    year: int | None = Field(default=None, ge=1900, le=2200)
    """The last of the three years that the formulas use; by default each file's latest."""
    unit: float = Field(default=1.0, gt=0)
    """What one unit in these files is worth: 1000000 for figures in millions."""
    offset_negative_lines: bool = True
    """Whether a line with negative income reduces the other lines' charges in that year."""
    pool_banking_lines: bool = False
    """In the alternative standardised approach, charge retail and commercial banking together at 15%."""
    pool_other_lines: bool = False
    """In the alternative standardised approach, charge the other six lines together at 18%."""
    regime: Literal["basel", "crr3"] = "basel"
    """Basel III as published, or the EU's CRR3, under which past losses do not change the capital."""
    ilm: Literal["losses", 1] = "losses"
    """Basel III's internal loss multiplier: from the losses, or 1 where the supervisor has set it so."""
    holidays: tuple[dt.date, ...] = ()
    """Days besides weekends that are no working days, for COREP's rapid recoveries."""
    per_euro: float | None = Field(default=None, gt=0)
    """Units of the reporting currency per euro, to convert Basel III's thresholds when it is not the euro."""
    loss_threshold: float = Field(default=20_000, ge=0)
    """The smallest event in Basel III's loss component, in euros; a supervisor may allow 100000."""
    observed_from: dt.date | None = None
    """The day from which losses were collected, for Basel III; by default the first event's month."""
    worst_score: float = 1.0
    """The scorecard's worst possible score, which raises a line's capital most."""
    best_score: float = 5.0
    """The scorecard's best possible score, which lowers a line's capital most."""
    largest_adjustment: float = Field(default=0.2, ge=0, le=1)
    """The share by which the worst score raises, and the best score lowers, a line's capital."""

    @model_validator(mode="after")
    def _scores_differ(self) -> Self:
        if self.worst_score == self.best_score:
            raise ValueError("worst_score and best_score must differ")
        return self
