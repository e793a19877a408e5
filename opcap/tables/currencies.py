"""Currency codes from the signs and names that people write."""

import re
import unicodedata
from functools import cache

from opcap.tables.words import fold, word_lists

#: Signs that several currencies share: the usual one first.
SHARED_SIGNS = {
    "$": ("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN", "COP", "CLP", "ARS", "UYU", "DOP", "BRL"),
    "¥": ("JPY", "CNY"),
    "kr": ("SEK", "DKK", "NOK", "ISK"),
    "dollar": ("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD"),
    "peso": ("MXN", "COP", "CLP", "ARS", "UYU", "DOP", "PHP"),
    "pound": ("GBP", "EGP"),
    "franc": ("CHF", "XOF", "XAF", "FRF"),
    "rupee": ("INR", "PKR", "LKR", "IDR"),
}


@cache
def currency_codes() -> frozenset[str]:
    return frozenset(" ".join(word_lists("opcap.tables", "vocabulary")["currency_codes"].values()).split())


@cache
def _by_sign() -> dict[str, str]:
    lists = word_lists("opcap.tables", "vocabulary")
    known = {code.lower(): code for code in currency_codes()}
    for table in ("currency_signs", "currency_names"):
        known |= {sign: code for code, signs in lists[table].items() for sign in signs}
    return known


def currency_of(text: str) -> str | None:
    """The ISO code, or the sign itself if it is one of `SHARED_SIGNS`; None if the text is no currency."""
    sign = unicodedata.normalize("NFKC", text).strip(" .").lower()
    if found := _by_sign().get(sign):
        return found
    # "USD $", "EUR - Euro" and the like; not "kEUR" or "EUR m", which also change the unit.
    parts = [_by_sign().get(part) for part in sign.replace("$", " $ ").replace("-", " ").split()]
    codes = {part for part in parts if part not in SHARED_SIGNS}
    if len(codes) == 1 and None not in codes:
        return codes.pop()
    return _by_sign().get(fold(text)) if " " in fold(text) else None


def currency_named(label: str) -> str | None:
    """Like `currency_of`, but also by name or number: "dólar canadiense", "Swiss franc (CHF)", "978".

    Many names are ordinary words too, so this is for labels that are expected to be currencies.
    """
    if found := currency_of(label):
        return found
    names, text = word_lists("opcap.tables", "currencies"), fold(label)
    if text in names["numbers"] or not 0 < len(text.split()) <= 6:
        return names["numbers"].get(text)
    # In capitals, any short word could pass for a code, unless it stands first or in brackets.
    where = r"(?:^|(?<=\())[A-Z]{3}\b" if label.isupper() else r"\b[A-Z]{3}\b"
    if len(codes := set(re.findall(where, label)) & currency_codes() - {"ALL", "TOP", "TRY"}) == 1:
        return codes.pop()

    def has(pattern: str) -> bool:
        return bool(re.search(rf"\b(?:{pattern})", text))

    if has(names["namesakes"]):
        return None
    for family, places in names["shared"].items():
        if has(places["unit"]) or has(rf"\w+(?:{places['unit']})"):
            if code := next((code for code in places if code != "unit" and has(places[code])), None):
                return code
            if family in SHARED_SIGNS and re.fullmatch(rf"(?:{places['unit']})\w{{0,3}}", text):
                return family
    return next((code for code, unit in names["units"].items() if has(rf"(?:{unit})\w{{0,2}}\b")), None)


def rough_rates() -> dict[str, float]:
    """Units per US dollar, near enough to tell a rate from its inverse and never used to convert."""
    return word_lists("opcap.tables", "currencies")["rough_rates"]
