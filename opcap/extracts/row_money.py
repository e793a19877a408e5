"""The money on each row of one table: its loss, provision, recoveries and currency."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from opcap.core.arrays import Floats
from opcap.core.notes import Note
from opcap.core.wording import counted
from opcap.extracts import labels
from opcap.extracts.columns import numbered, says
from opcap.extracts.net_loss import net_loss, with_provisions
from opcap.extracts.profiles import Matching
from opcap.extracts.row_currency import row_currency
from opcap.extracts.row_values import rows_labelled
from opcap.extracts.settings import ExtractSettings
from opcap.extracts.stated_money import StatedMoney, signed, sum_known, usual_sign
from opcap.extracts.units import unit_notes
from opcap.tables.grid import Mask
from opcap.tables.numbers import Numbers
from opcap.tables.words import fold

MONEY_FIELDS = ("amount", "gross_loss", "recovery", "insurance_recovery", "provision")


@dataclass(frozen=True)
class RowMoney:
    """With the sign that the file gives its losses. NaN where a row has none."""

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


def row_money(matching: Matching, settings: ExtractSettings, notes: list[Note]) -> RowMoney:
    """The net loss: the amount where there is one, else the gross loss less direct recoveries."""
    stated = StatedMoney(matching, settings, notes)
    net, gross = _amount(stated), stated.column("gross_loss")
    kinds = {
        kind: rows
        for kind in ("provision", "release", "recovery", "insurance", "reversal")
        if "posting_kind" in stated.found
        if (rows := rows_labelled(matching, "posting_kind", labels.posting_kind, kind)).any()
    }
    leading = gross.values if np.isnan(net.values).all() else net.values
    sign = usual_sign(np.where(np.any([*kinds.values()], axis=0), np.nan, leading) if kinds else leading)
    if settings.loss_sign:
        sign = 1.0 if settings.loss_sign == "positive" else -1.0
    if not np.isnan(net.values).all():
        gross = replace(gross, values=signed(gross.values, sign))

    # Recoveries are written with either sign, so each column is turned to the sign of the losses.
    parts = {name: signed(one.values, sign) for name, one in stated.numbers.items() if "recovery" in name}
    insured = sum_known(
        *[parts[name] for name in numbered("insurance_recovery", parts)] or [stated.absent.values]
    )
    if _includes_insurance(stated, parts.get("recovery", stated.absent.values), insured):
        parts["recovery"] = parts["recovery"] - np.nan_to_num(insured)
    direct = sum_known(*[parts[name] for name in numbered("recovery", parts)] or [stated.absent.values])
    net, gross, provision = with_provisions(stated, net, gross, direct, insured, sign)
    amount, is_unreadable = net_loss(stated, net, gross, direct, insured)

    unread = np.any([stated.column(name).is_unreadable for name in parts if "insurance" in name], axis=0)
    if cells := int((unread & ~np.isnan(amount)).sum()) if "insurance_recovery" in parts else 0:
        text = f"{counted(cells, 'insurance recovery cell')} could not be read and counted as 0."
        stated.note("insurance_unreadable", text)
    if settings.amount_unit == 1:
        money = (name for name in stated.headers if name != "threshold")
        notes += unit_notes(matching, [matching.profiles[stated.found[name]] for name in money])
    is_unreadable = is_unreadable | stated.column("provision").is_unreadable & ~(np.abs(amount) > 0)
    threshold = stated.column("threshold").values
    result = RowMoney(
        amount,
        gross.values,
        direct,
        insured,
        provision,
        is_unreadable,
        row_currency(stated),
        threshold,
        parts,
    )
    return _by_kind(stated, result, kinds, sign) if kinds else result


def _amount(stated: StatedMoney) -> Numbers:
    """A ledger's debits less its credits, or the amount with the sign of its debit or credit mark."""
    net = stated.column("amount")
    if "debit" in stated.found and "amount" not in stated.found:
        debit, credit = stated.column("debit"), stated.column("credit")
        values = sum_known(signed(debit.values, 1), -signed(credit.values, 1))
        net = Numbers(values, debit.is_unreadable | credit.is_unreadable)
    if "side" in stated.found:
        signs = np.where(rows_labelled(stated.matching, "side", labels.side, "credit"), -1.0, 1.0)
        if "amount" not in stated.found and "gross_loss" in stated.found:
            gross = stated.column("gross_loss")
            stated.numbers["gross_loss"] = replace(gross, values=np.abs(gross.values) * signs)
        net = replace(net, values=np.abs(net.values) * signs)
        _warn_without_ids(stated, "side", "credits")
    return net


def _warn_without_ids(stated: StatedMoney, name: str, rows: str) -> None:
    if "event_id" not in stated.found:
        text = (
            f'"{stated.matching.table.headers[stated.found[name]]}" marks some rows as {rows}, but no event '
            'id says which loss each reduces, so none is deducted. Give --column "event_id=HEADER".'
        )
        stated.note("rows_may_not_be_losses", text, "major")


def _includes_insurance(stated: StatedMoney, recovered: Floats, insured: Floats) -> bool:
    header = stated.headers.get("recovery", "")
    if not ("tot" in fold(header).split() or says(header, "whole")) or "direct" in fold(header):
        return False
    is_insured = np.abs(insured) > 0
    if not (is_insured.any() and (np.abs(recovered) >= np.abs(insured))[is_insured].all()):
        return False
    text = f'"{header}" was taken to include "{stated.headers["insurance_recovery"]}".'
    stated.note("recovery_includes_insurance", text)
    return True


def _by_kind(stated: StatedMoney, money: RowMoney, kinds: dict[str, Mask], sign: float) -> RowMoney:
    """A ledger with one amount a row, where a label says what it is. Reductions come with either sign."""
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
        _warn_without_ids(stated, "posting_kind", "recoveries or releases")
    if "provision" in kinds and "event_id" in stated.found:
        _warn_of_settlements(stated, provision * sign)
    return replace(
        money,
        amount=amount,
        gross_loss=gross,
        recovery=recovery,
        insurance_recovery=insurance,
        provision=provision,
    )


def _warn_of_settlements(stated: StatedMoney, provisions: Floats) -> None:
    is_settlement = rows_labelled(
        stated.matching,
        "posting_kind",
        lambda label: labels.mentions(label, "postings", "settlement"),
        True,
    )
    ids, which = stated.matching.table.columns[stated.found["event_id"]].distinct
    is_standing = np.bincount(which, np.nan_to_num(provisions), len(ids)) > 0.011
    if events := sorted({ids[event] for event in which[is_settlement & is_standing[which]]}):
        text = (
            f'{counted(len(events), "event")}, such as "{events[0]}", had a settlement beside a '
            "provision that was not released, and both count. A settlement must hold only what the "
            "provision did not cover, or come with its release."
        )
        stated.note("settlement_beside_provision", text)
