"""The date, the money and the labels of each row of one table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from opcap.core.arrays import Dates, Floats
from opcap.core.notes import Note
from opcap.core.wording import counted
from opcap.extracts.columns import (
    DATE_FIELDS,
    LOSS_FIELDS,
    first_position,
    header_list,
    scaling_words,
    split_header,
    unread_recoveries,
)
from opcap.extracts.settings import ExtractSettings
from opcap.extracts.taxonomy import relabelled
from opcap.tables.choices import read_amounts, read_dates
from opcap.tables.currencies import SHARED_SIGNS, currency_of
from opcap.tables.dates import DateColumn
from opcap.tables.grid import Column, Mask
from opcap.tables.numbers import Numbers, number_column
from opcap.tables.table import Table
from opcap.tables.words import fold, quoted, words

MONEY_FIELDS = (*LOSS_FIELDS, "recovery", "insurance_recovery")
_CONVERTED = {"reporting", "base", "functional", "converted", "equivalent", "lcy", "contravalor"}
#: Earlier dates are placeholders, or a year that a spreadsheet turned into a day of 1905.
EARLIEST_DATE = np.datetime64("1920-01-01")


@dataclass(frozen=True)
class RowDates:
    dates: Dates
    #: The position in `DATE_FIELDS` of the first field that is filled in on each row; else -1.
    origin: np.ndarray
    is_out_of_order: Mask


@dataclass(frozen=True)
class RowMoney:
    """As signed in the file."""

    amount: Floats
    gross_loss: Floats
    recovery: Floats
    insurance_recovery: Floats
    is_unreadable: Mask
    currency: pd.Series


def row_dates(
    table: Table, found: Mapping[str, int], settings: ExtractSettings, notes: list[Note]
) -> RowDates:
    """The accounting date; where that is blank the detection date, then the occurrence date."""
    dates = np.full(len(table), np.datetime64("NaT", "D"))
    origin, is_out_of_order = np.full(len(table), -1, np.int8), np.zeros(len(table), bool)
    columns = {
        table.headers[found[field]]: table.columns[found[field]] for field in DATE_FIELDS if field in found
    }
    columns = {header: _with_month_and_day(table, header, column) for header, column in columns.items()}
    read = read_dates(table.grid, columns, settings.day_first, notes)
    later, later_span = dates.copy(), 0
    for rank, field in enumerate(DATE_FIELDS):
        if field in found:
            values, span = _believable(*read[table.headers[found[field]]])
            is_needed = (origin < 0) & ~read[table.headers[found[field]]][1].is_missing
            np.copyto(dates, values, where=is_needed)
            origin[is_needed] = rank
            if not later_span:
                is_out_of_order |= values > later
            later, later_span = np.where(np.isnat(values), later, values), max(span, later_span)
    return RowDates(dates, origin, is_out_of_order)


def _with_month_and_day(table: Table, header: str, column: Column) -> Column:
    """A date that is spread over columns called Year, Month and perhaps Day."""
    parts = {
        part: table.columns[position].text
        for part, names in header_list("date_parts").items()
        for position, name in enumerate(table.headers)
        if fold(name) in names.split()
    }
    if fold(header) not in header_list("date_parts")["year"].split() or "month" not in parts:
        return column
    joined = pc.binary_join_element_wise(*(pc.utf8_lpad(text, 2, "0") for text in parts.values()), "-")
    return Column(pc.if_else(column.is_missing(), "", joined))


def _believable(dates: Dates, column: DateColumn) -> tuple[Dates, int]:
    """Without placeholders, and without a bare year or month among full dates; and the usual span."""
    spans = column.spans()
    usual = int(np.bincount(spans[spans >= 0], minlength=1).argmax())
    return np.where((dates < EARLIEST_DATE) | (spans > usual), np.datetime64("NaT", "D"), dates), usual


def row_money(
    table: Table, found: Mapping[str, int], settings: ExtractSettings, notes: list[Note]
) -> RowMoney:
    """The net loss: the amount where there is one, else the gross loss less direct recoveries."""
    headers = {field: table.headers[found[field]] for field in MONEY_FIELDS if field in found}
    columns = {header: table.columns[found[field]] for field, header in headers.items()}
    read = read_amounts(table.grid, columns, settings.decimal_mark, notes)
    absent = Numbers(np.broadcast_to(np.nan, len(table)), np.zeros(len(table), bool))
    net, gross, recovery, insurance = (read.get(headers.get(field, ""), absent) for field in MONEY_FIELDS)

    name = table.grid.name
    # Recoveries are written with either sign, so each column is turned to the sign of the losses.
    loss_sign = _usual_sign(gross.values if np.isnan(net.values).all() else net.values)
    if settings.loss_sign:
        loss_sign = 1.0 if settings.loss_sign == "positive" else -1.0
    if not np.isnan(net.values).all():
        gross = replace(gross, values=_signed(gross.values, loss_sign))
    insured, direct = _signed(insurance.values, loss_sign), _signed(recovery.values, loss_sign)
    if _includes_insurance(headers.get("recovery", ""), direct, insured):
        direct = direct - np.nan_to_num(insured)
        text = f'{name}: "{headers["recovery"]}" was taken to include "{headers["insurance_recovery"]}".'
        notes.append(Note("recovery_includes_insurance", text))
    derived = gross.values
    if "recovery" in found:
        derived = np.where(np.isnan(direct), derived, np.nan_to_num(derived) - direct)
    is_derived_unreadable = gross.is_unreadable | recovery.is_unreadable

    if "amount" not in found:
        amount, is_unreadable = derived, is_derived_unreadable
        if "recovery" not in found and (unread := unread_recoveries(table, found)):
            text = (
                f"{name}: {quoted(unread)} was not deducted. If it should be, give --column "
                '"recovery=HEADER".'
            )
            notes.append(Note("recovery_not_deducted", text))
    elif "gross_loss" in found and not settings.columns.get("amount"):
        is_blank = np.isnan(net.values) & ~net.is_unreadable
        amount = np.where(is_blank, derived, _before_insurance(name, net.values, derived, insured, notes))
        is_unreadable = np.where(is_blank, is_derived_unreadable, net.is_unreadable)
    else:
        amount, is_unreadable = net.values, net.is_unreadable
        is_unclear = (
            "recovery" in found and "gross_loss" not in found and "net" not in fold(headers["amount"])
        )
        if is_unclear and np.nansum(np.abs(direct)):
            text = (
                f'{name}: "{headers["amount"]}" was taken as already net of "{headers["recovery"]}". If it '
                f'is the gross loss, give --column "gross_loss={headers["amount"]}".'
            )
            notes.append(Note("recovery_not_deducted", text, "major"))
    if unread_cells := int((insurance.is_unreadable & ~np.isnan(amount)).sum()):
        text = (
            f"{name}: {counted(unread_cells, 'insurance recovery cell')} could not be read and counted as 0."
        )
        notes.append(Note("insurance_unreadable", text))
    position = first_position(found, LOSS_FIELDS)
    if settings.amount_unit == 1 and (scaling := scaling_words(table, position)):
        text = (
            f'{name}: going by "{scaling}", the amounts are not in single units of money, and neither is any '
            "figure made from them. To convert them, give --amount-unit."
        )
        notes.append(Note("amounts_scaled", text, "major"))
    currency = _row_currency(table, found, position, read[table.headers[position]], settings, notes)
    return RowMoney(amount, gross.values, direct, insured, is_unreadable, currency)


def _usual_sign(values: Floats) -> float:
    return -1.0 if (values < 0).sum() > (values > 0).sum() else 1.0


def _signed(values: Floats, sign: float) -> Floats:
    return values if _usual_sign(values) == sign else -values


def _includes_insurance(header: str, recovered: Floats, insured: Floats) -> bool:
    if not {"total", "tot"} & set(fold(header).split()) or "direct" in fold(header):
        return False
    is_insured = np.abs(insured) > 0
    return bool(is_insured.any() and (np.abs(recovered) >= np.abs(insured))[is_insured].all())


def _before_insurance(name: str, net: Floats, derived: Floats, insured: Floats, notes: list[Note]) -> Floats:
    """Insurance is not deducted, so put it back where the file's own columns show that it was."""
    differs = np.abs(np.abs(net) - np.abs(derived)) > 0.011 + 1e-9 * np.abs(net)
    is_net_of_insurance = differs & (np.abs(net + insured - derived) <= 0.011 + 1e-9 * np.abs(derived))
    if count := int(is_net_of_insurance.sum()):
        text = f"{name}: on {counted(count, 'row')} the net loss was net of insurance, which was added back."
        notes.append(Note("insurance_added_back", text))
    if count := int((differs & ~is_net_of_insurance).sum()):
        text = (
            f"{name}: on {counted(count, 'row')} the amount is not the gross loss less the recovery. The "
            'amount was used; to use the other two, give --column "amount=".'
        )
        notes.append(Note("net_differs_from_gross", text))
    return np.where(is_net_of_insurance, derived, net)


def _row_currency(
    table: Table,
    found: Mapping[str, int],
    position: int,
    amounts: Numbers,
    settings: ExtractSettings,
    notes: list[Note],
) -> pd.Series:
    """The first of: the sign in the amount's cell, its header, the currency column, the cell's format."""
    name, header = table.grid.name, table.headers[position]
    unit = split_header(header)
    currency = row_labels(table, found, "currency")
    currency = relabelled(
        currency, [currency_of(label) or fold(label).upper() or label for label in currency.cat.categories]
    )
    if (
        "currency" in found
        and not unit.currency
        and not settings.columns.get("currency")
        and _CONVERTED & set(words(header))
    ):
        text = (
            f'{name}: "{header}" was taken as already converted, so "{table.headers[found["currency"]]}" '
            'was not used. If it applies, name it with --column "currency=HEADER".'
        )
        notes.append(Note("currency_from_header", text))
        currency = row_labels(table, {}, "currency")
    elif unit.currency and (unit.currency not in SHARED_SIGNS or "currency" not in found):
        if set(currency.cat.categories) - {unit.currency}:
            text = (
                f'{name}: "{header}" was taken to be in {unit.currency} on every row, whatever '
                f'"{table.headers[found["currency"]]}" says.'
            )
            notes.append(Note("currency_from_header", text))
        currency = pd.Series(pd.Categorical.from_codes(np.zeros(len(table), np.int8), [unit.currency]))
    formatted = table.columns[position].formatted_currencies
    if formatted is not None:  # A format is often left over from another cell, so it comes last.
        currency = currency.astype("str").fillna(pd.Series(formatted, dtype="str")).astype("category")
    if amounts.currencies is not None:
        beside = pd.Series(amounts.currencies).astype("str")
        is_decisive = beside.notna() & (currency.isna() | ~beside.isin(list(SHARED_SIGNS)))
        currency = beside.where(is_decisive, currency.astype("str")).astype("category")
    return currency


def row_labels(table: Table, found: Mapping[str, int], field: str) -> pd.Series:
    if field not in found:
        return pd.Series(
            pd.Categorical.from_codes(np.full(len(table), -1, np.int8), pd.Index([], dtype="str"))
        )
    texts, which = table.columns[found[field]].distinct
    is_missing = Column.of(texts).is_missing()
    names = [None if missing else text for text, missing in zip(texts, is_missing, strict=True)]
    return relabelled(pd.Series(pd.Categorical.from_codes(which, range(len(texts)))), names)


def row_weights(table: Table, found: Mapping[str, int]) -> tuple[Floats, Mask]:
    """The weights, and the rows whose weight is unusable. A weight of 1.250 is never in thousands."""
    if "weight" not in found:
        return np.broadcast_to(np.nan, len(table)), np.zeros(len(table), bool)
    weights = number_column(table.columns[found["weight"]]).read()
    return weights.values, weights.is_unreadable | (weights.values <= 0)
