"""Noticing that a table's money is in thousands, millions or cents."""

import re

from opcap.core.notes import Note
from opcap.extracts.columns import header_list
from opcap.extracts.profiles import Matching, Profile
from opcap.tables.currencies import currency_named
from opcap.tables.words import fold

_LAST_ROWS = 8


def unit_in(text: str) -> float | None:
    """The unit that a text such as "EUR thousands" or "in T€" states. "Above EUR 10 thousand" states none."""
    units = header_list("unit_words")
    signed = re.sub(
        r"[A-Z]{0,2}[$€£¥]", lambda sign: sign[0][:-1] * (sign[0][:-1] in "KMT") + " eur ", text[:300]
    )
    folded = re.sub(r"\b(in|en|em|x|i) ?1 ?000( ?000)?\b", r"in 000\2", fold(signed.replace("×", "x")))
    tokens = folded.replace("000 000", "million").split() if "in 000 000" in folded else folded.split()
    for at, token in enumerate(tokens):
        before, after = tokens[at - 1] if at else "", tokens[at + 1] if at + 1 < len(tokens) else ""
        if joined := re.fullmatch(r"(k|t|m|mm|mn|mio)([a-z]{3}|kr)|([a-z]{3})(k|m|mn|bn|000s?)", token):
            word, code = joined[1] or joined[4], joined[2] or joined[3]
            if code in header_list("joined_units")["currencies"].split():
                token, after = word, "eur"
        is_money = any(len(word) > 1 and currency_named(word) for word in (before, after))
        for size, (plain, beside_currency) in units.items():
            is_weak = token in beside_currency.split() and (
                is_money or (before in ("in", "en", "em") and len(token) > 2)
            )
            if (re.fullmatch(plain, token) or is_weak) and not _is_figure(before, text):
                return float(size)
    return None


def _is_figure(word: str, text: str) -> bool:
    """A number that makes an amount of the unit after it. A year before a comma or a bracket does not."""
    return (word.isdecimal() and not re.fullmatch(r"(19|20)\d\d", word)) or word in (
        "one",
        "un",
        "a",
        "per",
        "por",
    )


def unit_notes(matching: Matching, amounts: list[Profile]) -> list[Note]:
    """A warning if a header, title, footnote, sheet name or column of units says so."""
    table = matching.table
    texts = [one.header for one in amounts]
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
        if size := unit_in(text):
            message = (
                f'{table.grid.name}: going by "{text}", the amounts are not in single units of money, and '
                f"neither is any figure made from them. To convert them, give --amount-unit {size:.10g}."
            )
            return [Note("amounts_scaled", message, "major")]
    return []
