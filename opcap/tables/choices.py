"""Settling a table's decimal mark and date order: by its cells, by a setting, or by asking."""

from collections.abc import Mapping

from opcap.core.arrays import Dates
from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.tables.dates import DateColumn, date_column
from opcap.tables.grid import TextColumn, TextGrid
from opcap.tables.numbers import Mark, NumberColumn, Numbers, number_column, shared_mark

_EXCEL_1975 = 27_395


def read_amounts(
    grid: TextGrid, columns: Mapping[str, TextColumn], stated: Mark | None, notes: list[Note]
) -> dict[str, Numbers]:
    """Read columns of amounts, by header, each with the mark that `choose_marks` gives it."""
    parsed = {header: number_column(column, stated=stated) for header, column in columns.items()}
    marks = choose_marks(grid, parsed, dict.fromkeys(parsed, stated) if stated else {}, notes)
    return {header: column.read(marks.get(header)) for header, column in parsed.items()}


def choose_marks(
    grid: TextGrid, columns: Mapping[str, NumberColumn], known: Mapping[str, Mark], notes: list[Note]
) -> dict[str, Mark]:
    """Each column's decimal mark: the known one, the one that it proves, or that of the others.

    A column of whole numbers among others like it gets none.
    """
    marks, others = {}, set(known.values())
    shared = shared_mark(list(columns.values())) or (others.pop() if len(others) == 1 else None)
    for header, column in columns.items():
        mark = known.get(header) or column.proven_mark or shared
        if mark is None and column.doubtful_cell:
            mark = _open_mark(grid, header, column, notes)
        if mark:
            marks[header] = mark
    return marks


def _open_mark(grid: TextGrid, header: str, column: NumberColumn, notes: list[Note]) -> Mark:
    seen, place = column.doubtful_mark, f'{grid.name}, column "{header}"'
    mark: Mark = "."
    if column.looks_grouped or set("$€£") & set(column.doubtful_cell or ""):
        mark = "," if seen == "." else "."
    elif grid.separator != ",":
        raise InputError(
            f'{place}: in "{column.doubtful_cell}" the "{seen}" may mark decimals or thousands, and no '
            'amount settles it. Give the decimal mark: --decimal-mark "." or --decimal-mark ",".'
        )
    text = (
        f'{place}: the "{seen}" in amounts such as "{column.doubtful_cell}" was taken to mark '
        f"{'decimals' if mark == seen else 'thousands'}. If not, give --decimal-mark."
    )
    notes.append(Note("decimal_mark_assumed", text))
    return mark


def read_dates(
    grid: TextGrid, columns: Mapping[str, TextColumn], stated: bool | None, notes: list[Note]
) -> dict[str, tuple[Dates, DateColumn]]:
    """Read columns of dates, by header, each in the order that `choose_orders` gives it."""
    parsed = {header: date_column(column, grid.counts_from_1904) for header, column in columns.items()}
    orders = choose_orders(grid, parsed, {} if stated is None else dict.fromkeys(parsed, stated), notes)
    return {header: (column.read(orders.get(header, True)), column) for header, column in parsed.items()}


def choose_orders(
    grid: TextGrid, columns: Mapping[str, DateColumn], known: Mapping[str, bool], notes: list[Note]
) -> dict[str, bool]:
    """Whether each column puts the day first: as is known, as it proves, or as the others do.

    A column that reads the same either way gets no answer.
    """
    proven = {header: known.get(header, column.proven_day_first) for header, column in columns.items()}
    agreed = set(proven.values()) - {None}
    shared, orders = agreed.pop() if len(agreed) == 1 else None, {}
    for header, column in columns.items():
        place = f'{grid.name}, column "{header}"'
        _refuse_half_converted(place, column)
        day_first = _open_order(place, column, shared, notes) if proven[header] is None else proven[header]
        if day_first is not None:
            orders[header] = day_first
        notes += _other_epoch(place, column) + _fiscal_years(place, column)
    return orders


def _fiscal_years(place: str, column: DateColumn) -> list[Note]:
    text = (
        f"{place} holds fiscal years. Each loss is dated in the calendar year in which its fiscal year "
        "starts, or that it is named after. Prices and OR1's years may therefore be off by some months."
    )
    return [Note("fiscal_years", text)] if column.has_fiscal_years else []


def _open_order(place: str, column: DateColumn, shared: bool | None, notes: list[Note]) -> bool | None:
    (days, day_first), (months, month_first) = column.example(True, False), column.example(False, True)
    doubtful, example = column.example(True, True)
    if days and months:
        raise InputError(
            f'{place} mixes day-first dates ("{day_first}") with month-first ones ("{month_first}"). '
            "Correct the file, or give --day-first or --month-first to set the others aside."
        )
    if shared is not None or not doubtful:
        return shared if doubtful else None
    if {one.separator for one in column.spellings if one and one.separator} == {"."}:
        text = f'{place}: dotted dates such as "{example}" were read day first. If not, give --month-first.'
        notes.append(Note("day_first_assumed", text))
        return True
    raise InputError(
        f'{place}: "{example}" can be read day first or month first, and no date settles it. '
        "Give --day-first or --month-first."
    )


def _other_epoch(place: str, column: DateColumn) -> list[Note]:
    """Warn if counts of days, read as Excel's, all fall decades too early, as other programs' do."""
    counts = [text for text in column.texts if len(text) == 5 and text.isdecimal()]
    if len(counts) <= 0.9 * len(column.texts) or int(max(counts)) > _EXCEL_1975:
        return []
    text = (
        f'{place}: numbers such as "{counts[0]}" were read as Excel\'s count of days, which puts every date '
        "before 1975. SAS and Stata count from 1960, and R from 1970. Export the dates as yyyy-mm-dd."
    )
    return [Note("day_count_assumed", text, "major")]


def _refuse_half_converted(place: str, column: DateColumn) -> None:
    """Refuse a column in which only some dates were converted.

    A spreadsheet set to the other order converts the dates it can, swapped, and leaves the rest.
    """
    settled = (one for one in column.spellings if one and one.span == "day" and not one.separator)
    days = {one.day_first.day for one in settled if one.day_first}
    left = max(column.example(True, False), column.example(False, True))
    if len(days) >= 6 and max(days) <= 12 and left[0] >= 8 and not column.example(True, True)[0]:
        raise InputError(
            f'{place}: dates with a day over 12 are text ("{left[1]}") and all others are real dates. A '
            "spreadsheet has probably swapped their day and month. Export the file again, with dates as "
            "yyyy-mm-dd."
        )
