"""Settling a table's decimal mark and date order: by its cells, by a setting, or by asking."""

from collections.abc import Mapping

from opcap.core.arrays import Dates
from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.tables.dates import DateColumn, date_column
from opcap.tables.grid import Column, Grid
from opcap.tables.numbers import Mark, Numbers, number_column, shared_mark

_EXCEL_1975 = 27_395


def read_amounts(
    grid: Grid, columns: Mapping[str, Column], stated: Mark | None, notes: list[Note]
) -> dict[str, Numbers]:
    """Columns by header. One that proves no mark of its own follows the others."""
    parsed = {header: number_column(column, stated=stated) for header, column in columns.items()}
    amounts = {}
    for header, column in parsed.items():
        mark = stated or column.proven_mark or shared_mark(list(parsed.values()))
        if mark is None and column.doubtful_cell:
            seen, place = column.doubtful_mark, f'{grid.name}, column "{header}"'
            if column.looks_grouped or set("$€£") & set(column.doubtful_cell):
                mark = "," if seen == "." else "."
            elif grid.separator == ",":
                mark = "."
            else:
                raise InputError(
                    f'{place}: in "{column.doubtful_cell}" the "{seen}" may mark decimals or thousands, and '
                    'no amount settles it. Give the decimal mark: --decimal-mark "." or --decimal-mark ",".'
                )
            notes.append(
                Note(
                    "decimal_mark_assumed",
                    f'{place}: the "{seen}" in amounts such as "{column.doubtful_cell}" was taken to mark '
                    f"{'decimals' if mark == seen else 'thousands'}. If not, give --decimal-mark.",
                )
            )
        amounts[header] = column.read(mark)
    return amounts


def read_dates(
    grid: Grid, columns: Mapping[str, Column], stated: bool | None, notes: list[Note]
) -> dict[str, tuple[Dates, DateColumn]]:
    """Columns by header. One that proves no order of its own follows the others."""
    parsed = {header: date_column(column, grid.counts_from_1904) for header, column in columns.items()}
    proven = {column.proven_day_first for column in parsed.values()} - {None}
    shared = proven.pop() if len(proven) == 1 else None
    dates = {}
    for header, column in parsed.items():
        place = f'{grid.name}, column "{header}"'
        _refuse_half_converted(place, column)
        day_first = column.proven_day_first if stated is None else stated
        if day_first is None:
            day_first = _open_order(place, column, shared, notes)
        dates[header] = column.read(day_first), column
        notes += _other_epoch(place, column)
    return dates


def _open_order(place: str, column: DateColumn, shared: bool | None, notes: list[Note]) -> bool:
    (days, day_first), (months, month_first) = column.example(True, False), column.example(False, True)
    doubtful, example = column.example(True, True)
    if days and months:
        raise InputError(
            f'{place} mixes day-first dates ("{day_first}") with month-first ones ("{month_first}"). '
            "Correct the file, or give --day-first or --month-first to set the others aside."
        )
    if shared is not None or not doubtful:
        return shared is not False
    if {one.separator for one in column.spellings if one and one.separator} == {"."}:
        text = f'{place}: dotted dates such as "{example}" were read day first. If not, give --month-first.'
        notes.append(Note("day_first_assumed", text))
        return True
    raise InputError(
        f'{place}: "{example}" can be read day first or month first, and no date settles it. '
        "Give --day-first or --month-first."
    )


def _other_epoch(place: str, column: DateColumn) -> list[Note]:
    """Counts of days are read as Excel's, which puts those of other programs decades too early."""
    counts = [text for text in column.texts if len(text) == 5 and text.isdecimal()]
    if len(counts) <= 0.9 * len(column.texts) or int(max(counts)) > _EXCEL_1975:
        return []
    text = (
        f'{place}: numbers such as "{counts[0]}" were read as Excel\'s count of days, which puts every date '
        "before 1975. SAS and Stata count from 1960, and R from 1970. Export the dates as yyyy-mm-dd."
    )
    return [Note("day_count_assumed", text, "major")]


def _refuse_half_converted(place: str, column: DateColumn) -> None:
    """A spreadsheet set to the other order converts the dates it can, swapped, and leaves the rest."""
    settled = (one for one in column.spellings if one and one.span == "day" and not one.separator)
    days = {one.day_first.day for one in settled if one.day_first}
    left = max(column.example(True, False), column.example(False, True))
    if len(days) >= 6 and max(days) <= 12 and left[0] >= 8 and not column.example(True, True)[0]:
        raise InputError(
            f'{place}: dates with a day over 12 are text ("{left[1]}") and all others are real dates. A '
            "spreadsheet has probably swapped their day and month. Export the file again, with dates as "
            "yyyy-mm-dd."
        )
