"""Telling when one column of money is another one converted, so that it is not converted twice."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from opcap.extracts.headers import LOSS_FIELDS, split_header
from opcap.extracts.inferring.profiles import ENOUGH, ColumnMatching, ColumnProfile
from opcap.tables.currencies import SHARED_SIGNS, currency_named, rough_rates

#: How far, as a log ratio, the rates of one currency usually lie from their median over the years.
_DRIFT = 0.2
#: What a word such as "original" in a header weighs, against the log ratios of the rates.
_WORD_WEIGHT = 0.5


@dataclass(frozen=True)
class Conversion:
    """Two columns that differ by a rate which depends on the row's currency."""

    original: ColumnProfile
    converted: ColumnProfile
    into: str | None
    #: How much better this way round fits than the other.
    lead: float

    @property
    def is_certain(self) -> bool:
        return self.lead >= 0.8 * _WORD_WEIGHT


def conversion_between(
    one: ColumnProfile, other: ColumnProfile, currencies: ColumnProfile
) -> Conversion | None:
    texts, which = currencies.sample.distinct
    codes = np.array([_code(text) for text in texts], object)[which]
    is_both = (one.sizes > 0) & (other.sizes > 0)
    ratios = pd.Series(np.log(one.sizes[is_both] / other.sizes[is_both]))
    groups = ratios.groupby(codes[is_both])
    typical, rows = groups.median(), groups.size()
    is_level = (ratios.abs() < 0.0005).groupby(codes[is_both]).mean() >= 0.9
    foreign = typical[~is_level]
    is_foreign = np.isin(codes[is_both], foreign.index)
    if is_foreign.sum() < 2 or (ratios[is_foreign].abs() < 1e-6).mean() > 0.2:
        return None
    spread = float((ratios - groups.transform("median"))[is_foreign].abs().quantile(0.7))
    # The home currency has a rate of 1, or no second amount at all.
    homes = [*rows[is_level].sort_values(ascending=False).index[:1]]
    has_home = bool(homes)
    named = [code for column in (one, other) if (code := split_header(column.header).currency)]
    homes = homes or named or sorted(set(codes[(one.sizes > 0) != (other.sizes > 0)]) - {*typical.index, ""})
    rough = rough_rates()

    def misfit(sign: int, home: str) -> float:
        known = [code for code in foreign.index if code in rough and home in rough]
        expected = np.log([rough[home] / rough[code] for code in known])
        return float(np.mean(np.abs(sign * foreign[known].to_numpy() - expected))) if known else np.nan

    candidates = homes if homes and homes != [""] else [code for code in rough if code not in foreign.index]
    # Ties between currencies of like value go to the first listed, which are the most used.
    fits = {
        sign: min((misfit(sign, home) + 0.1 * (home not in ("EUR", "USD")), home) for home in candidates)
        for sign in (1, -1)
    }
    best = min(fits[1][0], fits[-1][0])
    if (
        spread > _DRIFT
        or best > 1.2
        or (not has_home and not (best < 0.45 and (len(foreign) > 1 or spread < 0.08)))
    ):
        return None
    worded = _converted_by_header(one) - _converted_by_header(other)
    if len(typical) == 1 and not worded and not homes:
        return None
    beside = np.sign(abs(one.position - currencies.position) - abs(other.position - currencies.position))
    lead = np.nan_to_num(fits[-1][0] - fits[1][0]) + _WORD_WEIGHT * worded + 0.02 * beside
    into = fits[1 if lead > 0 else -1][1] if len(homes) == 1 and homes != [""] else None
    pair = (other, one) if lead > 0 else (one, other)
    return Conversion(*pair, into, abs(lead))


def _code(label: str) -> str:
    code = currency_named(label) or ""
    return SHARED_SIGNS[code][0] if code in SHARED_SIGNS else code


def _converted_by_header(column: ColumnProfile) -> int:
    """1 if the header calls the column converted, −1 if original, else 0.

    "Local currency" is the subsidiary's to some, and the bank's own to others, so LCY says nothing.
    """
    is_converted = split_header(column.header).currency or column.says("converted")
    return int(bool(is_converted) and "lcy" not in column.header.lower()) - column.says("original")


def find_conversion(matching: ColumnMatching) -> None:
    """If the amount is another column converted, the currency column describes that other one."""
    amount, currencies = matching.first(*LOSS_FIELDS), matching.first("currency")
    if not amount or not currencies:
        return None
    if original := matching.first("original_amount"):
        found = conversion_between(amount, original, currencies)
        matching.converted_into = found.into if found else None
        return None
    others = [one for one in matching.profiles[:300] if one.position not in matching.found.values()]
    others += [gross] if (gross := matching.first("gross_loss")) and gross is not amount else []
    is_open = matching.is_open("original_amount")
    for other in (one for one in others if is_open and one.may_be_money):
        if found := conversion_between(amount, other, currencies):
            return _apply(matching, found, amount, currencies)
    is_plain = not split_header(amount.header).currency and not matching.stated.get("currency")
    if (
        is_plain
        and amount.says("converted")
        and not currencies.says("converted")
        and not _grows_with_rate(amount, currencies)
    ):
        _leave_unread(matching, amount, currencies)
    return None


def _grows_with_rate(amount: ColumnProfile, currencies: ColumnProfile) -> bool:
    """Whether amounts are larger in weaker currencies, as they are before conversion."""
    texts, which = currencies.sample.distinct
    rates = np.log([rough_rates().get(_code(text), np.nan) for text in texts])[which]
    is_known = (amount.sizes > 0) & ~np.isnan(rates)
    if is_known.sum() < 2 * ENOUGH or np.std(rates[is_known]) < 1:
        return False
    return bool(np.polyfit(rates[is_known], np.log(amount.sizes[is_known]), 1)[0] > 0.6)


def _apply(
    matching: ColumnMatching, found: Conversion, amount: ColumnProfile, currencies: ColumnProfile
) -> None:
    if found.original is amount:
        matching.remarks[found.converted.position] = f'it is "{amount.header}" converted'
        if not found.is_certain:
            because = (
                f'it is "{amount.header}" times a rate, and either could be the one in "{currencies.header}"'
            )
            matching.warn_unread("original_amount", found.converted, because)
        return
    if matching.found.get("gross_loss") == found.original.position:
        for field in ("gross_loss", "recovery"):
            matching.found.pop(field, None)
            matching.declined.add(field)
    because = (
        f'"{amount.header}" is that amount times a rate for each "{currencies.header}", so it is already in '
        f"{found.into or 'one currency'} and is not converted again"
    )
    matching.read("original_amount", found.original, because, "warning" if found.is_certain else "major")
    matching.converted_into = found.into


def _leave_unread(matching: ColumnMatching, amount: ColumnProfile, currencies: ColumnProfile) -> None:
    del matching.found["currency"]
    matching.declined.add("currency")
    matching.remarks[currencies.position] = f'"{amount.header}" is already converted'
    text = (
        f'"{amount.header}" was taken as already converted, so '
        f'"{currencies.header}" was not used. If it applies, name it with --column "currency=HEADER".'
    )
    matching.note("currency_from_header", text)
