"""Settling how a table writes things: its decimal mark, date order, unit, sign, provisions and insurance.

Each is taken from the settings, else from the stored reading, else from the cells. Where the cells
disprove the stored answer, they win, and the difference is recorded for the extract gate.
"""

from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np
import pandas as pd

from opcap.core.errors import InputError
from opcap.extracts.applying import net_loss
from opcap.extracts.applying.fields import Fields
from opcap.extracts.applying.money import posting_kinds
from opcap.extracts.applying.net_loss import MoneyColumns, are_equal
from opcap.extracts.combining import is_among
from opcap.extracts.headers import says
from opcap.extracts.inferring.units import declared_unit, note_unit
from opcap.extracts.record import Reading
from opcap.extracts.settings import ExtractSettings, stated_unit
from opcap.tables.choices import choose_marks, choose_orders
from opcap.tables.dates import DateColumn
from opcap.tables.words import fold

Answer = TypeVar("Answer")
Sign = Literal["positive", "negative"]
#: The share of negative amounts from which a file is a ledger, and the positive ones are reversals.
_LEDGER_SHARE = 0.8


@dataclass
class Conventions:
    """Works out the conventions of one table whose columns are known."""

    fields: Fields
    settings: ExtractSettings
    #: The history's reading of this layout, or an empty one.
    stored: Reading
    differences: list[str]
    #: Why a column was read as it was, by position.
    remarks: dict[int, str]

    def settle(self, reading: Reading, dates: Mapping[str, DateColumn]) -> Reading:
        reading = replace(reading, day_first=self._date_orders(dates), decimal_marks=self._decimal_marks())
        reading = self._with_unit(reading)
        reading = replace(
            reading,
            loss_sign=self.settings.loss_sign or self.stored.loss_sign or self._usual_sign(reading),
            repeated_amounts=self.settings.repeated_amounts or self.stored.repeated_amounts,
            copies=self.stored.copies,
            copies_span_dates=self.stored.copies_span_dates,
        )
        reading = replace(reading, recovery_includes_insurance=self._recovery_includes_insurance(reading))
        reading = replace(reading, provisions=self._provisions(reading))
        reading = replace(reading, zero_net_is_blank=self._zero_net_is_blank(reading))
        return replace(reading, net_of_insurance=self._net_of_insurance(reading))

    def _known(
        self,
        stated: Answer | None,
        stored: Mapping[str, Answer],
        proven: Mapping[str, Answer | None],
        doubtful: Container[str],
        wording: Mapping[Answer, str],
    ) -> dict[str, Answer]:
        """The answers that are settled already, by the columns' names.

        Another separator suggests another locale, so a `doubtful` column may no longer be written as it was.
        """
        known, was, now = {}, self.stored.separator, self.fields.table.grid.separator
        for field, shown in proven.items():
            answer = stored.get(field) if stated is None else stated
            if stated is None and answer is not None and shown is not None and shown != answer:
                self.differences.append(
                    f'"{self.fields.header(field)}" has {wording[shown]}, where it had {wording[answer]}'
                )
            elif answer is not None:
                known[self._name(field)] = answer
                if stated is None and shown is None and field in doubtful and was and now and was != now:
                    self.differences.append(
                        f'its separator is no longer "{was}", and nothing shows that '
                        f'"{self.fields.header(field)}" still has {wording[answer]}'
                    )
        return known

    def _name(self, field: str) -> str:
        return self.fields.table.name_of(self.fields.found[field])

    def _date_orders(self, dates: Mapping[str, DateColumn]) -> dict[str, bool]:
        proven = {field: column.proven_day_first for field, column in dates.items()}
        wording = {True: "the day first", False: "the month first"}
        doubtful = [field for field, column in dates.items() if column.example(True, True)[0]]
        known = self._known(self.settings.day_first, self.stored.day_first, proven, doubtful, wording)
        named = {self._name(field): column for field, column in dates.items()}
        orders = choose_orders(self.fields.table.grid, named, known, self.fields.notes)
        return {field: orders[self._name(field)] for field in dates if self._name(field) in orders}

    def _decimal_marks(self) -> dict[str, Literal[".", ","]]:
        columns = self.fields.money_columns
        proven = {field: column.proven_mark for field, column in columns.items()}
        wording: dict[Literal[".", ","], str] = {".": "decimal points", ",": "decimal commas"}
        doubtful = [field for field, column in columns.items() if column.doubtful_cell]
        known = self._known(self.settings.decimal_mark, self.stored.decimal_marks, proven, doubtful, wording)
        named = {self._name(field): column for field, column in columns.items()}
        marks = choose_marks(self.fields.table.grid, named, known, self.fields.notes)
        return {field: marks[self._name(field)] for field in columns if self._name(field) in marks}

    def _with_unit(self, reading: Reading) -> Reading:
        stored, declared = self.stored, declared_unit(self.fields)
        size, stated = declared[0] if declared else None, stated_unit(self.settings)
        unit = stated or stored.amount_unit
        if stored.columns and size != stored.declared_unit and unit == stored.amount_unit != (size or 1):
            self.differences.append(
                f'"{declared[1]}" states another unit than before'
                if declared
                else f"it no longer says that its amounts are in units of {stored.declared_unit:.10g}"
            )
            unit = stated or 1.0
        if unit == 1:
            note_unit(self.fields, declared, stated is not None)
        return replace(reading, amount_unit=unit, declared_unit=size)

    def _usual_sign(self, reading: Reading) -> Sign:
        """A first answer, from all the rows. `sign_of_postings` confirms it once they are classified."""
        amounts = net_loss.read_amounts(self.fields, reading)
        losses = amounts.gross.values if np.isnan(amounts.net.values).all() else amounts.net.values
        if kinds := posting_kinds(self.fields):
            losses = losses[~np.any([*kinds.values()], axis=0)]
        return "positive" if net_loss.usual_sign(losses) > 0 else "negative"

    def _recovery_includes_insurance(self, reading: Reading) -> bool | None:
        fields, header = self.fields, self.fields.header("recovery")
        is_total = "tot" in fold(header).split() or says(header, "whole")
        if not is_total or "direct" in fold(header) or "insurance_recovery" not in fields:
            return None
        amounts, includes = net_loss.read_amounts(fields, reading), self.stored.recovery_includes_insurance
        if (is_insured := np.abs(amounts.insured) > 0).any():
            may_include = bool(
                (np.abs(amounts.parts["recovery"].values) >= np.abs(amounts.insured))[is_insured].all()
            )
            if includes and not may_include:
                self.differences.append(
                    f'"{header}" no longer includes "{fields.header("insurance_recovery")}"'
                )
            includes = may_include and includes is not False
        if includes:
            text = f'"{header}" was taken to include "{fields.header("insurance_recovery")}".'
            fields.note("recovery_includes_insurance", text)
        return includes

    def _provisions(self, reading: Reading) -> Literal["included", "separate"] | None:
        """Separate if a provision stands alone, exceeds its loss, or shows in the net loss; else included."""
        fields, stated, stored = self.fields, self.settings.provisions, self.stored.provisions
        if "provision" not in fields:
            return stated
        amounts, header = net_loss.read_amounts(fields, reading), fields.header("provision")
        provision = amounts.provision
        if np.isnan(provision).all():
            return stated or stored
        loss, is_alone, is_in_net = net_loss.provision_rows(fields, amounts)
        is_beside = ~np.isnan(provision) & ~is_alone
        is_more = (np.abs(provision) > np.abs(loss + np.nan_to_num(amounts.insured)) + 0.011) | (
            provision * loss < 0
        )
        is_shown = bool((is_in_net | is_alone | is_more).any())
        is_separate = stated == "separate" if stated else is_shown or stored == "separate"
        if not stated and is_shown and stored == "included":
            self.differences.append(
                f'some rows show that the loss leaves out "{header}", which it was taken to include'
            )
        self.remarks[fields.found["provision"]] = (
            "it is added to the loss" if is_separate else "the loss on its row is taken to include it"
        )
        if not stated and is_separate and is_beside.any() and not is_in_net.any():
            text = (
                f'"{header}" was added to the loss beside it, as some rows show that the loss leaves it out. '
                'If the loss includes it, set provisions = "included".'
            )
            fields.note("provisions_added", text)
        elif (
            not stated
            and not is_separate
            and is_beside.sum() > 1
            and not {"amount", "gross_loss"} <= {*fields.found}
        ):
            text = f'the loss was taken to include "{header}". If it does not, set provisions = "separate".'
            fields.note("provisions_included", text)
        return "separate" if is_separate else "included"

    def _zero_net_is_blank(self, reading: Reading) -> bool | None:
        """Some systems write 0 for the net amount wherever nothing came back."""
        fields, stored = self.fields, self.stored.zero_net_is_blank
        if not {"amount", "gross_loss", "recovery"} <= fields.found.keys():
            return None
        amounts = net_loss.with_provisions(fields, net_loss.read_amounts(fields, reading), reading)
        nets = amounts.net.values[net_loss.unrecovered_rows(amounts)]
        if not (nets == 0).any():
            return stored
        if not (np.abs(nets) > 0).any():
            return len(nets) > 2 or stored
        if stored:
            self.differences.append(
                f'a 0 under "{fields.header("amount")}" no longer stands for the gross loss'
            )
        return False

    def _net_of_insurance(self, reading: Reading) -> bool | None:
        """Whether the amount is after insurance: as the amounts show, or else as its header suggests."""
        fields, stated, stored = self.fields, self.settings.net_of_insurance, self.stored.net_of_insurance
        has_amount = "amount" in fields or "debit" in fields
        if (
            "insurance_recovery" not in fields
            or not has_amount
            or {"gross_loss", "recovery"} <= {*fields.found}
        ):
            return stated
        amounts = net_loss.with_provisions(fields, net_loss.read_amounts(fields, reading), reading)
        is_asked, is_shown = _insurance_evidence(fields, amounts)
        if not is_asked:
            return stored if stated is None else stated
        header, insurance = fields.header("amount") or "the amount", fields.header("insurance_recovery")
        is_after = says(header, "net") and not says(header, "before", "direct") if stored is None else stored
        is_after = (is_after or is_shown) if stated is None else stated
        if stated is None and is_shown and stored is False:
            self.differences.append(
                f'some rows show that "{header}" is after "{insurance}", where it was before'
            )
        self.remarks[fields.found["insurance_recovery"]] = (
            f'"{header}" is taken as {"after" if is_after else "before"} it'
        )
        taken = f'after "{insurance}", which was added back' if is_after else f'before "{insurance}"'
        text = (
            f'"{header}" was taken as {taken}. The model uses losses before insurance, and Basel III '
            "deducts it once."
        )
        if not is_after and net_loss.may_be_gross(fields, amounts, reading):
            return False  # It has its own warning.
        if stated is not None or is_shown or says(header, "insurance", "direct"):
            fields.note("insurance_added_back" if is_after else "before_insurance", text, "info")
        else:
            text += (
                f" The file does not say; if it is {'before' if is_after else 'after'}, set net_of_insurance "
                f"= {str(not is_after).lower()}."
            )
            fields.note("insurance_assumed", text)
        return is_after


def _insurance_evidence(fields: Fields, amounts: MoneyColumns) -> tuple[bool, bool]:
    """Whether any row depends on the answer, and whether any shows that the amount is after insurance."""
    net, gross, insured = amounts.net.values, amounts.gross.values, amounts.insured
    is_insured = net_loss.insured_rows(fields, net, insured)
    if "gross_loss" in fields:
        is_insured = (np.abs(insured) > 0) & ~are_equal(net, gross)
        adds_up = is_insured & are_equal(net + insured, np.nan_to_num(gross))
        is_open = is_insured & ~adds_up & (np.abs(net + insured) <= np.abs(gross))
        return bool(is_open.any()), bool(adds_up.any())
    # Insurance never pays more than the loss.
    is_more = (np.abs(insured) > np.abs(net) + 0.011) & (net * insured >= 0) & ("event_id" not in fields)
    return bool(is_insured.any()), bool((is_insured & (is_more | are_equal(net, -insured))).any())


def sign_of_postings(name: str, postings: pd.DataFrame, others: list[pd.DataFrame]) -> Sign:
    """The sign of a file's losses, from its postings as it writes them and those of the other files."""
    negative, positive = _counts(postings, 1)
    if negative <= positive or _are_adjustments(postings, others):
        return "positive"
    if negative >= _LEDGER_SHARE * (negative + positive) and _losses(postings).sum() < 0:
        return "negative"
    raise InputError(
        f"{name} has {negative:,} negative and {positive:,} positive amounts, so it is unclear which are the "
        "losses. Give --loss-sign negative or --loss-sign positive."
    )


def contradicts_sign(postings: pd.DataFrame, sign: float, other_ids: list[pd.Series]) -> bool:
    """Nearly all amounts have the other sign, and most of those adjust no event that is known elsewhere."""
    against, along = _counts(postings, sign)
    if not against or against < _LEDGER_SHARE * (against + along):
        return False
    is_against = postings["amount"] * sign < 0
    known = pd.concat([postings["event_id"][~is_against], *other_ids])
    return bool(is_among(postings["event_id"][is_against], known).mean() <= 0.5)


def _losses(postings: pd.DataFrame) -> np.ndarray:
    amounts = postings["amount"].to_numpy()
    return amounts[amounts != -postings["recovery"].to_numpy()]


def _counts(postings: pd.DataFrame, sign: float) -> tuple[int, int]:
    """The amounts that are against this sign, and with it."""
    amounts = _losses(postings) * sign
    return int((amounts < 0).sum()), int((amounts > 0).sum())


def _are_adjustments(postings: pd.DataFrame, others: list[pd.DataFrame]) -> bool:
    """Most negative rows reduce a larger loss with the same id, here or in another file."""
    negative_ids = postings.loc[postings["amount"] < 0, "event_id"]
    if negative_ids.isna().all():
        return False
    files = [postings, *(other for other in others if other["amount"].sum() > 0)]
    rows = pd.concat([file[["event_id", "amount"]] for file in files])
    rows = rows[rows["event_id"].isin(rows.loc[rows["amount"] > 0, "event_id"])]
    net = rows.groupby("event_id")["amount"].sum()
    return bool(negative_ids.isin(net.index[net > -0.005]).mean() > 0.5)
