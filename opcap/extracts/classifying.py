"""Deciding which rows of one table are postings, and why each of the others is set aside."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from opcap.core.arrays import Floats
from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.wording import counted
from opcap.extracts import note_rows
from opcap.extracts.columns import DATE_FIELDS, LOSS_FIELDS, first_position
from opcap.extracts.later_tables import are_in_summary, other_headers
from opcap.extracts.reasons import NO_LOSS, UNREADABLE, Reason
from opcap.extracts.row_values import (
    MONEY_FIELDS,
    RowDates,
    RowMoney,
    row_dates,
    row_labels,
    row_money,
    row_weights,
)
from opcap.extracts.settings import ExtractSettings
from opcap.extracts.totals import are_totals, doubtful_totals
from opcap.tables.bulk import may_repeat, occurs
from opcap.tables.grid import Column, Mask, Positions
from opcap.tables.table import Table

_REASONS = list(Reason)
_ACCEPTED, _EMPTY = -1, -2
#: What a spreadsheet's subtraction leaves of zero.
_RESIDUE = 1e-8
_NO_ID = r"\?+|#N/A|tbd|tbc|unknown|pending|sin id"


@dataclass(frozen=True)
class ClassifiedRows:
    #: With the file's own signs and labels.
    postings: pd.DataFrame
    #: Beside row, reason and detail: the id, the currency and the size of the amount, for the accounts.
    set_aside: pd.DataFrame
    dates_out_of_order: int


class _Verdicts:
    """Each row's fate. The first verdict on a row stands."""

    def __init__(self, rows: int) -> None:
        self.codes = np.full(rows, _ACCEPTED, np.int8)

    def give(self, reason: Reason, rows: Mask | Positions) -> None:
        self.codes[rows] = np.where(self.codes[rows] == _ACCEPTED, _REASONS.index(reason), self.codes[rows])

    def examine(self, reason: Reason, among: Mask, test: Callable[[Positions], Mask]) -> None:
        if len(rows := np.flatnonzero(among & (self.codes == _ACCEPTED))):
            self.give(reason, rows[test(rows)])

    def are(self, rows: Positions, *reasons: Reason) -> Mask:
        return np.isin(self.codes[rows], [_REASONS.index(reason) for reason in reasons])


def classify_rows(
    table: Table, found: Mapping[str, int], settings: ExtractSettings, notes: list[Note]
) -> ClassifiedRows:
    # Arrow releases the interpreter, so a second core can take the columns of text.
    with ThreadPoolExecutor(1) as pool:
        texts = pool.submit(_ids_and_labels, table, found)
        dates, money = row_dates(table, found, settings, notes), row_money(table, found, settings, notes)
        weights, is_bad_weight = row_weights(table, found)
    ids, labels = texts.result()
    has_id = ids.notna().to_numpy()
    verdicts = _judge(table, found, dates, money, has_id)
    verdicts.give(Reason.BAD_WEIGHT, is_bad_weight)
    if money.currency.hasnans and money.currency[verdicts.codes == _ACCEPTED].nunique() > 1:
        verdicts.give(Reason.NO_CURRENCY, money.currency.isna().to_numpy())
    if "event_id" in found:
        may_be_repeats = may_repeat(table.columns[found["event_id"]].text) & has_id
        verdicts.examine(Reason.DUPLICATE, may_be_repeats, lambda rows: _are_exact_repeats(table, rows))

    is_accepted = verdicts.codes == _ACCEPTED
    _note_date_fallbacks(table, found, dates.origin[is_accepted], notes)
    if is_accepted.any():
        notes += doubtful_totals(table, found, money.amount * is_accepted)
    rows = pd.DataFrame(
        {
            "row": np.arange(len(table)) + table.first_row,
            "event_id": ids,
            "date": dates.dates.astype("datetime64[s]"),
            "amount": np.where(np.abs(money.amount) > _RESIDUE, money.amount, 0.0),
            **{field: getattr(money, field) for field in MONEY_FIELDS[1:]},
            **labels,
            "currency": money.currency,
            "weight": weights,
        },
        copy=False,
    )
    aside = np.flatnonzero(verdicts.codes >= 0)
    set_aside = pd.DataFrame(
        {
            "row": aside + table.first_row,
            "reason": pd.Categorical.from_codes(verdicts.codes[aside], [str(one) for one in _REASONS]),
            "detail": _details(table, found, aside, verdicts),
            "event_id": ids.iloc[aside].where(verdicts.are(aside, *NO_LOSS)).array,
            "currency": money.currency.array[aside],
            "money": _unreadable_money(table, found, money.amount, aside, verdicts.are(aside, *UNREADABLE)),
        }
    )
    postings = rows if is_accepted.all() else rows[is_accepted]
    return ClassifiedRows(postings, set_aside, int((dates.is_out_of_order & is_accepted).sum()))


def _judge(
    table: Table, found: Mapping[str, int], dates: RowDates, money: RowMoney, has_id: Mask
) -> _Verdicts:
    verdicts = _Verdicts(len(table))
    has_date = ~np.isnat(dates.dates)
    has_amount = ~np.isnan(money.amount) & ~money.is_unreadable
    has_neither = ~has_date & ~has_amount
    suspects = np.flatnonzero(has_neither)
    verdicts.codes[suspects[note_rows.filled_cells(table, suspects) == 0]] = _EMPTY

    keys = [found[field] for field in (*DATE_FIELDS, *LOSS_FIELDS) if field in found]
    position = first_position(found, LOSS_FIELDS)
    amounts, is_event = table.columns[position], has_date & has_amount
    verdicts.examine(Reason.HEADER, has_neither, lambda rows: note_rows.are_headers(table, keys, rows))
    verdicts.examine(Reason.NOTE, ~has_date, lambda rows: note_rows.are_column_codes(table, rows))
    verdicts.give(Reason.TOTAL, are_totals(table, found, money.amount, has_date))
    if headers := other_headers(table, found, has_neither):
        verdicts.give(Reason.HEADER, np.array(list(headers)))
        left = np.where(verdicts.codes == _ACCEPTED, money.amount, np.nan)
        verdicts.give(Reason.TOTAL, are_in_summary(table, found, headers, left, has_date))
    verdicts.examine(
        Reason.NOTE, has_neither, lambda rows: note_rows.are_notes(table, rows, amounts, is_event)
    )
    verdicts.examine(Reason.MALFORMED, has_neither, lambda rows: note_rows.are_unsplit(table, rows))
    verdicts.give(Reason.MALFORMED, table.is_overlong() | note_rows.are_split_amounts(table, position))
    verdicts.give(Reason.BAD_AMOUNT, money.is_unreadable)

    # A posting of insurance alone still belongs to its event.
    is_no_loss = ~(np.abs(money.amount) > _RESIDUE) & ~(
        has_id & has_date & (np.abs(money.insurance_recovery) > 0)
    )
    is_recovered = is_no_loss & (np.abs(money.gross_loss) > 0)
    verdicts.give(Reason.RECOVERED, is_recovered & ~(has_id & has_date))
    verdicts.give(Reason.BLANK, is_no_loss & ~has_amount)
    verdicts.give(Reason.ZERO, is_no_loss & ~is_recovered)
    verdicts.give(Reason.NO_DATE, dates.origin < 0)
    verdicts.give(Reason.BAD_DATE, ~has_date)
    return verdicts


def _ids_and_labels(table: Table, found: Mapping[str, int]) -> tuple[pd.Series, dict[str, pd.Series]]:
    labels = {field: row_labels(table, found, field) for field in ("business_line", "event_type", "country")}
    return _event_ids(table, found), labels


def _event_ids(table: Table, found: Mapping[str, int]) -> pd.Series:
    if "event_id" not in found:
        return pd.Series(index=range(len(table)), dtype="str")
    column = table.columns[found["event_id"]]
    is_missing = column.is_missing() | column.equals("0")
    if not occurs(column.text, rf"E\+|{_NO_ID}"):
        return _as_series(column, is_missing)
    if (is_rounded := column.matches(r"^\d[.,]\d{1,6}E\+\d\d$")).any():
        row = int(is_rounded.argmax())
        raise InputError(
            f"{table.grid.name}, row {row + table.first_row}: a spreadsheet has rounded the event id to "
            f'"{column.text[row]}", so different events would be merged. Export the ids as text, or give '
            '--column "event_id=" to treat every row as an event.'
        )
    return _as_series(column, is_missing | column.matches(f"^(?:{_NO_ID})$"))


def _as_series(column: Column, is_missing: Mask) -> pd.Series:
    text = pc.if_else(is_missing, None, column.text) if is_missing.any() else column.text
    return pd.Series(pd.array(text, dtype="str"))


def _are_exact_repeats(table: Table, rows: Positions) -> Mask:
    """Those that equal an earlier one in every column, whether it is read or not."""
    alike, group = np.arange(len(rows)), np.zeros(len(rows), np.int64)
    for column in table.columns:
        cells = pc.dictionary_encode(column[rows[alike]].text).combine_chunks().indices.to_numpy()
        group = pd.factorize(group * len(cells) + cells)[0]
        is_shared = np.bincount(group)[group] > 1
        alike, group = alike[is_shared], group[is_shared]
    is_repeat = np.zeros(len(rows), bool)
    is_repeat[alike] = pd.Series(group).duplicated()
    return is_repeat


def _note_date_fallbacks(
    table: Table, found: Mapping[str, int], origin: np.ndarray, notes: list[Note]
) -> None:
    for rank, field in enumerate(DATE_FIELDS[1:], 1):
        if count := int((origin == rank).sum()):
            text = (
                f"{table.grid.name}: {counted(count, 'row')} without an accounting date took the "
                f'{field.replace("_", " ")}, "{table.headers[found[field]]}".'
            )
            notes.append(Note("date_fallback", text, "warning" if count < len(origin) else "info"))


def _details(table: Table, found: Mapping[str, int], rows: Positions, verdicts: _Verdicts) -> pd.Series:
    """The cells that explain each row: the fields that are read, or the whole of a row that is no event."""
    fields = [field for field in ("event_id", *DATE_FIELDS, *MONEY_FIELDS, "weight") if field in found]
    parts = []
    for field in fields:
        cells = pc.utf8_slice_codeunits(table.columns[found[field]][rows].text, 0, 60)
        parts.append(pc.binary_join_element_wise(f'{table.headers[found[field]]}: "', cells, '"', ""))
    details = pd.Series(pd.array(pc.binary_join_element_wise(*parts, ", "), dtype="str"))
    is_whole = verdicts.are(rows, Reason.TOTAL, Reason.HEADER, Reason.NOTE, Reason.MALFORMED)
    if is_whole.any():
        whole = pc.binary_join_element_wise(*(column[rows[is_whole]].text for column in table.columns), " | ")
        details[is_whole] = pd.array(pc.utf8_slice_codeunits(pc.utf8_trim(whole, " |"), 0, 200), dtype="str")
    return details


def _unreadable_money(
    table: Table, found: Mapping[str, int], amounts: Floats, rows: Positions, is_unreadable: Mask
) -> Floats:
    """The size of the amount on unreadable rows; where it is the amount that failed, going by its digits."""
    money = np.where(is_unreadable, np.abs(amounts[rows]), 0)
    unknown = np.flatnonzero(np.isnan(money))
    text = table.columns[first_position(found, LOSS_FIELDS)][rows[unknown]].text
    first_number = pc.struct_field(pc.extract_regex(text, r"(?P<number>\d[\d.,' ]*)"), 0).fill_null("0")
    whole = pc.replace_substring_regex(
        pc.replace_substring_regex(first_number, r"[.,]\d\d? *$", ""), r"\D", ""
    )
    scale = np.where(Column(text).matches(r"\d ?(?:k|thousand|mil)\b"), 1e3, 1.0)
    scale[Column(text).matches(r"\d ?(?:m|mm|mn|mio|mill\w*|bn)\b")] = 1e6
    money[unknown] = pc.utf8_slice_codeunits(whole, 0, 18).cast("float64").to_numpy() * scale
    return money
