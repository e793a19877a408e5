"""Deciding which rows of one table are postings, and why each of the others is set aside."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from opcap.core.arrays import Floats
from opcap.core.errors import InputError
from opcap.core.wording import counted
from opcap.extracts import labels
from opcap.extracts.applying import layout_rows
from opcap.extracts.applying.dates import RowDates, row_dates
from opcap.extracts.applying.fields import Fields
from opcap.extracts.applying.later_dates import (
    carried_down,
    dated_by_recovery,
    has_later_postings,
    split_by_date,
)
from opcap.extracts.applying.marks import filtered_rows, marked_rows
from opcap.extracts.applying.money import MONEY_FIELDS, RowMoney, row_money
from opcap.extracts.applying.repeats import (
    RepeatedAmounts,
    are_exact_repeats,
    are_rebookings,
    note_partly_void,
    repeated_amounts,
)
from opcap.extracts.applying.totals import are_missing_ids, are_totals, note_doubtful_total
from opcap.extracts.extract import CELL_SEPARATOR, NO_LOSS, POSTING_TYPES, UNREADABLE, Reason
from opcap.extracts.headers import DATE_FIELDS, LOSS_FIELDS, first_position
from opcap.extracts.record import Reading
from opcap.extracts.settings import ExtractSettings
from opcap.tables.bulk import may_repeat
from opcap.tables.dates import DateColumn
from opcap.tables.grid import Mask, Positions, TextColumn
from opcap.tables.numbers import number_column
from opcap.tables.table import TextTable

_REASONS = list(Reason)
_ACCEPTED, _EMPTY = -1, -2
#: What a spreadsheet's subtraction leaves of zero.
_RESIDUE = 1e-8
_LAYOUT = (Reason.TOTAL, Reason.HEADER, Reason.NOTE, Reason.MALFORMED)
_TELLING = ("month", "day", "debit", "credit", "weight", "status", "loss_type")
_LABELS = ("business_line", "event_type", "country", "legal_entity", "status", "loss_type")


@dataclass(frozen=True)
class ClassifiedRows:
    #: With the file's own signs and labels.
    postings: pd.DataFrame
    #: Beside row, reason and detail: the id, the currency and the size of the amount, for the accounts.
    set_aside: pd.DataFrame
    dates_out_of_order: int
    other_headers: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        """Rows of the table, of which one may give several postings."""
        rows = self.postings["row"].to_numpy() if len(self.postings) else np.zeros(0)
        return len(self.set_aside) + len(rows) - int((rows[1:] == rows[:-1]).sum())


class _Verdicts:
    """Each row's fate. The first verdict on a row stands."""

    def __init__(self, rows: int) -> None:
        self.codes = np.full(rows, _ACCEPTED, np.int8)

    def give(self, reason: Reason, rows: Mask | Positions) -> None:
        self.codes[rows] = np.where(self.codes[rows] == _ACCEPTED, _REASONS.index(reason), self.codes[rows])

    def examine(self, reason: Reason, among: Mask, test: Callable[[Positions], Mask]) -> None:
        if len(rows := np.flatnonzero(among & (self.codes == _ACCEPTED))):
            self.give(reason, rows[test(rows)])

    def are(self, rows: Positions | slice, *reasons: Reason) -> Mask:
        return np.isin(self.codes[rows], [_REASONS.index(reason) for reason in reasons])


@dataclass(frozen=True)
class SiftedRows:
    """Every row of a table, with a verdict on all but those that repeat an amount of their event."""

    rows: pd.DataFrame
    dates: RowDates
    money: RowMoney
    verdicts: _Verdicts
    repeats: RepeatedAmounts | None


def sift_rows(
    fields: Fields, date_columns: Mapping[str, DateColumn], reading: Reading, settings: ExtractSettings
) -> SiftedRows:
    """Apply a reading. Of the settings, only those that choose rows count here: `where` and `loss_types`."""
    table, found = fields.table, fields.found
    # Arrow releases the interpreter, so a second core can take the columns of text.
    with ThreadPoolExecutor(1) as pool:
        texts = pool.submit(_texts, fields, _other_positions(fields))
        dates = row_dates(date_columns, reading)
        money = row_money(fields, reading, is_increment=settings.extracts == "increments")
        weights, is_bad_weight = _weights(fields)
    ids, labelled = texts.result()
    dated_by_recovery(dates, money)
    verdicts = _layout(table, found, dates, money)
    ids, is_subtotal = carried_down(fields, ids, dates, money.amount, verdicts.codes == _ACCEPTED)
    verdicts.give(Reason.TOTAL, is_subtotal)
    is_filtered, chosen = filtered_rows(fields, settings)
    verdicts.give(Reason.FILTERED, is_filtered)
    has_id = ids.notna().to_numpy()
    _judge(verdicts, dates, money, has_id, list(marked_rows(fields, settings, chosen)))
    verdicts.give(Reason.BAD_WEIGHT, is_bad_weight)
    if money.currency.hasnans and money.currency[verdicts.codes == _ACCEPTED].nunique() > 1:
        verdicts.give(Reason.NO_CURRENCY, money.currency.isna().to_numpy())
    rows = pd.DataFrame(
        {
            "row": np.arange(len(table)) + table.first_row,
            "event_id": ids,
            "date": dates.dates.astype("datetime64[s]"),
            "amount": np.where(np.abs(money.amount) > _RESIDUE, money.amount, 0.0),
            **{field: getattr(money, field) for field in (*MONEY_FIELDS[1:], "threshold", "currency")},
            **{
                field: dates.by_field[field].astype("datetime64[s]")
                for field in DATE_FIELDS[1:]
                if field in found
            },
            **labelled,
            "weight": weights,
        },
        copy=False,
    )
    repeats = None
    if "event_id" in found:
        may_be_repeats = may_repeat(table.columns[found["event_id"]].text) & has_id
        compared = rows[["event_id", "date", *MONEY_FIELDS, "currency"]]
        verdicts.examine(
            Reason.DUPLICATE, may_be_repeats, lambda among: _duplicates(table, compared.iloc[among], reading)
        )
        is_open = may_be_repeats & (verdicts.codes == _ACCEPTED)
        if is_open.any() and reading.repeated_amounts != "sum":
            repeats = repeated_amounts(fields, compared[is_open], reading.sign)
    return SiftedRows(rows, dates, money, verdicts, repeats)


def classify_rows(fields: Fields, sifted: SiftedRows, reading: Reading) -> ClassifiedRows:
    """Set aside the copies that the reading names, and part the postings from the other rows."""
    table, found = fields.table, fields.found
    rows, dates, money, verdicts = sifted.rows, sifted.dates, sifted.money, sifted.verdicts
    if sifted.repeats:
        verdicts.give(Reason.REPEATED_AMOUNT, sifted.repeats.rows[sifted.repeats.copies(reading)])
    is_accepted = verdicts.codes == _ACCEPTED
    if "status" in found and (is_void := verdicts.are(slice(None), Reason.REJECTED, Reason.CANCELLED)).any():
        note_partly_void(fields, rows[["event_id", "amount"]], is_void, is_accepted)
    _note_date_fallbacks(fields, dates.origin[is_accepted])
    if is_accepted.any():
        note_doubtful_total(fields, money.amount * is_accepted)
    aside = np.flatnonzero(verdicts.codes >= 0)
    set_aside = pd.DataFrame(
        {
            "row": aside + table.first_row,
            "reason": pd.Categorical.from_codes(verdicts.codes[aside], [str(one) for one in _REASONS]),
            "detail": _details(table, found, aside, verdicts),
            "event_id": rows["event_id"].iloc[aside].where(verdicts.are(aside, *NO_LOSS)).array,
            "currency": money.currency.array[aside],
            "date": dates.dates[aside].astype("datetime64[s]"),
            "gross": np.where(
                verdicts.are(aside, *_LAYOUT), 0.0, money.amount[aside] + np.nan_to_num(money.recovery[aside])
            ),
            "money": _unreadable_money(table, found, money.amount, aside, verdicts.are(aside, *UNREADABLE)),
        }
    )
    postings = split_by_date(fields, rows if is_accepted.all() else rows[is_accepted], dates, money)
    headers = tuple(table.headers[position] for position in _other_positions(fields))
    return ClassifiedRows(postings, set_aside, int((dates.is_out_of_order & is_accepted).sum()), headers)


def _duplicates(table: TextTable, rows: pd.DataFrame, reading: Reading) -> Mask:
    is_repeat = are_exact_repeats(table, rows.index.to_numpy())
    return is_repeat & ~are_rebookings(rows, reading.sign, is_repeat)


def _weights(fields: Fields) -> tuple[Floats, Mask]:
    """The weights, and the rows whose weight is unusable. A weight of 1.250 is never in thousands."""
    if "weight" not in fields:
        return np.broadcast_to(np.nan, len(fields.table)), np.zeros(len(fields.table), bool)
    weights = number_column(fields.column("weight")).read()
    return weights.values, weights.is_unreadable | (weights.values <= 0)


def _layout(table: TextTable, found: Mapping[str, int], dates: RowDates, money: RowMoney) -> _Verdicts:
    """The verdicts on rows that are no events at all, or whose cells have shifted."""
    verdicts = _Verdicts(len(table))
    has_date = ~np.isnat(dates.dates)
    has_amount = ~np.isnan(money.amount) & ~money.is_unreadable
    has_neither = ~has_date & ~has_amount
    suspects = np.flatnonzero(has_neither)
    verdicts.codes[suspects[layout_rows.filled_cells(table, suspects) == 0]] = _EMPTY

    keys = [found[field] for field in (*DATE_FIELDS, *LOSS_FIELDS) if field in found]
    position = first_position(found, LOSS_FIELDS)
    amounts, is_event = table.columns[position], has_date & has_amount
    verdicts.examine(Reason.HEADER, has_neither, lambda rows: layout_rows.are_headers(table, keys, rows))
    verdicts.examine(Reason.NOTE, ~has_date, lambda rows: layout_rows.are_column_codes(table, rows))
    verdicts.give(Reason.TOTAL, are_totals(table, found, money.amount, has_date))
    if headers := layout_rows.other_headers(table, found, has_neither):
        verdicts.give(Reason.HEADER, np.array(list(headers)))
        left = np.where(verdicts.codes == _ACCEPTED, money.amount, np.nan)
        verdicts.give(Reason.TOTAL, layout_rows.are_in_summary(table, found, headers, left, has_date))
    verdicts.examine(
        Reason.NOTE, has_neither, lambda rows: layout_rows.are_notes(table, rows, amounts, is_event)
    )
    verdicts.examine(Reason.MALFORMED, has_neither, lambda rows: layout_rows.are_unsplit(table, rows))
    verdicts.give(Reason.MALFORMED, table.is_overlong() | layout_rows.are_split_amounts(table, position))
    return verdicts


def _judge(
    verdicts: _Verdicts, dates: RowDates, money: RowMoney, has_id: Mask, marks: list[tuple[Reason, Mask]]
) -> None:
    has_date = ~np.isnat(dates.dates)
    has_amount = ~np.isnan(money.amount) & ~money.is_unreadable
    for reason, rows in marks:
        verdicts.give(reason, rows)
    verdicts.give(Reason.BAD_AMOUNT, money.is_unreadable)

    # A posting of insurance alone still belongs to its event.
    is_no_loss = ~(np.abs(money.amount) > _RESIDUE) & ~(
        has_id & has_date & (np.abs(money.insurance_recovery) > 0)
    )
    is_no_loss &= ~has_later_postings(dates, money)
    is_recovered = is_no_loss & (np.abs(money.gross_loss) > 0)
    verdicts.give(Reason.RECOVERED, is_recovered & ~(has_id & has_date))
    verdicts.give(Reason.BLANK, is_no_loss & ~has_amount)
    verdicts.give(Reason.ZERO, is_no_loss & ~is_recovered)
    verdicts.give(Reason.NO_DATE, dates.origin < 0)
    verdicts.give(Reason.BAD_DATE, ~has_date)


def _other_positions(fields: Fields) -> list[int]:
    """The columns whose cells no posting holds under a field's name."""
    held = {position for field, position in fields.found.items() if field in POSTING_TYPES}
    table = fields.table
    return [
        position
        for position, header in enumerate(table.headers)
        if position not in held
        and not (header == f"column {position + 1}" and table.columns[position].equals("").all())
    ]


def _texts(fields: Fields, others: list[int]) -> tuple[pd.Series, dict[str, pd.Series]]:
    """The event ids, and the other columns of postings that hold text."""
    table, found = fields.table, fields.found
    texts = {field: fields.labels(field) for field in _LABELS if field in found}
    if "description" in found:
        column = table.columns[found["description"]]
        texts["description"] = _as_series(column, column.is_missing())
    if "credit_related" in found:
        names, which = table.columns[found["credit_related"]].distinct
        texts["credit_related"] = pd.Series(np.array(list(map(labels.is_credit_related, names)))[which])
    if others:
        cells = (table.columns[position].text for position in others)
        joined = pc.binary_join_element_wise(
            *(one.cast(pa.large_string()) for one in cells), pa.scalar(CELL_SEPARATOR, pa.large_string())
        )
        texts["other_cells"] = pd.Series(pd.array(joined, dtype="str"))
    return _event_ids(table, found), texts


def _event_ids(table: TextTable, found: Mapping[str, int]) -> pd.Series:
    if "event_id" not in found:
        return pd.Series(index=range(len(table)), dtype="str")
    column = table.columns[found["event_id"]]
    if (is_rounded := column.matches(r"^\d[.,]\d{1,6}E\+\d\d$", needs=r"E\+")).any():
        row = int(is_rounded.argmax())
        raise InputError(
            f"{table.grid.name}, row {row + table.first_row}: a spreadsheet has rounded the event id to "
            f'"{column.text[row]}", so different events would be merged. Export the ids as text, or give '
            '--column "event_id=" to treat every row as an event.'
        )
    return _as_series(column, are_missing_ids(column))


def _as_series(column: TextColumn, is_missing: Mask) -> pd.Series:
    text = pc.if_else(is_missing, None, column.text) if is_missing.any() else column.text
    return pd.Series(pd.array(text, dtype="str"))


def _note_date_fallbacks(fields: Fields, origin: np.ndarray) -> None:
    for rank, field in enumerate(DATE_FIELDS[1:], 1):
        if count := int((origin == rank).sum()):
            text = (
                f"{counted(count, 'row')} without an accounting date took the "
                f'{field.replace("_", " ")}, "{fields.header(field)}".'
            )
            fields.note("date_fallback", text, "warning" if count < len(origin) else "info")


def _details(table: TextTable, found: Mapping[str, int], rows: Positions, verdicts: _Verdicts) -> pd.Series:
    """The cells that explain each row: the fields that are read, or the whole of a row that is no event."""
    fields = [field for field in ("event_id", *DATE_FIELDS, *MONEY_FIELDS, *_TELLING) if field in found]
    parts = []
    for field in fields:
        cells = pc.utf8_slice_codeunits(table.columns[found[field]][rows].text, 0, 60)
        parts.append(pc.binary_join_element_wise(f'{table.headers[found[field]]}: "', cells, '"', ""))
    details = pd.Series(pd.array(pc.binary_join_element_wise(*parts, ", "), dtype="str"))
    is_whole = verdicts.are(rows, *_LAYOUT)
    if is_whole.any():
        whole = pc.binary_join_element_wise(*(column[rows[is_whole]].text for column in table.columns), " | ")
        details[is_whole] = pd.array(pc.utf8_slice_codeunits(pc.utf8_trim(whole, " |"), 0, 200), dtype="str")
    return details


def _unreadable_money(
    table: TextTable, found: Mapping[str, int], amounts: Floats, rows: Positions, is_unreadable: Mask
) -> Floats:
    """The size of the amount on unreadable rows; where it is the amount that failed, going by its digits."""
    money = np.where(is_unreadable, np.abs(amounts[rows]), 0)
    unknown = np.flatnonzero(np.isnan(money))
    text = table.columns[first_position(found, LOSS_FIELDS)][rows[unknown]].text
    first_number = pc.struct_field(pc.extract_regex(text, r"(?P<number>\d[\d.,' ]*)"), 0).fill_null("0")
    whole = pc.replace_substring_regex(
        pc.replace_substring_regex(first_number, r"[.,]\d\d? *$", ""), r"\D", ""
    )
    scale = np.where(TextColumn(text).matches(r"\d ?(?:k|thousand|mil)\b"), 1e3, 1.0)
    scale[TextColumn(text).matches(r"\d ?(?:m|mm|mn|mio|mill\w*|bn)\b")] = 1e6
    money[unknown] = pc.utf8_slice_codeunits(whole, 0, 18).cast("float64").to_numpy() * scale
    return money
