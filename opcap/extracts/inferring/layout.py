"""Settling which sheet and which columns are read: as the history's reading has it, or else afresh."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.extracts.applying.totals import ONLY_A_STATISTIC, ONLY_A_TOTAL
from opcap.extracts.extract import ExtractSource
from opcap.extracts.headers import DATE_FIELDS, LOSS_FIELDS, meaning_of
from opcap.extracts.inferring.matching import match_columns
from opcap.extracts.inferring.profiles import ColumnMatching
from opcap.extracts.record import Reading
from opcap.extracts.settings import FIELDS, ExtractSettings
from opcap.tables.grid import TextColumn, TextGrid
from opcap.tables.table import TextTable, find_table
from opcap.tables.words import fold, quoted, spellings

STAND_IN_DATE = "2000-01-01"
_STAND_IN_HEADER = "(no date)"
#: Fields on which no figure depends.
DESCRIPTIVE_FIELDS = ("description", "sub_business_line", "sub_event_type")


@dataclass
class TableLayout:
    """One table, and the field that each of its columns holds."""

    matching: ColumnMatching
    #: The history's reading of the most similar layout; an empty one if there is none.
    stored: Reading = field(default_factory=Reading)
    differences: list[str] = field(default_factory=list)
    #: The positions of the columns that the stored reading does not know.
    added: tuple[int, ...] = ()
    #: Where the stored columns were kept: a matching that also reads columns which they leave unread.
    alternative: ColumnMatching | None = None
    is_kept: bool = False

    @property
    def table(self) -> TextTable:
        return self.matching.table

    @property
    def missing(self) -> tuple[str, ...]:
        needs = {"date": DATE_FIELDS, "amount": LOSS_FIELDS}
        return tuple(name for name in needs if not self.matching.found.keys() & set(needs[name]))

    @property
    def main_fields(self) -> set[str]:
        """The fields that every sheet of one register has."""
        inferred = self.matching.inferred - {"date", "amount", "gross_loss"}
        return (self.matching.found.keys() & set(FIELDS[: FIELDS.index("weight") + 1])) - inferred

    @property
    def is_hinted(self) -> bool:
        """Whether headers name, or hint at, both its date and its amount."""
        columns = (self.matching.first(*fields) for fields in (DATE_FIELDS, LOSS_FIELDS))
        return all(one and meaning_of(one.header, self.matching.stated) for one in columns)

    def is_summary_of(self, other: "TableLayout") -> bool:
        """Whether it is far shorter than the other table, with fewer recognised headers."""
        own, others = (len(one.main_fields - one.matching.inferred) for one in (self, other))
        return own < others and 4 * len(self.table) <= len(other.table)


def layout_of(grid: TextGrid, settings: ExtractSettings, history: Sequence[ExtractSource]) -> TableLayout:
    """Find the table in a grid, and its columns.

    `history` has the sources of the accepted history that have a reading, newest first.
    """
    readings = [source.reading or Reading() for source in history]
    names = {name: header for one in reversed(readings) for name, header in one.columns.items() if header}
    table = find_table(grid, partial(meaning_of, stated=names | settings.columns))
    if not readings:
        return TableLayout(match_columns(table, settings))

    def distance(at: int) -> tuple[int, int]:
        return len(_absent(table, readings[at])), len(set(table.headers) ^ set(readings[at].headers))

    nearest = min(range(len(readings)), key=distance)
    return _beside_stored(table, settings, readings[nearest], history[nearest])


def _position(table: TextTable, stored: Reading, name: str) -> int | None:
    """Where a stored column is now. One that is known by its number must have the same columns before it."""
    positions = table.positions_of(name)
    if len(positions) != 1:
        return None
    upto = positions[0] + 1
    if name in stored.headers and _currency_signs(name) != _currency_signs(table.headers[upto - 1]):
        return None
    is_numbered = name == f"column {upto}" or not spellings(table.headers[upto - 1]) & spellings(name)
    return None if is_numbered and table.headers[:upto] != stored.headers[:upto] else positions[0]


def _currency_signs(header: str) -> list[str]:
    """Headers are compared without punctuation, but "Loss €" is not "Loss $"."""
    return [sign for sign in header if unicodedata.category(sign) == "Sc"]


def _absent(table: TextTable, stored: Reading) -> dict[str, str]:
    return {
        name: one for name, one in stored.columns.items() if one and _position(table, stored, one) is None
    }


def _beside_stored(
    table: TextTable, settings: ExtractSettings, stored: Reading, source: ExtractSource
) -> TableLayout:
    absent, known = _absent(table, stored), {key for one in stored.headers for key in spellings(one)}
    added = tuple(at for at, header in enumerate(table.headers) if not spellings(header) & known)
    restated = {
        name for name, header in settings.columns.items() if stored.stated_columns.get(name) != header
    }
    chosen = {name: header for name, header in stored.stated_columns.items() if name not in absent}
    if absent or restated:
        if restated & set(LOSS_FIELDS):
            chosen = {name: header for name, header in chosen.items() if name not in LOSS_FIELDS}
        matching = _matched(table, settings, chosen | settings.columns)
        differences = _changed_columns(matching, stored, absent, restated)
        return TableLayout(matching, stored, differences)

    found = {name: _position(table, stored, header) or 0 for name, header in stored.columns.items() if header}
    remarks = {one.header: one.remark for one in source.all_columns if one.remark}
    gone = tuple(f'"{header}" ' for header in _mentioned(stored) if not table.positions_of(header))
    kept = ColumnMatching(
        table,
        chosen,
        settings.decimal_mark,
        found,
        [
            replace(note, text=f"{table.grid.name}: {note.text}")
            for note in stored.warnings
            if not note.text.startswith(gone)
        ],
        {at: remarks[header] for at, header in enumerate(table.headers) if header in remarks},
        set(stored.inferred_fields),
        stored.columns.keys() - found.keys(),
        stored.converted_into,
    )
    layout = TableLayout(kept, stored, added=added, is_kept=True)
    unread = set(range(len(table.headers))) - set(found.values())
    if added:  # A new column may rival any that is read.
        _look_again(layout, settings, chosen, set(added))
    if (
        unread - set(added) and not layout.alternative
    ):  # An old one may have filled with statuses or currencies.
        _look_again(layout, settings, stored.columns, unread - set(added))
    return layout


def _mentioned(stored: Reading) -> list[str]:
    """The headers that the stored warnings are about."""
    return [found[1] for note in stored.warnings if (found := re.match(r'"(.*?)" ', note.text))]


def _matched(table: TextTable, settings: ExtractSettings, columns: Mapping[str, str]) -> ColumnMatching:
    return match_columns(table, settings.model_copy(update={"columns": dict(columns)}))


def _changed_columns(
    matching: ColumnMatching, stored: Reading, absent: Mapping[str, str], restated: set[str]
) -> list[str]:
    """How a fresh matching differs from the stored one, apart from what the settings now state."""
    table, differences = matching.table, []
    stated = {matching.found.get(name) for name in restated}
    is_same_layout = table.headers == stored.headers
    for name in dict.fromkeys([*stored.columns, *matching.found]):
        was, position, field = stored.columns.get(name), matching.found.get(name), name.replace("_", " ")
        now = "" if position is None else table.name_of(position)
        if name in restated or name in DESCRIPTIVE_FIELDS or is_same_layout:
            continue
        if name in absent:
            instead = f', and "{now}" would be read in its place' if now else ""
            differences.append(f'the column "{was}", which held the {field}, is missing{instead}')
        elif now and (not was or _position(table, stored, was) not in {position, *stated}):
            differences.append(
                f'"{now}" would be read as the {field}' + (f' in place of "{was}"' if was else "")
            )
    return differences


def _look_again(
    layout: TableLayout, settings: ExtractSettings, stated: Mapping[str, str], watched: set[int]
) -> None:
    """Match the columns afresh, to learn whether any of these unread ones now matters."""
    table, kept = layout.table, layout.matching
    try:
        fresh = _matched(table, settings, stated)
    except InputError as error:
        if names := [table.headers[at] for at in sorted(watched) if f'={table.name_of(at)}"' in str(error)]:
            layout.differences.append(
                f"{quoted(names)} could be read as well as a column that is read (--column chooses one)"
            )
        return
    read = {name: at for name, at in fresh.found.items() if at in watched}
    # A known column whose header names a field was unread because it was empty, unless a remark says why.
    was_empty = {
        name for name, at in read.items() if at not in (*layout.added, *kept.remarks)
    } - fresh.inferred
    taken = (was_empty | set(DESCRIPTIVE_FIELDS)) - kept.found.keys()
    kept.found |= {name: at for name, at in read.items() if name in taken}
    if read.keys() - taken - set(DESCRIPTIVE_FIELDS):
        fresh.stated = kept.stated
        fresh.declined |= kept.declined - fresh.found.keys()
        layout.alternative = fresh
    doubts = (f'{table.grid.name}: "{table.headers[at]}" ' for at in watched - set(read.values()))
    starts = tuple(one for one in doubts if not any(note.text.startswith(one) for note in kept.notes))
    kept.notes += [note for note in fresh.notes if note.level != "info" and note.text.startswith(starts)]


def choose_tables(
    grids: list[TextGrid], settings: ExtractSettings, history: Sequence[ExtractSource]
) -> list[TableLayout]:
    """The one sheet with a date and an amount, beside which covers, lookups and small summaries may stand."""
    names = [grid.sheet for grid in grids if grid.sheet is not None]
    wanted = None if settings.sheet == "*" else settings.sheet
    if wanted and names and (len(names) > 1 or not (wanted.isdecimal() or fold(wanted) == fold(names[0]))):
        raise InputError(f'{grids[0].file} has no sheet "{wanted}". Its sheets are {quoted(names)}.')
    layouts, errors = [], []
    for grid in grids:
        try:
            layouts.append(layout_of(grid, settings, history))
        except InputError as error:
            table = find_table(grid, partial(meaning_of, stated=settings.columns))
            errors.append((table.recognised, len(table), error))
    if not settings.sheet and (stored := _stored_sheets(layouts)):
        return stored
    usable = sorted((one for one in layouts if not one.missing), key=lambda one: -len(one.table))
    usable = [one for one in usable if one.is_hinted] or usable
    if errors:
        recognised, rows, refusal = max(errors, key=lambda failure: failure[:2])
        if not usable or (recognised > 1 and (rows > len(usable[0].table) or settings.sheet == "*")):
            raise refusal
    if not usable:
        return [max(layouts, key=lambda one: (one.table.recognised, len(one.table)))]
    if settings.sheet == "*":
        # A summary beside the sheets of events has fewer fields than they do.
        return [
            one for one in layouts if one.main_fields >= usable[0].main_fields and len(one.table)
        ] or usable
    best, others = usable[0], [one for one in usable[1:] if len(one.table)]
    if not others:
        return [best]
    candidates = quoted(one.table.grid.sheet for one in (best, *others))
    if not all(other.is_summary_of(best) for other in others):
        raise InputError(
            f"{grids[0].file} has losses on several sheets: {candidates}. Choose one with --sheet, or "
            'read them all with --sheet "*".'
        )
    text = f"{grids[0].file}: of the sheets {candidates}, the longest was read. To change, give --sheet."
    best.matching.notes.append(Note("sheet_chosen", text))
    return [best]


def _stored_sheets(layouts: list[TableLayout]) -> list[TableLayout]:
    """The sheets that the stored reading names. A new sheet of losses beside them is a difference."""
    usable = [
        one
        for one in layouts
        if one.table.grid.sheet and one.stored.sheet and not one.missing and len(one.table)
    ]
    named = [
        one for one in usable if one.stored.sheet in (one.table.grid.sheet, "*" if one.is_kept else None)
    ]
    chosen = named if named and named[0].stored.sheet == "*" else named[:1]
    for one in usable if chosen else ():
        is_new = one.table.grid.sheet not in (chosen[0].stored.sheets or [one.table.grid.sheet])
        if is_new and all(one is not other for other in chosen) and not one.is_summary_of(chosen[0]):
            chosen[0].differences.append(
                f'the new sheet "{one.table.grid.sheet}" holds losses too, and only --sheet would read it'
            )
    return chosen


def with_stand_in_date(matching: ColumnMatching, settings: ExtractSettings) -> ColumnMatching | None:
    """A bare list of amounts with one stand-in date, so that the ordinary rules can read it.

    None unless the table has amounts and nothing that could be a date.
    """
    table, stated = matching.table, {**settings.columns, "date": _STAND_IN_HEADER}
    filled = [one for one in matching.profiles if len(one.filled)]
    amounts = matching.first(*LOSS_FIELDS)
    if not amounts and len(filled) == 1 and filled[0].is_numeric:
        amounts, stated["amount"] = filled[0], f"column {filled[0].position + 1}"
    has_dates = matching.first(*DATE_FIELDS) or any(one.is_dates for one in filled)
    if not amounts or (has_dates and settings.columns.get("date") != ""):
        return None
    if (is_overlong := table.is_overlong()).any():
        raise InputError(
            f"{table.grid.name}, row {int(is_overlong.argmax()) + table.first_row} has more cells than the "
            "header. Put quotes around amounts with commas."
        )
    is_loss = np.any(
        [table.columns[at].matches(r"\d") for at in {amounts.position, *matching.found.values()}], axis=0
    )
    for column in table.columns:
        is_loss &= ~column.matches(f"{ONLY_A_TOTAL}|{ONLY_A_STATISTIC}")
    dates = TextColumn.of(["", STAND_IN_DATE])[is_loss.astype(np.intp)]
    whole = TextColumn.stacked([TextColumn.of([""] * table.header_rows), dates])
    grid = replace(table.grid, columns=(*table.grid.columns, whole), widths=None)
    dated = replace(
        table, grid=grid, headers=(*table.headers, _STAND_IN_HEADER), columns=(*table.columns, dates)
    )
    return match_columns(dated, settings.model_copy(update={"columns": stated}))
