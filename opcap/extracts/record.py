"""A reading: how one table of losses is read. It is stored with the extract, for later files to obey."""

from dataclasses import dataclass, field
from typing import Any, Literal

from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.tables.numbers import Mark


@dataclass(frozen=True)
class Reading(ShortRepr):
    """All that was decided about a table's layout. What no file has needed yet is None, or absent."""

    #: The sheet's name, or "*" for every sheet of this layout; and the names of all the workbook's sheets.
    sheet: str | None = None
    sheets: tuple[str, ...] = ()
    #: The code page, if one was stated.
    encoding: str | None = None
    #: The separator and the header's row. They describe this file; in a later one they may differ.
    separator: str | None = None
    header_row: int | None = None
    #: The columns that are accounted for, whether they are read or not.
    headers: tuple[str, ...] = ()
    #: As the setting of that name: the header of each field, or "" for a field that stays unread.
    columns: dict[str, str] = field(default_factory=dict)
    #: Those of `columns` that the user stated, and the fields that only the cells revealed.
    stated_columns: dict[str, str] = field(default_factory=dict)
    inferred_fields: tuple[str, ...] = ()
    #: The currency of the amount, where it was converted from `original_amount`.
    converted_into: str | None = None
    #: By field, as one file may mix them.
    decimal_marks: dict[str, Mark] = field(default_factory=dict)
    day_first: dict[str, bool] = field(default_factory=dict)
    #: The unit that is applied, and the one that a header, title or footnote speaks of.
    amount_unit: float = 1.0
    declared_unit: float | None = None
    loss_sign: Literal["positive", "negative"] | None = None
    provisions: Literal["included", "separate"] | None = None
    net_of_insurance: bool | None = None
    recovery_includes_insurance: bool | None = None
    #: Whether a net loss of 0 only says that nothing came back, so that the gross loss counts.
    zero_net_is_blank: bool | None = None
    repeated_amounts: Literal["once", "sum"] | None = None
    #: Where that is not stated, the rows with one amount that were found to be copies: those that differ in
    #: their "status", or all the rows of an "event". They share a date, unless `copies_span_dates`.
    copies: tuple[Literal["event", "status"], ...] = ()
    copies_span_dates: bool = False
    #: The doubts about its columns, without the file's name. They stand for as long as the reading does.
    warnings: tuple[Note, ...] = ()

    @property
    def sign(self) -> float:
        return -1.0 if self.loss_sign == "negative" else 1.0

    def as_settings(self) -> dict[str, Any]:
        """The settings that give this reading. One that differs from column to column is left out."""
        marks, orders = set(self.decimal_marks.values()), set(self.day_first.values())
        settings = {
            "sheet": self.sheet if len(self.sheets) > 1 else None,
            "encoding": self.encoding,
            "decimal_mark": marks.pop() if len(marks) == 1 else None,
            "day_first": orders.pop() if len(orders) == 1 else None,
            "amount_unit": None if self.amount_unit == 1 else self.amount_unit,
            "loss_sign": self.loss_sign,
            "provisions": self.provisions,
            "net_of_insurance": self.net_of_insurance,
            "repeated_amounts": self.repeated_amounts,
            "columns": self.columns,
        }
        return {name: value for name, value in settings.items() if value is not None}
