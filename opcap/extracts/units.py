"""Noticing that a table's money is in thousands, millions or cents."""

import re

from opcap.core.notes import Note
from opcap.extracts.columns import header_list, split_header
from opcap.extracts.profiles import Matching, Profile
from opcap.tables.currencies import currency_named
from opcap.tables.words import fold

_LAST_ROWS = 8


def unit_in(text: str) -> float | None:
    """The unit that a text such as "EUR thousands" or "in T€" states. "Above EUR 10 thousand" states none."""
    tokens = _tokens(text[:300])
    for at, token in enumerate(tokens):
        before, after = tokens[at - 1] if at else "", tokens[at + 1] if at + 1 < len(tokens) else ""
        if joined := re.fullmatch(r"(k|t|m|mm|mn|mio)([a-z]{3}|kr)|([a-z]{3})(k|m|mn|bn|000s?)", token):
            word, code = joined[1] or joined[4], joined[2] or joined[3]
            if code in header_list("joined_units")["currencies"].split():
                token, after = word, "eur"
        is_money = any(len(word) > 1 and currency_named(word) for word in (before, after))
        is_money |= before in ("in", "en", "em") and len(token) > 2
        for size, (plain, beside_currency) in header_list("unit_words").items():
            is_stated = re.fullmatch(plain, token) or (is_money and token in beside_currency.split())
            if is_stated and not (before.isdecimal() or before in ("one", "un", "a", "per", "por")):
                return float(size)
    return None


def _tokens(text: str) -> list[str]:
    """The folded words, without years. A currency sign becomes "eur", and "in 1.000" "thousands"."""
    text = re.sub(r"\b(?:19|20)\d\d(?:[-–/](?:\d\d){1,2})?\b", " year ", text.replace("×", "x"))
    text = re.sub(r"\b(?:US|R|C|A|HK)(?=\$)|[$€£¥]", " eur ", re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", text))
    lead = r"\b(in|en|em|x|i|units?|einheit|unidad|unite|scale|escala|multiplier)( eur)? ?1 ?000"
    spelt = re.sub(
        rf"{lead}\b", "thousands", re.sub(rf"{lead} ?000\b", "millions", " ".join(fold(text).split()))
    )
    return [word for word in spelt.split() if word not in ("de", "di", "d", "of")]


def _is_bare_unit(text: str, is_header: bool) -> bool:
    parts = split_header(f"amount {text}")
    return parts.is_scaled and (is_header or parts.name == "amount")


def unit_notes(matching: Matching, amounts: list[Profile]) -> list[Note]:
    """A warning if a header, title, footnote, sheet name or column of units says so."""
    table = matching.table
    headers = [one.header for one in amounts]
    texts = list(headers)
    texts += [cell for one in amounts for cell in one.column[:1].cells() if not re.search(r"[1-9]", cell)]
    titles = table.grid.top_rows(max(table.header_rows - 1, 0))
    texts += [cell for row in titles for cell in row if cell]
    ending = zip(*(column[-_LAST_ROWS:].cells() for column in table.columns), strict=True)
    texts += [cells[0] for row in ending if len(cells := list(filter(None, row))) == 1 and len(row) > 1]
    texts += [table.grid.sheet or ""]
    for column in matching.unread():
        if len(column.labels) <= 6 and re.search(
            r"\b(unit|unidad|einheit|scale|escala|multipl)", fold(column.header)
        ):
            texts += [f"in {label}" if label.isdecimal() else label for label in column.labels]
    for text in texts:
        # After the name of an amount, or alone in brackets, a unit needs no currency beside it.
        bare = [
            one for one in (text, *re.findall(r"[(\[]([^)\]]*)", text)) if _is_bare_unit(one, text in headers)
        ]
        if size := unit_in(text) or next(filter(None, (unit_in(f"{one} eur") for one in bare)), None):
            message = (
                f'{table.grid.name}: going by "{text}", the amounts are not in single units of money, and '
                f"neither is any figure made from them. To convert them, give --amount-unit {size:.10g}."
            )
            return [Note("amounts_scaled", message, "major")]
    return []
