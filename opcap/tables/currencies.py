"""Currency codes from the signs and names that people write."""

import unicodedata
from functools import cache

from opcap.tables.words import fold, word_lists

#: Signs that several currencies share: the usual one first.
SHARED_SIGNS = {
    "$": ("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN", "COP", "CLP", "ARS", "UYU", "DOP", "BRL"),
    "¥": ("JPY", "CNY"),
    "kr": ("SEK", "DKK", "NOK", "ISK"),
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
