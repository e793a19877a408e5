"""Noticing that a table's money is in thousands, millions or cents."""

import re
import unicodedata

from opcap.extracts.applying.fields import Fields
from opcap.extracts.headers import (
    LOSS_FIELDS,
    header_list,
    latin_part,
    says,
    split_header,
    unread_positions,
)
from opcap.tables.currencies import currency_named
from opcap.tables.words import LINKING_WORDS, fold

_LAST_ROWS = 8
_KINDS_OF_AMOUNT = (
    "money",
    "loss",
    "net",
    "gross",
    "whole",
    "before",
    "direct",
    "cost",
    "recovery",
    "insurance",
    "provision",
    "original",
    "converted",
    "currency",
)
_CALLED_UNIT = r"\b(unit|unidad|einheit|scale|escala|multipl)"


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


def _is_bare_sum(text: str) -> bool:
    """Whether a text holds a currency and figures alone, as "RMB 10,000" does."""
    names = re.findall(r"[^\d\s,.']+", text)
    return bool(names) and all(map(currency_named, names))


def _power_in(header: str) -> float | None:
    """A power of ten that a header writes as a number or in words: "unit: 10,000", "x100", "10^6"."""
    text = re.sub(
        r"(?i)(?:[<>≥≤]=?|\b(?:above|over|under|below|from|least|per|than))\W*(?:[a-z]{3}\W*)?[\d,.' ]+",
        " ",
        header,
    )
    if found := re.search(r"(?i)\b(?:10 ?(?:\^|\*\*)|1e\+?)(\d\d?)\b|10([²³⁴⁵⁶⁷⁸⁹])", text):
        return 10.0 ** int(found[1] or unicodedata.digit(found[2]))
    before_unit = r"(?: of| de| di)?[ -](?=thousand|mil|migliaia)"
    text = re.sub(rf"(?i)\b(?:tens?|dizaines?|decenas?|dezenas?|decine){before_unit}", "10 ", text)
    text = re.sub(rf"(?i)\b(?:hundreds?|centaines?|cientos|centenas?|centinaia){before_unit}", "100 ", text)
    if found := re.search(r"(?<![\d.,])(1(?:[,.' ]?0){1,9})s?(?!\d|[.,]\d)\s*(\w*)", text):
        size, multiple = float(re.sub(r"\D", "", found[1])), unit_in(f"{found[2]} eur")
        return size * (multiple or 1) if multiple or size > 10 else None
    return None


def _sign_in(text: str) -> float | None:
    signs = header_list("unit_signs")
    return next(
        (size for sign, size in signs.items() if re.search(rf"(?<!\d)(?<!\d ){sign}", text.lower())), None
    )


def declared_unit(fields: Fields) -> tuple[float, str] | None:
    """The unit that a header, title, footnote, sheet name or column of units states, and that text."""
    table, names = fields.table, [name for name in fields.money_columns if name != "threshold"]
    headers = [fields.header(name) for name in names]
    texts = list(headers)
    texts += [
        cell for name in names for cell in fields.column(name)[:1].cells() if not re.search("[1-9]", cell)
    ]
    titles = table.grid.top_rows(max(table.header_rows - 1, 0))
    texts += [cell for row in titles for cell in row if cell]
    ending = zip(*(column[-_LAST_ROWS:].cells() for column in table.columns), strict=True)
    texts += [cells[0] for row in ending if len(cells := list(filter(None, row))) == 1 and len(row) > 1]
    texts += [table.grid.sheet or ""]
    for position in unread_positions(table, fields.found):
        if re.search(_CALLED_UNIT, fold(table.headers[position])):
            labels = table.columns[position].distinct[0]
            texts += [f"in {label}" if label.isdecimal() else label for label in labels if len(labels) <= 7]
    for text in texts:
        brackets = re.findall(r"[(\[（]([^)\]）]*)", text)
        # After the name of an amount, or alone in brackets, a unit needs no currency beside it.
        bare = [one for one in (text, *brackets) if _is_bare_unit(one, text in headers)]
        is_about_unit = text in headers or bool(
            re.search(f"{_CALLED_UNIT}|[单單]位|단위|^(amounts?|figures|values)? ?in\\b", fold(text))
        )
        about_unit = text if is_about_unit else " ".join(filter(_is_bare_sum, brackets))
        size = _power_in(about_unit) or _sign_in(about_unit)
        if size := size or unit_in(text) or next(filter(None, (unit_in(f"{one} eur") for one in bare)), None):
            return size, text
    return None


def note_unit(fields: Fields, declared: tuple[float, str] | None, is_stated: bool) -> None:
    """For amounts taken as written: warn of a declared unit, or of what else their header may mean."""
    header = fields.header(*LOSS_FIELDS)
    if declared:
        text = (
            f'going by "{declared[1]}", the amounts are not in single units of money, and neither is any '
            f"figure made from them. To convert them, give --amount-unit {declared[0]:.10g}."
        )
        fields.note("amounts_scaled", text, "major")
    elif not is_stated and (unused := _unexplained(header)):
        text = (
            f'"{unused}" in the header "{header}" was not used. If it gives the unit of the amounts, state '
            "that with --amount-unit; if they are in single units, --amount-unit 1."
        )
        fields.note("header_number_unread", text)


def _unexplained(header: str) -> str:
    """The numbers and words that stand where a unit would, and are no year, currency or kind of amount."""
    places = re.findall(r"[(\[]([^)\]]*)", latin_part(header))
    if split_header(header).currency:
        places += re.findall(r"(?i)(?:\b(?:in|en|em) |, )([^(]*)$", header)
    tokens = re.findall(r"\d[\d,.]*\d|[^\W\d_]{2,}", re.sub(r"\b(?:19|20)\d\d\b", "", " ".join(places)))
    # "Swiss francs" takes both words to name a currency, where "Hundert EUR" has one to spare.
    if {currency_named(place) for place in places} - {None, *map(currency_named, tokens)}:
        return ""
    return " ".join(
        token
        for token in tokens
        if not currency_named(token)
        and fold(token) not in (*header_list("units")["plain"].split(), *LINKING_WORDS)
        and not says(token, *_KINDS_OF_AMOUNT)
    )
