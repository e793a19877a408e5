"""Telling when two labels mean one country."""

from functools import cache

from opcap.tables.words import fold, word_lists


@cache
def _codes() -> dict[str, str]:
    names = word_lists("opcap.tables", "countries")
    return {fold(name).replace(" ", ""): code for code in names for name in (code, *names[code].split("|"))}


def country_key(label: str) -> str:
    """The two-letter code of a known country, else the folded label."""
    key = fold(label).replace(" ", "")
    return _codes().get(key, key)


def is_country(label: str) -> bool:
    return country_key(label).isupper()
