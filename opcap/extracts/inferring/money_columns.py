"""Finding the amount, the gross loss and the recoveries by how the columns of money relate."""

import re
from itertools import permutations, product

import numpy as np
import pandas as pd

from opcap.core.arrays import Floats
from opcap.extracts.applying.fields import Level
from opcap.extracts.headers import LOSS_FIELDS, has_word, header_list, known_as, numbered, split_header
from opcap.extracts.inferring.conversions import conversion_between
from opcap.extracts.inferring.profiles import ENOUGH, ColumnMatching, ColumnProfile, without_copies
from opcap.tables.words import words

#: Sums are tried among this many columns at most.
_MOST_COMPARED = 25


def is_amount_column(matching: ColumnMatching, field: str, column: ColumnProfile) -> bool:
    """False for a column with a header such as "Loss" or "Insurance" that holds a flag, a rating or words."""
    if not len(column.filled):
        return True
    if field not in LOSS_FIELDS:
        if not column.is_flag or (
            column.is_numeric and not (column.sizes.any() and len(column.filled) >= ENOUGH)
        ):
            return True
        matching.remarks[column.position] = "it is a flag, not an amount"
        if field == "recovery" and column.is_numeric:
            matching.warn_unread(
                field, column, "it holds only 1 and 0, as a flag does", "recovery_not_deducted"
            )
        return False
    is_words = not column.is_numeric and not column.filled.matches(r"\d").any()
    if not (column.is_flag or column.is_rating or is_words):
        return True
    has_money = any(one.may_be_money and may_be_loss(one) for one in matching.unread() if one is not column)
    if not has_money and not (column.is_flag and len(column.filled) >= ENOUGH and len(column.labels) > 1):
        return True
    matching.remarks[column.position] = (
        f"it holds {'a flag' if column.is_flag else 'words' if is_words else 'a rating or a count'}, not "
        "money"
    )
    return False


def may_be_loss(column: ColumnProfile) -> bool:
    is_doubted = has_word(column.header, "doubts", "amount") or column.says("unbooked", "provision")
    return not is_doubted and (column.says("net") or not column.says("recovery", "insurance"))


def without_derived(matching: ColumnMatching, rivals: list[ColumnProfile]) -> list[ColumnProfile]:
    """The rivals for the amount that are not another one before conversion or before recoveries."""
    if len(rivals) > 6:
        return rivals
    currencies = matching.first("currency")
    for one, other in permutations(rivals, 2):
        found = conversion_between(one, other, currencies) if currencies else None
        if found and found.lead > 0.1:
            return without_derived(matching, [rival for rival in rivals if rival is not found.original])
        if one.says("net") and not other.says("net") and (one.sizes <= other.sizes + 0.011).mean() > 0.95:
            return without_derived(matching, [rival for rival in rivals if rival is not other])
    return rivals


def find_amount(matching: ColumnMatching) -> None:
    """Where no header names it: the only column that hints at money, or else the only one that holds any."""
    if matching.first(*LOSS_FIELDS) or "amount" in matching.stated:
        return
    unread = [one for one in matching.unread() if may_be_loss(one)]
    hinted = [one for one in unread if has_word(one.header, "hints", "amount") and one.is_numeric]
    plain = [one for one in hinted if not (one.is_flag or one.is_rating)]
    spread = [one for one in unread if one.is_money] if matching.table.header_rows else []
    # Counts and codes are spread too, but they are whole and mostly small.
    spread = [one for one in spread if (one.sizes % 1).any()] or [
        one for one in spread if one.says("money") or np.median(one.sizes[one.sizes > 0]) >= 1000
    ]
    candidates = plain or [one for one in spread if one.says("money")] or spread
    if not candidates:
        candidates = [one for one in hinted if not one.is_flag or len(one.filled) < ENOUGH]
    if len(candidates := without_derived(matching, without_copies(candidates))) > 1:
        raise matching.ambiguity_error("amount", candidates)
    if candidates and (candidates[0].may_be_money or not split_header(candidates[0].header).has_other_unit):
        field = "gross_loss" if candidates[0].says("gross") else "amount"
        matching.read(field, candidates[0], "it is the only column that looks like one", "warning")


def find_parts(matching: ColumnMatching) -> None:
    """The gross loss, recoveries and net loss beside the amount. What stays unclear is a warning."""
    if "debit" in matching.found:
        return
    _find_by_sum(matching)
    _find_recoveries(matching)
    _find_gross_for_blanks(matching)
    _find_net_beside_gross(matching)
    amount, recovery = matching.first("amount"), matching.first("recovery")
    is_open = amount and recovery and matching.is_open("gross_loss") and "amount" not in matching.stated
    if amount and is_open and " ".join(words(amount.header)) in header_list("gross_by_rule")["names"]:
        matching.found["gross_loss"] = matching.found.pop("amount")
        matching.remarks[amount.position] = "Colombia's supervisor defines it as the loss before recoveries"
    _warn_of_deductions(matching)


def _unread_money(matching: ColumnMatching) -> list[ColumnProfile]:
    return [one for one in matching.unread() if one.may_be_money and one.sizes.any()][:_MOST_COMPARED]


def _agrees(one: Floats, other: Floats) -> np.ndarray:
    return np.abs(one - other) <= np.where((one % 1 == 0) & (other % 1 == 0), 1.001, 0.021) + 1e-9 * one


def _is_difference(gross: ColumnProfile, recovery: ColumnProfile, net: ColumnProfile) -> bool:
    """Whether gross less recovery gives net, on the rows that have a net amount or a recovery."""
    rows = (net.sizes > 0) | ((recovery.sizes > 0) & (gross.sizes > 0))
    is_telling = rows & (recovery.sizes > 1) & (net.sizes > 1) & (gross.sizes > 0)
    holds = _agrees(gross.sizes - recovery.sizes, net.sizes) | (
        (gross.sizes == 0) & _agrees(recovery.sizes, net.sizes)
    )
    return is_telling.sum() >= 2 and holds[rows].mean() >= 0.9 and holds[is_telling].mean() >= 0.9


def _find_by_sum(matching: ColumnMatching) -> None:
    """Three columns of which one is the second less the third.

    The parts of a total add up too, so one of the headers must speak of gross, net or recoveries.
    """
    main, unread = matching.first(*LOSS_FIELDS), _unread_money(matching)
    if not main or {"amount", "gross_loss"} <= matching.found.keys():
        return
    known = [one for field in ("recovery", "insurance_recovery") if (one := matching.first(field))]
    for part, other in product((*known, *unread), unread):
        if other is not part and (
            _read_as_gross(matching, main, part, other) or _read_as_net(matching, main, part, other)
        ):
            return


def _is_deduction(column: ColumnProfile) -> bool:
    return column.says("recovery", "insurance") and not column.says("net")


def _read_as_gross(
    matching: ColumnMatching, net: ColumnProfile, part: ColumnProfile, gross: ColumnProfile
) -> bool:
    is_named = _is_deduction(part) or net.says("net") or gross.says("gross")
    if not (is_named and matching.is_open("gross_loss") and _is_difference(gross, part, net)):
        return False
    has_blanks = bool(((net.sizes == 0) & (gross.sizes > part.sizes + 0.02)).any())
    because = f'less "{part.header}" it gives "{net.header}"'
    matching.read("gross_loss", gross, because, "warning" if has_blanks else "info")
    _read_deduction(matching, part, f'"{gross.header}" less it gives "{net.header}"', "info")
    return True


def _read_as_net(
    matching: ColumnMatching, gross: ColumnProfile, part: ColumnProfile, net: ColumnProfile
) -> bool:
    is_known = part.position in matching.found.values()
    is_named = _is_deduction(part) or (net.says("net") and not part.says("cost"))
    is_free = "amount" not in matching.stated and matching.stated.get("gross_loss") != ""
    is_free &= is_known or "recovery" not in matching.stated
    if not (is_named and is_free and not gross.says("net") and _is_difference(gross, part, net)):
        return False
    level: Level = "info" if is_known and "gross_loss" in matching.found else "warning"
    matching.found["gross_loss"] = gross.position
    matching.read("amount", net, f'it is "{gross.header}" less "{part.header}"', level)
    _read_deduction(matching, part, f'"{gross.header}" less it gives "{net.header}"', level)
    return True


def _deduction_field(column: ColumnProfile) -> str:
    return "insurance_recovery" if column.says("insurance") and not column.says("direct") else "recovery"


def _read_deduction(matching: ColumnMatching, column: ColumnProfile, because: str, level: Level) -> None:
    if column.position not in matching.found.values() and matching.is_open(field := _deduction_field(column)):
        matching.read(field, column, because, level)


def _find_recoveries(matching: ColumnMatching) -> None:
    """Columns of money whose headers speak of getting money back. Numbered ones are all read."""
    main = matching.first(*LOSS_FIELDS)
    called = [
        one
        for one in matching.unread()
        if one.says("recovery", "insurance")
        and not one.says("net", "unbooked", "cost_of_recovery", "before")
        and one.may_be_money
    ]
    for field in ("recovery", "insurance_recovery"):
        columns = [one for one in called if _deduction_field(one) == field and len(one.filled)]
        if not main or not columns or field in matching.stated:
            continue
        known = matching.first(field)
        stems = {
            re.sub(r"[\d\W_]", "", one.header).lower() for one in (*columns, *([known] if known else []))
        }
        is_within = all(
            (one.sizes <= main.sizes + 0.02)[main.sizes > 0].mean() > 0.9
            for one in columns
            if main.sizes.any()
        )
        is_net = main.says("net") and "amount" in matching.found
        if len(stems) == 1 and len(columns) < 9 and (is_within or is_net):
            for column in columns:
                taken = len(numbered(field, matching.found))
                level: Level = "info" if is_net or not column.sizes.any() else "warning"
                because = "it holds money, and its header speaks of getting money back"
                matching.read(f"{field}_{taken + 1}" if taken else field, column, because, level)
        elif not is_net:
            for column in columns:
                if column.sizes.any() and not (known and (known_as(column.header) or known.says("whole"))):
                    matching.warn_unread(
                        field, column, "it may hold money that came back", "recovery_not_deducted"
                    )


def _find_gross_for_blanks(matching: ColumnMatching) -> None:
    """Find the gross loss where the net amount is filled in only after a recovery."""
    net = matching.first("amount")
    if not net or not net.says("net") or not matching.is_open("gross_loss") or "amount" in matching.stated:
        return None
    is_blank = np.isnan(net.values)
    for column in _unread_money(matching):
        is_both = (net.sizes > 0) & (column.sizes > 0)
        if not may_be_loss(column) or not (is_blank & (column.sizes > 0)).any():
            continue
        is_above = is_both.any() and (column.sizes >= net.sizes - 0.011)[is_both].mean() >= 0.95
        is_called = column.says("money", "gross") and not column.says("cost")
        if (is_above and (is_called or is_both.sum() >= ENOUGH)) or (is_called and not is_both.any()):
            because = f'it has the loss where "{net.header}" is blank, and is never below it'
            return matching.read("gross_loss", column, because, "warning")
    return None


def _find_net_beside_gross(matching: ColumnMatching) -> None:
    """A column that is called a net loss, and never exceeds the amount, is the loss where it is filled in."""
    gross = matching.first(*LOSS_FIELDS)
    if not gross or gross.says("net") or {"amount", "gross_loss"} <= matching.found.keys():
        return None
    if "amount" in matching.stated or matching.stated.get("gross_loss") == "" or matching.first("recovery"):
        return None
    for column in _unread_money(matching):
        is_called = (
            column.says("net") and column.says("money") and not column.says("unbooked", "insurance", "cost")
        )
        if is_called and (column.sizes <= gross.sizes + 0.011).all():
            matching.found["gross_loss"] = gross.position
            return matching.read(
                "amount", column, f'it is called net, and is never above "{gross.header}"', "warning"
            )
    return None


def _warn_of_deductions(matching: ColumnMatching) -> None:
    """A column that behaves like a recovery, whatever it is called: a varying part of the loss."""
    main = matching.first(*LOSS_FIELDS)
    if (
        not main
        or main.says("net")
        or matching.first("recovery")
        or {"recovery", "amount"} & {*matching.stated}
    ):
        return
    if {"amount", "gross_loss"} <= matching.found.keys():
        return
    unread = [one for one in _unread_money(matching) if not one.says("unbooked", "provision")]
    has_loss = main.sizes > 0
    if (
        main.says("whole")
        and unread
        and _agrees(np.sum([one.sizes for one in unread], axis=0), main.sizes).mean() > 0.9
    ):
        matching.remarks.update({one.position: f'it is a part of "{main.header}"' for one in unread})
        return
    for column in unread:
        shares = column.sizes[has_loss] / main.sizes[has_loss]
        shares = shares[shares > 0]
        if (
            len(shares) < 2
            or (column.says("cost") and not column.says("received"))
            or (shares <= 1.0001).mean() < 0.95
            or (shares > 0.9999).all()
        ):
            continue
        both = pd.DataFrame({"part": column.sizes, "loss": main.sizes})[has_loss & (column.sizes > 0)]
        if len(both) >= 2 * ENOUGH and not both.corr("spearman").iloc[0, 1] > 0.25:
            continue
        if np.median(shares) >= 0.02 and (np.ptp(shares) > 0.01 or "gross_loss" in matching.found):
            if column.says("net"):
                because = f'it is at most "{main.header}" on each row, and may be the loss after recoveries'
                matching.warn_unread("amount", column, because, "recovery_not_deducted")
            else:
                because = f'it is a part of "{main.header}" on each row, as a recovery would be'
                matching.warn_unread("recovery", column, because, "recovery_not_deducted")
