"""A book's modelled losses, taken out and sorted once for all the stages of a run."""

from dataclasses import dataclass
from functools import cached_property

from opcap.core.sample import Cell, LossSample, ascending
from opcap.losses.book import Book


@dataclass(frozen=True, eq=False)
class Samples:
    book: Book

    @cached_property
    def by_date(self) -> LossSample:
        return self.book.sample()

    @cached_property
    def by_amount(self) -> LossSample:
        """The same losses. A fit gives the same on either, but need not sort these."""
        return ascending(self.by_date)

    @cached_property
    def cells(self) -> dict[Cell, LossSample]:
        return self.book.cell_samples()
