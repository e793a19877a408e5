"""What a column's header says: the field that it names, its currency, and the ideas in its words."""

import re
import unicodedata
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from opcap.tables.currencies import currency_codes, currency_of
from opcap.tables.table import TextTable
from opcap.tables.words import fold, spellings, word_lists, words

DATE_FIELDS = ("date", "detection_date", "occurrence_date")
LOSS_FIELDS = ("amount", "gross_loss", "debit")
LAST_RANK = 9
_OTHER_SCRIPTS = re.compile(r"[^\W\d\x00-\u024f\u1e00-\u1eff]+")
#: Ideas that make the other side of a slash a qualifier, as in "Loss / exposure", and not a translation.
_QUALIFIERS = ("unbooked", "cost_of_recovery")
_TWO_NAMES = re.compile(r"([^\d(]+?)(?: [-–] | ?\()([^\d()]+)\)?")
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")


@dataclass(frozen=True)
class Header:
    """A header with any currency and unit taken off: "Net loss (EUR m)"."""

    name: str
    currency: str | None
    is_scaled: bool
    #: It has brackets that hold something other than money, as "Net Loss (Barrels)" does.
    has_other_unit: bool


def header_list(name: str) -> dict[str, Any]:
    return word_lists("opcap.extracts", "headers")[name]


@cache
def _aliases() -> dict[str, tuple[str, int]]:
    return {
        spelling: (field, rank)
        for field, ranks in header_list("fields").items()
        for rank, names in enumerate(ranks)
        for name in names.split("|")
        for spelling in spellings(name)
    }


def split_header(header: str) -> Header:
    header = latin_part(header.replace("T€", "TEUR"))
    plain, scaled = (header_list("units")[kind].split() for kind in ("plain", "scaled"))
    tokens = re.findall(r"[A-Za-z]{0,3}\$|[€£¥]|[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", header))
    bracketed = set(re.findall(r"[^\W_]+", " ".join(_BRACKETS.findall(header))))
    currency, is_scaled = None, False
    while len(tokens) > 1:
        last = tokens[-1]
        code = currency_of(last) if len(last) > 2 or not last.isalpha() else None
        if not code and fold(last) not in (*plain, *scaled, "of", "de"):
            break
        if code == "ALL" and last != code:
            break
        currency, is_scaled = currency or code, is_scaled or fold(last) in scaled
        tokens.pop()
    if len(tokens) > 1 and not currency and tokens[0] in ("EUR", "USD", "GBP", "CHF", "€", "$", "£"):
        currency = currency_of(tokens.pop(0))
    if not currency:  # In a header in two languages, it may follow the first.
        currency = next((word for word in sorted(bracketed) if word in currency_codes() - {"ALL"}), None)
    return Header(" ".join(tokens), currency, is_scaled, bool(bracketed & set(tokens)))


def latin_part(header: str) -> str:
    """The header without words in other scripts, unless it has no Latin ones."""
    if header.isascii():
        return header
    latin = re.sub(r"[(\[]\W*[)\]]", "", _OTHER_SCRIPTS.sub(" ", unicodedata.normalize("NFKC", header)))
    return latin.strip(" /|-\n") if re.search("[A-Za-z]{2}", _BRACKETS.sub("", latin)) else header


def known_as(header: str) -> tuple[str, int] | None:
    """The field that a header names, and the name's rank. The header may be in two languages."""
    header = latin_part(header)
    if found := _known_in_one_language(header):
        return found
    parts = re.sub(r"(?<=[^\W\d]{3})([/|])(?=[^\W\d]{3})", r" \1 ", header).split()
    for at in range(1, len(parts)) if len(parts) <= 14 else ():
        halves = [_known_in_one_language(" ".join(half)) for half in (parts[:at], parts[at:])]
        # Without a mark between them, it takes two names of one field to show where the first ends.
        is_divided = parts[at] in ("/", "|") and not says(header, *_QUALIFIERS)
        named = [half for half in halves if half]
        if len({field for field, _ in named}) == 1 and (is_divided or len(named) == 2):
            return named[0]
    return None


def known_in_table(headers: Sequence[str]) -> list[tuple[str, int] | None]:
    """What each header names. Where most are written "A (B)" or "A - B", either half may be the name.

    In a header by itself the other half is more often a qualifier, as in "Net loss (Barrels)".
    """
    pairs = [_TWO_NAMES.fullmatch(header) for header in headers]
    known = list(map(known_as, headers))
    if sum(map(bool, pairs)) >= max(2, len(headers) / 2):
        for at, pair in enumerate(pairs):
            if pair and not known[at] and not says(headers[at], *_QUALIFIERS):
                halves = [found for half in pair.groups() if (found := known_as(half))]
                known[at] = halves[0] if len({field for field, _ in halves}) == 1 else None
    return known


def _known_in_one_language(header: str) -> tuple[str, int] | None:
    def look_up(name: str) -> tuple[str, int] | None:
        return next((_aliases()[key] for key in sorted(spellings(name)) if key in _aliases()), None)

    if found := look_up(header):
        return found
    found = look_up(split_header(header).name)
    if found and found[0] in (
        *LOSS_FIELDS,
        "recovery",
        "insurance_recovery",
        "provision",
        "credit",
        "threshold",
    ):
        return found
    # A date's header may show its format, and a database's the table's name.
    found = look_up(_BRACKETS.sub("", header))
    if found and found[0] in DATE_FIELDS:
        return found
    if re.fullmatch(r"\w+\.\w+", header) and (found := look_up(header.rpartition(".")[2])):
        return found
    pairs, own = header_list("pairs"), set(words(header))
    if len(own) > 6 or own & set(pairs["finer"]):
        return None
    fields = (
        field
        for field in ("business_line", "event_type")
        for pair in pairs[field]
        if set(pair.split()) <= own
    )
    return next(((field, LAST_RANK) for field in fields), None)


def meaning_of(header: str, stated: Mapping[str, str]) -> str | None:
    """What a cell would name if its row were the header."""
    for field, wanted in stated.items():
        if wanted and spellings(wanted) & spellings(header):
            return field
    if found := known_as(header):
        return found[0]
    hinted = (kind for kind in ("amount", "date", "period", "year") if has_word(header, "hints", kind))
    return next(hinted, None) if len(header.split()) < 9 else None


def first_position(found: Mapping[str, int], fields: tuple[str, ...]) -> int:
    return next(found[field] for field in fields if field in found)


def unread_positions(table: TextTable, found: Mapping[str, int]) -> list[int]:
    return sorted(set(range(len(table.columns))) - set(found.values()))


def has_word(header: str, table: str, kind: str) -> bool:
    return bool({word.rstrip("0123456789") for word in words(header)} & set(header_list(table)[kind].split()))


@lru_cache(4096)
def says(text: str, *ideas: str) -> bool:
    """Whether a header has a word for any of these ideas, in one of the languages of `[ideas]`."""
    spaced = " ".join(words(text))
    return any(re.search(header_list("ideas")[idea].replace("\n", ""), spaced) for idea in ideas)


def numbered(field: str, found: Container[str]) -> list[str]:
    """Those of "recovery", "recovery_2", "recovery_3" and so on that a table has."""
    return [name for name in (field, *(f"{field}_{number}" for number in range(2, 10))) if name in found]
