"""The money on each row of one table: its loss, provision, recoveries and currency."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from opcap.core.arrays import Floats
from opcap.core.wording import counted
from opcap.extracts import labels
from opcap.extracts.applying.fields import Fields
from opcap.extracts.applying.net_loss import (
    net_loss,
    read_amounts,
    signed,
    sum_known,
    usual_sign,
    with_provisions,
)
from opcap.extracts.extract import no_labels
from opcap.extracts.headers import LOSS_FIELDS, first_position, split_header
from opcap.extracts.record import Reading
from opcap.extracts.taxonomy import relabelled
from opcap.tables.currencies import SHARED_SIGNS, currency_named
from opcap.tables.grid import Mask
from opcap.tables.numbers import Numbers
from opcap.tables.words import fold

MONEY_FIELDS = ("amount", "gross_loss", "recovery", "insurance_recovery", "provision")


@dataclass(frozen=True)
class RowMoney:
    """Each row's amounts, with the sign that the file gives its losses. NaN where a row has none."""

    #: The gross loss less direct recoveries.
    amount: Floats
    gross_loss: Floats
    recovery: Floats
    insurance_recovery: Floats
    #: The part of the gross loss that is a provision, or the release of one.
    provision: Floats
    is_unreadable: Mask
    currency: pd.Series
    threshold: Floats
    #: Each column of recoveries by its field, as several can make up one total.
    parts: dict[str, Floats] = field(default_factory=dict)


def posting_kinds(fields: Fields) -> dict[str, Mask]:
    """The rows that a label marks as a provision, release, recovery, insurance or reversal."""
    kinds = ("provision", "release", "recovery", "insurance", "reversal") if "posting_kind" in fields else ()
    rows = {kind: fields.labelled("posting_kind", labels.posting_kind, kind) for kind in kinds}
    return {kind: rows[kind] for kind in kinds if rows[kind].any()}


def row_money(fields: Fields, reading: Reading, *, is_increment: bool) -> RowMoney:
    def read(name: str) -> Numbers:
        return fields.numbers(name, reading.decimal_marks.get(name))

    amounts = with_provisions(fields, read_amounts(fields, reading), reading)
    amount, is_unreadable = net_loss(fields, amounts, reading)
    if is_increment and "recovery" in fields and "event_id" in fields:
        # An event's only row, with a recovery and no loss, belongs to a loss in the history.
        is_alone = ~(np.abs(amount) > 0) & ~(np.abs(amounts.gross.values) > 0) & ~fields.shares_its_id()
        amount = np.where(is_alone & (np.abs(amounts.direct) > 0), -amounts.direct, amount)
    unread = [one.is_unreadable for name, one in amounts.parts.items() if "insurance" in name]
    if unread and (cells := int((np.any(unread, axis=0) & ~np.isnan(amount)).sum())):
        text = f"{counted(cells, 'insurance recovery cell')} could not be read and counted as 0."
        fields.note("insurance_unreadable", text)
    if "side" in fields:
        _warn_without_ids(fields, "side", "credits")
    money = RowMoney(
        amount,
        amounts.gross.values,
        amounts.direct,
        amounts.insured,
        amounts.provision,
        is_unreadable | read("provision").is_unreadable & ~(np.abs(amount) > 0),
        _row_currency(fields, reading),
        read("threshold").values,
        {name: one.values for name, one in amounts.parts.items()},
    )
    kinds = posting_kinds(fields)
    return _by_kind(fields, money, kinds, reading.sign) if kinds else money


def _warn_without_ids(fields: Fields, name: str, rows: str) -> None:
    if "event_id" not in fields:
        text = (
            f'"{fields.header(name)}" marks some rows as {rows}, but no event id says which loss each '
            'reduces, so none is deducted. Give --column "event_id=HEADER".'
        )
        fields.note("rows_may_not_be_losses", text, "major")


def _by_kind(fields: Fields, money: RowMoney, kinds: dict[str, Mask], sign: float) -> RowMoney:
    """Move each amount to the field that its row's label names. Reductions may come with either sign."""
    amount, gross, recovery, insurance, provision = (np.array(getattr(money, name)) for name in MONEY_FIELDS)
    for kind, rows in kinds.items():
        if kind in ("recovery", "insurance"):
            received = recovery if kind == "recovery" else insurance
            rows = rows & ~np.isnan(sum_known(amount, received))
            received[rows] = np.where(np.abs(received[rows]) > 0, received[rows], signed(amount[rows], sign))
            amount[rows], gross[rows] = -received[rows] if kind == "recovery" else 0.0, np.nan
        elif kind != "provision" and usual_sign(amount[rows]) == sign:
            amount[rows], gross[rows] = -amount[rows], -gross[rows]
        if kind in ("provision", "release"):
            provision[rows] = amount[rows] + np.nan_to_num(recovery[rows])
    if kinds.keys() - {"provision"}:
        _warn_without_ids(fields, "posting_kind", "recoveries or releases")
    if "provision" in kinds and "event_id" in fields:
        _warn_of_settlements(fields, provision * sign)
    return replace(
        money,
        amount=amount,
        gross_loss=gross,
        recovery=recovery,
        insurance_recovery=insurance,
        provision=provision,
    )


def _warn_of_settlements(fields: Fields, provisions: Floats) -> None:
    is_settlement = fields.labelled(
        "posting_kind",
        lambda label: labels.mentions(label, "postings", "settlement"),
        True,
    )
    ids, which = fields.column("event_id").distinct
    is_standing = np.bincount(which, np.nan_to_num(provisions), len(ids)) > 0.011
    if events := sorted({ids[event] for event in which[is_settlement & is_standing[which]]}):
        text = (
            f'{counted(len(events), "event")}, such as "{events[0]}", had a settlement beside a '
            "provision that was not released, and both count. A settlement must hold only what the "
            "provision did not cover, or come with its release."
        )
        fields.note("settlement_beside_provision", text)


def _row_currency(fields: Fields, reading: Reading) -> pd.Series:
    """The first of: the sign in the amount's cell, its header, the currency column, the cell's format."""
    table, found = fields.table, fields.found
    position = first_position(found, LOSS_FIELDS)
    header, named = table.headers[position], split_header(table.headers[position]).currency
    currency = fields.labels("currency")
    currency = relabelled(
        currency,
        [currency_named(label) or fold(label).upper() or label for label in currency.cat.categories],
    )
    if "original_amount" in found:
        named = named if named and named not in SHARED_SIGNS else reading.converted_into or named
        currency = no_labels(len(table))
    elif named in SHARED_SIGNS and "currency" in found:
        named = None
    elif named and set(currency.cat.categories) - {named}:
        text = (
            f'"{header}" was taken to be in {named} on every row, whatever '
            f'"{table.headers[found["currency"]]}" says.'
        )
        fields.note(
            "currency_from_header", text, "info" if "currency" in reading.inferred_fields else "warning"
        )
    if named:
        currency = pd.Series(pd.Categorical.from_codes(np.zeros(len(table), np.int8), [named]))
    formatted = table.columns[position].formatted_currencies
    if formatted is not None:  # A format is often left over from another cell, so it comes last.
        currency = currency.astype("str").fillna(pd.Series(formatted, dtype="str")).astype("category")
    for name in fields.money_columns:
        signs = fields.numbers(name, reading.decimal_marks.get(name)).currencies
        if signs is not None and (found[name] == position or name.startswith(("credit", "amount_"))):
            beside = pd.Series(signs).astype("str")
            is_decisive = beside.notna() & (currency.isna() | ~beside.isin(list(SHARED_SIGNS)))
            currency = beside.where(is_decisive, currency.astype("str")).astype("category")
    return currency
