"""Tables as plain data. Each is described once, and shown in the report, the terminal and the workbook."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from opcap.report.chart import Json


@dataclass(frozen=True)
class Column:
    heading: str
    #: A key of the row, or a function of the row. A key that an older document lacks gives None.
    value: str | Callable[[Json], Any]
    #: How a figure is written. Without it, the column holds words.
    write: Callable[[Any], str] | None = None
    #: Small print under the value, such as an interval or a reason.
    remark: str | Callable[[Json], str | None] | None = None

    def value_in(self, row: Json) -> Any:
        return _look_up(self.value, row)

    def text_in(self, row: Json) -> str:
        value = self.value_in(row)
        return self.write(value) if self.write else "" if value is None else str(value)

    def remark_in(self, row: Json) -> str:
        return (self.remark and _look_up(self.remark, row)) or ""


@dataclass(frozen=True)
class Table:
    """A row with a true `is_chosen` is highlighted in the report."""

    title: str
    columns: Sequence[Column]
    rows: Sequence[Json]
    #: How to read it.
    caption: str = ""
    #: The report shows this many rows at first, and the rest on request.
    shown: int | None = None

    def remark_on(self, row: Json) -> str:
        """The small print under the row's words, for a medium that has only one line to a row."""
        return " ".join(column.remark_in(row) for column in self.columns if not column.write).strip()

    def records(self) -> list[dict[str, Any]]:
        """The rows by heading, with their figures unrounded."""
        return [
            {column.heading: column.value_in(row) for column in self.columns}
            | {"Remark": self.remark_on(row)}
            for row in self.rows
        ]


def _look_up(source: str | Callable[[Json], Any], row: Json) -> Any:
    return row.get(source) if isinstance(source, str) else source(row)
