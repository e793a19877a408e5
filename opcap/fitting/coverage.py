"""The count of losses when their collection thresholds differ, matched to a fitted severity."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from opcap.core.arrays import Floats
from opcap.core.errors import FitError
from opcap.core.formatting import count, exact, percent, stated
from opcap.core.notes import Note
from opcap.core.sample import LossSample
from opcap.frequency.base import Frequency
from opcap.severity.base import Severity

#: The reader is warned when the estimate of the unrecorded losses is less sure than this, or they are more
#: than this share of all.
_UNSURE, _MOSTLY_UNSEEN = 0.15, 0.5


@dataclass(frozen=True, eq=False)
class Coverage:
    """The distinct collection thresholds, ascending, and the losses a year recorded under each."""

    thresholds: Floats
    yearly_counts: Floats

    @classmethod
    def of(cls, sample: LossSample) -> Self | None:
        """None when all losses have the same threshold."""
        if sample.thresholds is None:
            return None
        thresholds, counts = np.unique(sample.thresholds, return_counts=True)
        return cls(thresholds, counts / sample.years)

    def yearly_count(self, severity: Severity) -> float:
        """Of all losses above the lowest threshold: one recorded above a threshold t stands for 1/S(t)."""
        reaching = np.append(1.0, severity.sf(np.nextafter(self.thresholds[1:], 0)))
        if not reaching.min() > 1e-12:
            raise FitError("The severity gives next to no chance of a loss above the highest threshold.")
        return float(np.sum(self.yearly_counts / reaching))


def matched(frequency: Frequency, severity: Severity, coverage: Coverage | None) -> Frequency:
    """The frequency, scaled so that with this severity it explains the losses that were recorded."""
    if coverage is None or not frequency.yearly_mean:
        return frequency
    return frequency.scaled(coverage.yearly_count(severity) / frequency.yearly_mean)


def coverage_notes(sample: LossSample, severity: Severity) -> list[Note]:
    """Says above which threshold the model stands, and how much of it is estimated and not seen."""
    if (coverage := Coverage.of(sample)) is None:
        return []
    lowest, highest = exact(sample.collection_threshold), exact(sample.highest_threshold)
    whole, recorded = coverage.yearly_count(severity), len(sample) / sample.years
    text = (
        f"The collection thresholds run from {lowest} to {highest}, and each loss is conditioned on its own. "
        f"The count and the capital cover all losses of {lowest} or more: {count(whole)} a year, of which "
        f"{count(recorded)} were recorded. The tests of the counts use the losses of {highest} or more, "
        "which were always collected."
    )
    notes = [Note("own_thresholds", text, "info")]
    error = sample.product_limit.error
    if error > _UNSURE or recorded < (1 - _MOSTLY_UNSEEN) * whole:
        unseen = sample.yearly_total(sample.amounts > 0) - float(sample.amounts.sum()) / sample.years
        text = (
            f"{percent(1 - recorded / whole)} of the modelled losses were never recorded, which leaves the "
            f"count a standard error of {percent(error)}. They add about "
            f"{stated(unseen)} a year, if the size of a loss does not depend on the "
            f"threshold in force. To model only those of {highest} or more, set differing_thresholds = "
            '"highest".'
        )
        notes.append(Note("unrecorded_losses_unsure", text))
    return notes
