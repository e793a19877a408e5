"""A row's loss with its provision, after direct recoveries and before insurance, whatever the file nets."""

from dataclasses import replace

import numpy as np

from opcap.core.arrays import Floats
from opcap.core.wording import counted
from opcap.extracts.columns import numbered, says
from opcap.extracts.stated_money import StatedMoney, are_equal, sum_known
from opcap.tables.grid import Mask
from opcap.tables.numbers import Numbers


def with_provisions(
    stated: StatedMoney, net: Numbers, gross: Numbers, direct: Floats, insured: Floats, sign: float
) -> tuple[Numbers, Numbers, Floats]:
    """A provision counts when it is booked, so it is added to the loss unless the loss includes it."""
    provision = stated.column("provision").values
    if "provision" not in stated.found or not (has_provision := np.abs(provision) > 0).any():
        return net, gross, stated.absent.values
    provision = np.where(has_provision, provision * sign * (np.sign(np.nansum(provision)) or sign), np.nan)
    back, paid = np.nan_to_num(direct), np.nan_to_num(insured)
    loss = np.where(np.isnan(gross.values), net.values + back, gross.values)
    is_alone = has_provision & ~(np.abs(loss) > 0)
    is_beside = has_provision & ~is_alone
    with_it = np.nan_to_num(gross.values) + provision - back
    has_both = "gross_loss" in stated.found and "amount" in stated.found
    is_in_net = has_both & (are_equal(net.values, with_it) | are_equal(net.values + paid, with_it))
    is_more = is_beside & ((np.abs(provision) > np.abs(loss + paid) + 0.011) | (provision * loss < 0))
    is_separate = bool((is_in_net | is_alone | is_more).any())
    if stated.settings.provisions:
        is_separate = stated.settings.provisions == "separate"
    is_added = is_alone | (is_beside & is_separate) | is_in_net
    header = stated.headers["provision"]
    stated.matching.remarks[stated.found["provision"]] = (
        "it is added to the loss" if is_separate else "the loss on its row is taken to include it"
    )
    if not stated.settings.provisions and is_beside.any() and is_separate and not is_in_net.any():
        text = (
            f'"{header}" was added to the loss beside it, as some rows show that the loss leaves it out. '
            'If the loss includes it, set provisions = "included".'
        )
        stated.note("provisions_added", text)
    elif not stated.settings.provisions and is_beside.sum() > 1 and not is_separate and not has_both:
        text = f'the loss was taken to include "{header}". If it does not, set provisions = "separate".'
        stated.note("provisions_included", text)
    if "gross_loss" in stated.found:
        gross = replace(gross, values=np.where(is_added, sum_known(gross.values, provision), gross.values))
        is_added = is_added & ~np.isnan(net.values)
    else:
        provision_left = np.where(np.isnan(net.values), -back, net.values) + provision
        return replace(net, values=np.where(is_added, provision_left, net.values)), gross, provision
    return (
        replace(net, values=np.where(is_added & ~is_in_net, net.values + provision, net.values)),
        gross,
        provision,
    )


def net_loss(
    stated: StatedMoney, net: Numbers, gross: Numbers, direct: Floats, insured: Floats
) -> tuple[Floats, Mask]:
    derived, is_unreadable = gross.values, gross.is_unreadable
    if "recovery" in stated.found:
        derived = np.where(np.isnan(direct), derived, np.nan_to_num(derived) - direct)
        is_unreadable = np.any(
            [
                stated.column(name).is_unreadable
                for name in ("gross_loss", *numbered("recovery", stated.found))
            ],
            axis=0,
        )
    if not stated.found.keys() & {"amount", "debit"}:
        return derived, is_unreadable
    if "gross_loss" not in stated.found:
        return _without_gross(stated, net, direct, insured), net.is_unreadable
    chosen = stated.settings.columns
    if chosen.get("amount") and not chosen.get("gross_loss"):
        return _before_insurance(stated, net.values, derived, insured, is_chosen=True), net.is_unreadable
    is_blank = np.isnan(net.values) & ~net.is_unreadable
    # Some systems write 0 for a net amount that nobody has filled in, as they do wherever nothing came
    # back.
    is_whole = (np.abs(gross.values) > 0) & ~(np.abs(direct) > 0) & ~(np.abs(insured) > 0)
    if "recovery" in stated.found and is_whole.sum() > 2 and not (np.abs(net.values[is_whole]) > 0).any():
        is_blank |= is_whole & ~net.is_unreadable
    filled = _before_insurance(
        stated, np.where(is_blank, np.nan, net.values), derived, insured, is_chosen=False
    )
    return np.where(is_blank, derived, filled), np.where(is_blank, is_unreadable, net.is_unreadable)


def _before_insurance(
    stated: StatedMoney, net: Floats, derived: Floats, insured: Floats, *, is_chosen: bool
) -> Floats:
    """Insurance is not deducted, so put it back where the file's own columns show that it was."""
    differs = np.abs(np.abs(net) - np.abs(derived)) > 0.011 + 1e-9 * np.abs(net)
    if "recovery" not in stated.found:  # Then the gross loss exceeds the net one by any direct recovery.
        differs &= (
            (np.abs(insured) > 0)
            | (np.abs(net) > np.abs(derived))
            | ("gross_loss" not in stated.matching.inferred)
        )
    derived = np.where(np.isnan(derived) & are_equal(net, -insured), 0.0, derived)
    is_net_of_insurance = (
        (differs | (derived == 0)) & (np.abs(insured) > 0) & are_equal(net + insured, derived)
    )
    if count := int(is_net_of_insurance.sum()):
        text = f"on {counted(count, 'row')} the net loss was net of insurance, which was added back."
        stated.note("insurance_added_back", text)
    is_open = differs & ~is_net_of_insurance
    if (count := int(is_open.sum())) and not is_chosen:
        text = (
            f"on {counted(count, 'row')} the amount is not the gross loss less the recovery. The amount "
            'was used; to use the other two, give --column "amount=".'
        )
        stated.note("net_differs_from_gross", text)
    is_open &= np.abs(net + insured) <= np.abs(derived)
    if "recovery" not in stated.found and (is_open & (np.abs(insured) > 0)).any():
        is_after = _is_after_insurance(stated, is_shown=bool(is_net_of_insurance.any()))
        net = np.where(is_open & is_after, net + insured, net)
    return np.where(is_net_of_insurance, derived, net)


def _without_gross(stated: StatedMoney, net: Numbers, direct: Floats, insured: Floats) -> Floats:
    amount, header = net.values, stated.headers.get("amount", "")
    is_unclear = (
        "recovery" in stated.found and not says(header, "net") and bool((np.abs(direct * amount) > 0).any())
    )
    is_unclear &= "gross_loss" not in stated.settings.columns
    if is_unclear:
        text = (
            f'"{header}" was taken as already net of "{stated.headers["recovery"]}". If it is the gross '
            f'loss, give --column "gross_loss={header}"; if not, --column "gross_loss=".'
        )
        stated.note("recovery_not_deducted", text, "major")
    if "recovery" in stated.found and not says(header, "net"):  # A recovery on a row of its own.
        amount = np.where(
            ~(np.abs(amount) > 0) & ~net.is_unreadable & (np.abs(direct) > 0) & _shares_its_id(stated),
            -direct,
            amount,
        )
    is_insured = (np.abs(insured) > 0) & ~np.isnan(amount)
    if (is_insured & (amount == 0)).any():
        is_insured &= (amount != 0) | ~_shares_its_id(stated)
    if not is_insured.any():
        return amount
    # Insurance never pays more than the loss.
    is_shown = bool((is_insured & (np.abs(insured) > np.abs(amount) + 0.011) & (amount * insured >= 0)).any())
    is_shown = (is_shown and "event_id" not in stated.found) or bool(
        (is_insured & are_equal(amount, -insured)).any()
    )
    if _is_after_insurance(stated, is_shown=is_shown, is_quiet=is_unclear):
        return np.where(is_insured, amount + insured, amount)
    return amount


def _shares_its_id(stated: StatedMoney) -> Mask:
    if "event_id" not in stated.found:
        return np.zeros(len(stated.matching.table), bool)
    which = stated.matching.table.columns[stated.found["event_id"]].distinct[1]
    return np.bincount(which)[which] > 1


def _is_after_insurance(stated: StatedMoney, *, is_shown: bool, is_quiet: bool = False) -> bool:
    """By the setting, the amounts, or the header, in that order. An assumption is a warning."""
    header, insurance = stated.headers.get("amount", "the amount"), stated.headers["insurance_recovery"]
    is_worded = says(header, "insurance", "direct")
    is_after = is_shown or (says(header, "net") and not says(header, "before", "direct"))
    if stated.settings.net_of_insurance is not None:
        is_after = stated.settings.net_of_insurance
    reading = f'after "{insurance}", which was added back' if is_after else f'before "{insurance}"'
    stated.matching.remarks[stated.found["insurance_recovery"]] = (
        f'"{header}" is taken as {"after" if is_after else "before"} it'
    )
    if is_quiet and not is_after:
        return False
    text = (
        f'"{header}" was taken as {reading}. The model uses losses before insurance, and Basel III '
        "deducts it once."
    )
    if stated.settings.net_of_insurance is not None or is_shown or is_worded:
        stated.note("insurance_added_back" if is_after else "before_insurance", text, "info")
    else:
        text += (
            f" The file does not say; if it is {'before' if is_after else 'after'}, set net_of_insurance "
            f"= {str(not is_after).lower()}."
        )
        stated.note("insurance_assumed", text)
    return is_after
