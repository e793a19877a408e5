"""A row's loss with its provision, after direct recoveries and before insurance, whatever the file nets."""

from dataclasses import dataclass, replace

import numpy as np

from opcap.core.arrays import Floats
from opcap.core.wording import counted
from opcap.extracts import labels
from opcap.extracts.applying.fields import Fields
from opcap.extracts.headers import numbered, says
from opcap.extracts.record import Reading
from opcap.tables.grid import Mask
from opcap.tables.numbers import Numbers


@dataclass(frozen=True)
class MoneyColumns:
    """A table's columns of money, all turned to the sign of its losses, before any is added to another."""

    net: Numbers
    gross: Numbers
    #: NaN on the rows without one.
    provision: Floats
    #: Each column of recoveries by its field, as several can make up one total.
    parts: dict[str, Numbers]

    @property
    def direct(self) -> Floats:
        return self._total("recovery")

    @property
    def insured(self) -> Floats:
        return self._total("insurance_recovery")

    def _total(self, field: str) -> Floats:
        columns = [self.parts[name].values for name in numbered(field, self.parts)]
        return sum_known(*columns) if columns else np.broadcast_to(np.nan, len(self.provision))


def read_amounts(fields: Fields, reading: Reading) -> MoneyColumns:
    def read(name: str) -> Numbers:
        return fields.numbers(name, reading.decimal_marks.get(name))

    def with_further_columns(first: Numbers) -> Numbers:
        columns = [first, *(read(name) for name in numbered("amount", fields.found) if name != "amount")]
        is_unreadable = np.any([one.is_unreadable for one in columns], axis=0)
        return Numbers(sum_known(*(one.values for one in columns)), is_unreadable)

    net, gross, sign = read("amount"), read("gross_loss"), reading.sign
    if "debit" in fields and "amount" not in fields:
        debit, credit = read("debit"), read("credit")
        values = sum_known(signed(debit.values, 1), -signed(credit.values, 1))
        net = Numbers(values, debit.is_unreadable | credit.is_unreadable)
    is_gross_alone = "amount" not in fields and "debit" not in fields
    main = with_further_columns(gross if is_gross_alone else net)
    if "side" in fields:
        signs = np.where(fields.labelled("side", labels.side, "credit"), -1.0, 1.0)
        main = replace(main, values=np.abs(main.values) * signs)
    net, gross = (net, main) if is_gross_alone else (main, gross)
    if "gross_loss" in fields and not np.isnan(net.values).all():
        gross = replace(gross, values=signed(gross.values, sign))

    # Recoveries are written with either sign.
    recoveries = (name for name in fields.money_columns if "recovery" in name)
    parts = {name: replace(read(name), values=signed(read(name).values, sign)) for name in recoveries}
    provision = read("provision").values
    if "provision" in fields:
        turn = sign * (np.sign(np.nansum(provision)) or sign)
        provision = np.where(np.abs(provision) > 0, provision * turn, np.nan)
    amounts = MoneyColumns(net, gross, provision, parts)
    if reading.recovery_includes_insurance and "recovery" in parts:
        direct = parts["recovery"].values - np.nan_to_num(amounts.insured)
        parts["recovery"] = replace(parts["recovery"], values=direct)
    return amounts


def provision_rows(fields: Fields, amounts: MoneyColumns) -> tuple[Floats, Mask, Mask]:
    """Each row's loss; the rows that have only a provision; and those whose net loss holds theirs."""
    net, gross, back = amounts.net.values, amounts.gross.values, np.nan_to_num(amounts.direct)
    loss = np.where(np.isnan(gross), net + back, gross)
    with_it = np.nan_to_num(gross) + amounts.provision - back
    is_in_net = are_equal(net, with_it) | are_equal(net + np.nan_to_num(amounts.insured), with_it)
    is_in_net &= "gross_loss" in fields and "amount" in fields
    return loss, ~np.isnan(amounts.provision) & ~(np.abs(loss) > 0), is_in_net


def with_provisions(fields: Fields, amounts: MoneyColumns, reading: Reading) -> MoneyColumns:
    """A provision counts when it is booked, so it is added to the loss unless the loss includes it."""
    if "provision" not in fields:
        return amounts
    net, gross, provision = amounts.net.values, amounts.gross.values, amounts.provision
    _, is_alone, is_in_net = provision_rows(fields, amounts)
    is_added = is_alone | is_in_net | (~np.isnan(provision) & (reading.provisions == "separate"))
    if "gross_loss" in fields:
        gross = np.where(is_added, sum_known(gross, provision), gross)
        net = np.where(is_added & ~is_in_net, net + provision, net)
    else:
        net = np.where(
            is_added, np.where(np.isnan(net), -np.nan_to_num(amounts.direct), net) + provision, net
        )
    return replace(amounts, net=replace(amounts.net, values=net), gross=replace(amounts.gross, values=gross))


def net_loss(fields: Fields, amounts: MoneyColumns, reading: Reading) -> tuple[Floats, Mask]:
    """The amount where there is one, else the gross loss less direct recoveries; and the unreadable rows."""
    net, gross, direct, insured = amounts.net, amounts.gross, amounts.direct, amounts.insured
    derived, is_unreadable = gross.values, gross.is_unreadable
    if "recovery" in fields:
        derived = np.where(np.isnan(direct), derived, np.nan_to_num(derived) - direct)
        for name in numbered("recovery", amounts.parts):
            is_unreadable = is_unreadable | amounts.parts[name].is_unreadable
    if "amount" not in fields and "debit" not in fields:
        return derived, is_unreadable
    if "gross_loss" not in fields:
        return _without_gross(fields, amounts, reading), net.is_unreadable
    if _is_amount_chosen(reading):
        return _before_insurance(fields, reading, net.values, derived, insured), net.is_unreadable
    is_blank = np.isnan(net.values) & ~net.is_unreadable
    if reading.zero_net_is_blank:
        is_blank |= unrecovered_rows(amounts) & (net.values == 0)
    filled = _before_insurance(fields, reading, np.where(is_blank, np.nan, net.values), derived, insured)
    return np.where(is_blank, derived, filled), np.where(is_blank, is_unreadable, net.is_unreadable)


def unrecovered_rows(amounts: MoneyColumns) -> Mask:
    """The rows with a gross loss of which nothing came back."""
    return (np.abs(amounts.gross.values) > 0) & ~(np.abs(amounts.direct) > 0) & ~(np.abs(amounts.insured) > 0)


def _is_amount_chosen(reading: Reading) -> bool:
    """The user named the amount and not the gross loss, so the gross loss does not fill its blanks."""
    return bool(reading.stated_columns.get("amount")) and not reading.stated_columns.get("gross_loss")


def _before_insurance(
    fields: Fields, reading: Reading, net: Floats, derived: Floats, insured: Floats
) -> Floats:
    """Insurance is not deducted, so put it back where the file's own columns show that it was."""
    differs = np.abs(np.abs(net) - np.abs(derived)) > 0.011 + 1e-9 * np.abs(net)
    if "recovery" not in fields and "gross_loss" in reading.inferred_fields:
        # Then the gross loss exceeds the net one by any direct recovery.
        differs &= (np.abs(insured) > 0) | (np.abs(net) > np.abs(derived))
    derived = np.where(np.isnan(derived) & are_equal(net, -insured), 0.0, derived)
    is_net_of_insurance = (
        (differs | (derived == 0)) & (np.abs(insured) > 0) & are_equal(net + insured, derived)
    )
    if count := int(is_net_of_insurance.sum()):
        text = f"on {counted(count, 'row')} the net loss was net of insurance, which was added back."
        fields.note("insurance_added_back", text)
    is_open = differs & ~is_net_of_insurance
    if (count := int(is_open.sum())) and not _is_amount_chosen(reading):
        text = (
            f"on {counted(count, 'row')} the amount is not the gross loss less the recovery. The amount "
            'was used; to use the other two, give --column "amount=".'
        )
        fields.note("net_differs_from_gross", text)
    if "recovery" not in fields and reading.net_of_insurance:
        net = np.where(is_open & (np.abs(net + insured) <= np.abs(derived)), net + insured, net)
    return np.where(is_net_of_insurance, derived, net)


def may_be_gross(fields: Fields, amounts: MoneyColumns, reading: Reading) -> bool:
    """An amount that stands beside recoveries, while nothing says whether it is before or after them."""
    if "recovery" not in fields or "gross_loss" in {*fields.found, *reading.stated_columns}:
        return False
    is_beside = np.abs(amounts.direct * amounts.net.values) > 0
    return not says(fields.header("amount"), "net") and bool(is_beside.any())


def insured_rows(fields: Fields, amount: Floats, insured: Floats) -> Mask:
    """The rows with both an amount and insurance, without an event's later postings of insurance alone."""
    is_insured = (np.abs(insured) > 0) & ~np.isnan(amount)
    if (is_insured & (amount == 0)).any():
        is_insured &= (amount != 0) | ~fields.shares_its_id()
    return is_insured


def _without_gross(fields: Fields, amounts: MoneyColumns, reading: Reading) -> Floats:
    amount, header = amounts.net.values, fields.header("amount")
    if may_be_gross(fields, amounts, reading):
        text = (
            f'"{header}" was taken as already net of "{fields.header("recovery")}". If it is the gross '
            f'loss, give --column "gross_loss={header}"; if not, --column "gross_loss=".'
        )
        fields.note("recovery_not_deducted", text, "major")
    if "recovery" in fields and not says(header, "net"):  # A recovery on a row of its own.
        is_alone = ~(np.abs(amount) > 0) & ~amounts.net.is_unreadable & (np.abs(amounts.direct) > 0)
        amount = np.where(is_alone & fields.shares_its_id(), -amounts.direct, amount)
    if not reading.net_of_insurance:
        return amount
    return np.where(insured_rows(fields, amount, amounts.insured), amount + amounts.insured, amount)


def usual_sign(values: Floats) -> float:
    return -1.0 if (values < 0).sum() > (values > 0).sum() else 1.0


def signed(values: Floats, sign: float) -> Floats:
    return values if usual_sign(values) == sign else -values


def sum_known(*columns: Floats) -> Floats:
    """The sum of the columns, which is missing only where all of them are."""
    if len(columns) == 1:
        return columns[0]
    return np.where(np.isnan(columns).all(axis=0), np.nan, np.nansum(columns, axis=0))


def are_equal(one: Floats, other: Floats) -> Mask:
    return np.abs(one - other) <= 0.011 + 1e-9 * np.abs(one)
