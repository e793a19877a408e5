"""What the bank's own losses give to the steps that follow: the model, and the losses to hold experts to."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from opcap.capital.bank import BankModel
from opcap.capital.correlation import Correlation, cell_correlation, with_cells
from opcap.capital.settings import CapitalSettings
from opcap.core.notes import Note
from opcap.core.sample import DAYS_PER_YEAR, Cell, LossSample
from opcap.core.scope import Scope
from opcap.fitting.hazards.curves import membership_of
from opcap.losses.samples import Samples


@dataclass(frozen=True, eq=False)
class InternalData:
    bank: BankModel
    #: The modelled losses, in order of date. What-if may have changed them from those of `samples`.
    sample: LossSample
    samples: Samples
    #: Under a frozen model: its cells, and their correlation.
    frozen_dependence: tuple[Sequence[Cell], Correlation] | None = None

    @property
    def currency(self) -> str | None:
        return self.samples.book.currency

    @property
    def events(self) -> Mapping[Scope, float]:
        """The number of losses in each part that has any."""
        membership = membership_of(self.sample)
        return {
            part: count
            for part, count in zip(membership.parts, membership.counts.tolist(), strict=True)
            if count
        }

    @property
    def years(self) -> float:
        """The length of the window: whole for a window of whole years, with or without leap days."""
        start, after = self.sample.start, self.sample.end + dt.timedelta(1)
        months = 12 * (after.year - start.year) + after.month - start.month
        return months / 12 + (after.day - start.day) / DAYS_PER_YEAR

    def losses_in(self, scope: Scope) -> LossSample:
        """The losses that lie mostly in the scope."""
        return self.sample.take(membership_of(self.sample).within(scope) >= 0.5)

    def cell_sample(self, cell: Cell) -> LossSample:
        """It is empty for a cell whose losses all come from scenarios or judgement."""
        return self.samples.cells.get(cell) or replace(
            self.sample.take(np.zeros(0, np.intp)), thresholds=None
        )

    def dependence(self, cells: Sequence[Cell], settings: CapitalSettings) -> tuple[Correlation, list[Note]]:
        """The correlation of these cells, with its notes. One without losses has the mean correlation."""
        if self.frozen_dependence:
            return with_cells(self.frozen_dependence[1], self.frozen_dependence[0], cells), []
        known = sorted(self.samples.cells)
        found, notes = cell_correlation([self.samples.cells[cell] for cell in known], settings)
        return found if known == list(cells) else with_cells(found, known, cells), notes
