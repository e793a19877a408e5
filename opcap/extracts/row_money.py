"""The money on each row of one table: its loss, provision, recoveries and currency."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from opcap.core.arrays import Floats
from opcap.core.notes import Note
from opcap.core.wording import counted
from opcap.extracts import labels
from opcap.extracts.columns import LOSS_FIELDS, first_position, numbered, says, split_header
from opcap.extracts.extract import no_labels
from opcap.extracts.profiles import Level, Matching
from opcap.extracts.row_values import row_labels, rows_labelled
from opcap.extracts.settings import ExtractSettings
from opcap.extracts.taxonomy import relabelled
from opcap.extracts.units import unit_notes
from opcap.tables.choices import read_amounts
from opcap.tables.currencies import SHARED_SIGNS, currency_named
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
    return _MoneyReader(matching, settings, notes).read()


def usual_sign(values: Floats) -> float:
    return -1.0 if (values < 0).sum() > (values > 0).sum() else 1.0


def _signed(values: Floats, sign: float) -> Floats:
    return values if usual_sign(values) == sign else -values


def _sum(*columns: Floats) -> Floats:
    """Missing only where all are."""
    if len(columns) == 1:
        return columns[0]
    return np.where(np.isnan(columns).all(axis=0), np.nan, np.nansum(columns, axis=0))


def _equal(one: Floats, other: Floats) -> Mask:
    return np.abs(one - other) <= 0.011 + 1e-9 * np.abs(one)


class _MoneyReader:
    def __init__(self, matching: Matching, settings: ExtractSettings, notes: list[Note]) -> None:
        self.matching, self.settings, self.notes = matching, settings, notes
        table, self.found = matching.table, matching.found
        fields = ["amount", "gross_loss", "debit", "credit", "provision", "threshold"]
        fields += [*numbered("recovery", self.found), *numbered("insurance_recovery", self.found)]
        self.headers = {name: table.headers[self.found[name]] for name in fields if name in self.found}
        keys = {name: matching.name_of(self.found[name]) for name in self.headers}
        columns = {keys[name]: table.columns[self.found[name]] for name in self.headers}
        read = read_amounts(table.grid, columns, settings.decimal_mark, notes)
        self.numbers = {name: read[key] for name, key in keys.items()}
        self.absent = Numbers(np.broadcast_to(np.nan, len(table)), np.zeros(len(table), bool))

    def column(self, name: str) -> Numbers:
        return self.numbers.get(name, self.absent)

    def note(self, code: str, text: str, level: Level = "warning") -> None:
        self.notes.append(Note(code, f"{self.matching.table.grid.name}: {text}", level))

    def read(self) -> RowMoney:
        net, gross = self._amount(), self.column("gross_loss")
        kinds = {
            kind: rows
            for kind in ("provision", "release", "recovery", "insurance", "reversal")
            if "posting_kind" in self.found
            if (rows := rows_labelled(self.matching, "posting_kind", labels.posting_kind, kind)).any()
        }
        leading = gross.values if np.isnan(net.values).all() else net.values
        sign = usual_sign(np.where(np.any([*kinds.values()], axis=0), np.nan, leading) if kinds else leading)
        if self.settings.loss_sign:
            sign = 1.0 if self.settings.loss_sign == "positive" else -1.0
        if not np.isnan(net.values).all():
            gross = replace(gross, values=_signed(gross.values, sign))

        # Recoveries are written with either sign, so each column is turned to the sign of the losses.
        parts = {name: _signed(one.values, sign) for name, one in self.numbers.items() if "recovery" in name}
        insured = _sum(
            *[parts[name] for name in numbered("insurance_recovery", parts)] or [self.absent.values]
        )
        if self._includes_insurance(parts.get("recovery", self.absent.values), insured):
            parts["recovery"] = parts["recovery"] - np.nan_to_num(insured)
        direct = _sum(*[parts[name] for name in numbered("recovery", parts)] or [self.absent.values])
        net, gross, provision = self._with_provisions(net, gross, direct, insured, sign)
        amount, is_unreadable = self._net_loss(net, gross, direct, insured)

        unread = np.any([self.column(name).is_unreadable for name in parts if "insurance" in name], axis=0)
        if cells := int((unread & ~np.isnan(amount)).sum()) if "insurance_recovery" in parts else 0:
            text = f"{counted(cells, 'insurance recovery cell')} could not be read and counted as 0."
            self.note("insurance_unreadable", text)
        if self.settings.amount_unit == 1:
            money = (name for name in self.headers if name != "threshold")
            self.notes += unit_notes(
                self.matching, [self.matching.profiles[self.found[name]] for name in money]
            )
        is_unreadable = is_unreadable | self.column("provision").is_unreadable & ~(np.abs(amount) > 0)
        threshold = self.column("threshold").values
        result = RowMoney(
            amount,
            gross.values,
            direct,
            insured,
            provision,
            is_unreadable,
            self._currency(),
            threshold,
            parts,
        )
        return self._by_kind(result, kinds, sign) if kinds else result

    def _amount(self) -> Numbers:
        """A ledger's debits less its credits, or the amount with the sign of its debit or credit mark."""
        net = self.column("amount")
        if "debit" in self.found and "amount" not in self.found:
            debit, credit = self.column("debit"), self.column("credit")
            values = _sum(_signed(debit.values, 1), -_signed(credit.values, 1))
            net = Numbers(values, debit.is_unreadable | credit.is_unreadable)
        if "side" in self.found:
            signs = np.where(rows_labelled(self.matching, "side", labels.side, "credit"), -1.0, 1.0)
            if "amount" not in self.found and "gross_loss" in self.found:
                gross = self.column("gross_loss")
                self.numbers["gross_loss"] = replace(gross, values=np.abs(gross.values) * signs)
            net = replace(net, values=np.abs(net.values) * signs)
            self._warn_without_ids("side", "credits")
        return net

    def _warn_without_ids(self, name: str, rows: str) -> None:
        if "event_id" not in self.found:
            text = (
                f'"{self.matching.table.headers[self.found[name]]}" marks some rows as {rows}, but no event '
                'id says which loss each reduces, so none is deducted. Give --column "event_id=HEADER".'
            )
            self.note("rows_may_not_be_losses", text, "major")

    def _includes_insurance(self, recovered: Floats, insured: Floats) -> bool:
        header = self.headers.get("recovery", "")
        if not ("tot" in fold(header).split() or says(header, "whole")) or "direct" in fold(header):
            return False
        is_insured = np.abs(insured) > 0
        if not (is_insured.any() and (np.abs(recovered) >= np.abs(insured))[is_insured].all()):
            return False
        text = f'"{header}" was taken to include "{self.headers["insurance_recovery"]}".'
        self.note("recovery_includes_insurance", text)
        return True

    def _with_provisions(
        self, net: Numbers, gross: Numbers, direct: Floats, insured: Floats, sign: float
    ) -> tuple[Numbers, Numbers, Floats]:
        """A provision counts when it is booked, so it is added to the loss unless the loss includes it."""
        provision = self.column("provision").values
        if "provision" not in self.found or not (has_provision := np.abs(provision) > 0).any():
            return net, gross, self.absent.values
        provision = np.where(
            has_provision, provision * sign * (np.sign(np.nansum(provision)) or sign), np.nan
        )
        back, paid = np.nan_to_num(direct), np.nan_to_num(insured)
        loss = np.where(np.isnan(gross.values), net.values + back, gross.values)
        is_alone = has_provision & ~(np.abs(loss) > 0)
        is_beside = has_provision & ~is_alone
        with_it = np.nan_to_num(gross.values) + provision - back
        has_both = "gross_loss" in self.found and "amount" in self.found
        is_in_net = has_both & (_equal(net.values, with_it) | _equal(net.values + paid, with_it))
        is_more = is_beside & ((np.abs(provision) > np.abs(loss + paid) + 0.011) | (provision * loss < 0))
        is_separate = bool((is_in_net | is_alone | is_more).any())
        if self.settings.provisions:
            is_separate = self.settings.provisions == "separate"
        is_added = is_alone | (is_beside & is_separate) | is_in_net
        header = self.headers["provision"]
        self.matching.remarks[self.found["provision"]] = (
            "it is added to the loss" if is_separate else "the loss on its row is taken to include it"
        )
        if not self.settings.provisions and is_beside.any() and is_separate and not is_in_net.any():
            text = (
                f'"{header}" was added to the loss beside it, as some rows show that the loss leaves it out. '
                'If the loss includes it, set provisions = "included".'
            )
            self.note("provisions_added", text)
        elif not self.settings.provisions and is_beside.sum() > 1 and not is_separate and not has_both:
            text = f'the loss was taken to include "{header}". If it does not, set provisions = "separate".'
            self.note("provisions_included", text)
        if "gross_loss" in self.found:
            gross = replace(gross, values=np.where(is_added, _sum(gross.values, provision), gross.values))
            is_added = is_added & ~np.isnan(net.values)
        else:
            provision_left = np.where(np.isnan(net.values), -back, net.values) + provision
            return replace(net, values=np.where(is_added, provision_left, net.values)), gross, provision
        return (
            replace(net, values=np.where(is_added & ~is_in_net, net.values + provision, net.values)),
            gross,
            provision,
        )

    def _net_loss(self, net: Numbers, gross: Numbers, direct: Floats, insured: Floats) -> tuple[Floats, Mask]:
        derived, is_unreadable = gross.values, gross.is_unreadable
        if "recovery" in self.found:
            derived = np.where(np.isnan(direct), derived, np.nan_to_num(derived) - direct)
            is_unreadable = np.any(
                [
                    self.column(name).is_unreadable
                    for name in ("gross_loss", *numbered("recovery", self.found))
                ],
                axis=0,
            )
        if not self.found.keys() & {"amount", "debit"}:
            return derived, is_unreadable
        if "gross_loss" not in self.found:
            return self._without_gross(net, direct, insured), net.is_unreadable
        stated = self.settings.columns
        if stated.get("amount") and not stated.get("gross_loss"):
            return self._before_insurance(net.values, derived, insured, is_chosen=True), net.is_unreadable
        is_blank = np.isnan(net.values) & ~net.is_unreadable
        # Some systems write 0 for a net amount that nobody has filled in, as they do wherever nothing came
        # back.
        is_whole = (np.abs(gross.values) > 0) & ~(np.abs(direct) > 0) & ~(np.abs(insured) > 0)
        if "recovery" in self.found and is_whole.sum() > 2 and not (np.abs(net.values[is_whole]) > 0).any():
            is_blank |= is_whole & ~net.is_unreadable
        filled = self._before_insurance(
            np.where(is_blank, np.nan, net.values), derived, insured, is_chosen=False
        )
        return np.where(is_blank, derived, filled), np.where(is_blank, is_unreadable, net.is_unreadable)

    def _before_insurance(self, net: Floats, derived: Floats, insured: Floats, *, is_chosen: bool) -> Floats:
        """Insurance is not deducted, so put it back where the file's own columns show that it was."""
        differs = np.abs(np.abs(net) - np.abs(derived)) > 0.011 + 1e-9 * np.abs(net)
        if "recovery" not in self.found:  # Then the gross loss exceeds the net one by any direct recovery.
            differs &= (
                (np.abs(insured) > 0)
                | (np.abs(net) > np.abs(derived))
                | ("gross_loss" not in self.matching.inferred)
            )
        derived = np.where(np.isnan(derived) & _equal(net, -insured), 0.0, derived)
        is_net_of_insurance = (
            (differs | (derived == 0)) & (np.abs(insured) > 0) & _equal(net + insured, derived)
        )
        if count := int(is_net_of_insurance.sum()):
            text = f"on {counted(count, 'row')} the net loss was net of insurance, which was added back."
            self.note("insurance_added_back", text)
        is_open = differs & ~is_net_of_insurance
        if (count := int(is_open.sum())) and not is_chosen:
            text = (
                f"on {counted(count, 'row')} the amount is not the gross loss less the recovery. The amount "
                'was used; to use the other two, give --column "amount=".'
            )
            self.note("net_differs_from_gross", text)
        is_open &= np.abs(net + insured) <= np.abs(derived)
        if "recovery" not in self.found and (is_open & (np.abs(insured) > 0)).any():
            is_after = self._is_after_insurance(is_shown=bool(is_net_of_insurance.any()))
            net = np.where(is_open & is_after, net + insured, net)
        return np.where(is_net_of_insurance, derived, net)

    def _without_gross(self, net: Numbers, direct: Floats, insured: Floats) -> Floats:
        amount, header = net.values, self.headers.get("amount", "")
        is_unclear = (
            "recovery" in self.found and not says(header, "net") and bool((np.abs(direct * amount) > 0).any())
        )
        is_unclear &= "gross_loss" not in self.settings.columns
        if is_unclear:
            text = (
                f'"{header}" was taken as already net of "{self.headers["recovery"]}". If it is the gross '
                f'loss, give --column "gross_loss={header}"; if not, --column "gross_loss=".'
            )
            self.note("recovery_not_deducted", text, "major")
        if "recovery" in self.found and not says(header, "net"):  # A recovery on a row of its own.
            amount = np.where(
                ~(np.abs(amount) > 0) & ~net.is_unreadable & (np.abs(direct) > 0) & self._shares_its_id(),
                -direct,
                amount,
            )
        is_insured = (np.abs(insured) > 0) & ~np.isnan(amount)
        if (is_insured & (amount == 0)).any():
            is_insured &= (amount != 0) | ~self._shares_its_id()
        if not is_insured.any():
            return amount
        # Insurance never pays more than the loss.
        is_shown = bool(
            (is_insured & (np.abs(insured) > np.abs(amount) + 0.011) & (amount * insured >= 0)).any()
        )
        is_shown = (is_shown and "event_id" not in self.found) or bool(
            (is_insured & _equal(amount, -insured)).any()
        )
        if self._is_after_insurance(is_shown=is_shown, is_quiet=is_unclear):
            return np.where(is_insured, amount + insured, amount)
        return amount

    def _shares_its_id(self) -> Mask:
        if "event_id" not in self.found:
            return np.zeros(len(self.matching.table), bool)
        which = self.matching.table.columns[self.found["event_id"]].distinct[1]
        return np.bincount(which)[which] > 1

    def _is_after_insurance(self, *, is_shown: bool, is_quiet: bool = False) -> bool:
        """By the setting, the amounts, or the header, in that order. An assumption is a warning."""
        header, insurance = self.headers.get("amount", "the amount"), self.headers["insurance_recovery"]
        is_worded = says(header, "insurance", "direct")
        is_after = is_shown or (says(header, "net") and not says(header, "before", "direct"))
        if self.settings.net_of_insurance is not None:
            is_after = self.settings.net_of_insurance
        reading = f'after "{insurance}", which was added back' if is_after else f'before "{insurance}"'
        self.matching.remarks[self.found["insurance_recovery"]] = (
            f'"{header}" is taken as {"after" if is_after else "before"} it'
        )
        if is_quiet and not is_after:
            return False
        text = (
            f'"{header}" was taken as {reading}. The model uses losses before insurance, and Basel III '
            "deducts it once."
        )
        if self.settings.net_of_insurance is not None or is_shown or is_worded:
            self.note("insurance_added_back" if is_after else "before_insurance", text, "info")
        else:
            text += (
                f" The file does not say; if it is {'before' if is_after else 'after'}, set net_of_insurance "
                f"= {str(not is_after).lower()}."
            )
            self.note("insurance_assumed", text)
        return is_after

    def _by_kind(self, money: RowMoney, kinds: dict[str, Mask], sign: float) -> RowMoney:
        """A ledger with one amount a row, where a label says what it is. Reductions come with either sign."""
        amount, gross, recovery, insurance, provision = (
            np.array(getattr(money, name)) for name in MONEY_FIELDS
        )
        for kind, rows in kinds.items():
            if kind in ("recovery", "insurance"):
                received = recovery if kind == "recovery" else insurance
                rows = rows & ~np.isnan(_sum(amount, received))
                received[rows] = np.where(
                    np.abs(received[rows]) > 0, received[rows], _signed(amount[rows], sign)
                )
                amount[rows], gross[rows] = -received[rows] if kind == "recovery" else 0.0, np.nan
            elif kind != "provision" and usual_sign(amount[rows]) == sign:
                amount[rows], gross[rows] = -amount[rows], -gross[rows]
            if kind in ("provision", "release"):
                provision[rows] = amount[rows] + np.nan_to_num(recovery[rows])
        if kinds.keys() - {"provision"}:
            self._warn_without_ids("posting_kind", "recoveries or releases")
        if "provision" in kinds and "event_id" in self.found:
            self._warn_of_settlements(provision * sign)
        return replace(
            money,
            amount=amount,
            gross_loss=gross,
            recovery=recovery,
            insurance_recovery=insurance,
            provision=provision,
        )

    def _warn_of_settlements(self, provisions: Floats) -> None:
        is_settlement = rows_labelled(
            self.matching,
            "posting_kind",
            lambda label: labels.mentions(label, "postings", "settlement"),
            True,
        )
        ids, which = self.matching.table.columns[self.found["event_id"]].distinct
        is_standing = np.bincount(which, np.nan_to_num(provisions), len(ids)) > 0.011
        if events := sorted({ids[event] for event in which[is_settlement & is_standing[which]]}):
            text = (
                f'{counted(len(events), "event")}, such as "{events[0]}", had a settlement beside a '
                "provision that was not released, and both count. A settlement must hold only what the "
                "provision did not cover, or come with its release."
            )
            self.note("settlement_beside_provision", text)

    def _currency(self) -> pd.Series:
        """The first of: the sign in the amount's cell, its header, the currency column, the cell's format."""
        table, found = self.matching.table, self.found
        position = first_position(found, LOSS_FIELDS)
        header, named = table.headers[position], split_header(table.headers[position]).currency
        currency = row_labels(table, found, "currency")
        currency = relabelled(
            currency,
            [currency_named(label) or fold(label).upper() or label for label in currency.cat.categories],
        )
        if "original_amount" in found:
            named = named if named and named not in SHARED_SIGNS else self.matching.converted_into or named
            currency = no_labels(len(table))
        elif named in SHARED_SIGNS and "currency" in found:
            named = None
        elif named and set(currency.cat.categories) - {named}:
            text = (
                f'"{header}" was taken to be in {named} on every row, whatever '
                f'"{table.headers[found["currency"]]}" says.'
            )
            self.note(
                "currency_from_header", text, "info" if "currency" in self.matching.inferred else "warning"
            )
        if named:
            currency = pd.Series(pd.Categorical.from_codes(np.zeros(len(table), np.int8), [named]))
        formatted = table.columns[position].formatted_currencies
        if formatted is not None:  # A format is often left over from another cell, so it comes last.
            currency = currency.astype("str").fillna(pd.Series(formatted, dtype="str")).astype("category")
        for name in [name for name in self.numbers if found[name] == position or name == "credit"]:
            if self.numbers[name].currencies is not None:
                beside = pd.Series(self.numbers[name].currencies).astype("str")
                is_decisive = beside.notna() & (currency.isna() | ~beside.isin(list(SHARED_SIGNS)))
                currency = beside.where(is_decisive, currency.astype("str")).astype("category")
        return currency
