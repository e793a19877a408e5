"""Which column of an extract holds which field."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.tables.currencies import currency_of
from opcap.tables.dates import date_column
from opcap.tables.grid import Column
from opcap.tables.numbers import number_column
from opcap.tables.table import Table
from opcap.tables.words import fold, quoted, spellings, word_lists, words

DATE_FIELDS = ("date", "detection_date", "occurrence_date")
LOSS_FIELDS = ("amount", "gross_loss")
_LAST_RANK = 9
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
    return Header(" ".join(tokens), currency, is_scaled, bool(bracketed & set(tokens)))


def scaling_words(table: Table, position: int) -> str | None:
    """The header, the unit under it or a title, if it says that a column's money is not in single units."""
    if split_header(table.headers[position]).is_scaled:
        return table.headers[position]
    titles = [cell for row in table.grid.top_rows(max(table.header_rows - 1, 0)) for cell in row if cell]
    for text in [*table.columns[position][:1].cells(), *titles]:
        units = (split_header(f"amount {unit}") for unit in (text, *_BRACKETS.findall(text)))
        is_unit = any(unit.is_scaled and unit.name == "amount" for unit in units) and not text.isdecimal()
        if is_unit or re.search(header_list("units")["scaled_title"], fold(text)):
            return text
    return None


def known_as(header: str) -> tuple[str, int] | None:
    """The field that a header names, and the name's rank."""

    def look_up(name: str) -> tuple[str, int] | None:
        return next((_aliases()[key] for key in sorted(spellings(name)) if key in _aliases()), None)

    if found := look_up(header):
        return found
    found = look_up(split_header(header).name)
    if found and found[0] in (*LOSS_FIELDS, "recovery", "insurance_recovery", "provision"):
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
    return next(((field, _LAST_RANK) for field in fields), None)


def meaning_of(header: str, stated: Mapping[str, str]) -> str | None:
    """What a cell would name if its row were the header."""
    for field, wanted in stated.items():
        if wanted and spellings(wanted) & spellings(header):
            return field
    if found := known_as(header):
        return found[0]
    hinted = (kind for kind in ("amount", "date", "period", "year") if _has_word(header, "hints", kind))
    return next(hinted, None) if len(header.split()) < 9 else None


def match_columns(table: Table, stated: Mapping[str, str], notes: list[Note]) -> dict[str, int]:
    """The position of each field that the table has. Rivals that would affect the figures are an error."""
    found = {field: _stated_position(table, field, header) for field, header in stated.items() if header}
    ranked: dict[str, dict[int, list[int]]] = {}
    for position, header in enumerate(table.headers):
        known = known_as(header)
        if known and known[0] == "business_line" and _counts_rows(table.columns[position]):
            continue
        if known and known[0] in LOSS_FIELDS and _names_currencies(header, table.columns[position]):
            known = "currency", _LAST_RANK
        if known and position not in found.values() and known[0] not in stated:
            ranked.setdefault(known[0], {}).setdefault(known[1], []).append(position)
    if "gross_loss" in found:
        ranked.get("amount", {}).pop(1, None)  # A plain "Amount" does not override the user's choice.

    for field in header_list("fields"):
        ranks = [_with_cells(table, positions) for _, positions in sorted(ranked.get(field, {}).items())]
        rivals = next(filter(None, ranks), [])
        if len(rivals) == 1:
            found[field] = rivals[0]
        elif rivals and _affects_figures(field, found):
            raise _rivalry(table, field, rivals)
        elif ranks and not rivals and field in ("date", "amount"):
            found[field] = ranked[field][min(ranked[field])][0]

    for field, alternatives in (("date", DATE_FIELDS), ("amount", LOSS_FIELDS)):
        if field not in stated and not found.keys() & set(alternatives):
            found |= _from_hints(table, field, set(found.values()), notes)
    return found


def first_position(found: Mapping[str, int], fields: tuple[str, ...]) -> int:
    return next(found[field] for field in fields if field in found)


def unread_positions(table: Table, found: Mapping[str, int]) -> list[int]:
    return sorted(set(range(len(table.columns))) - set(found.values()))


def unread_recoveries(table: Table, found: Mapping[str, int]) -> list[str]:
    return [
        header
        for position in unread_positions(table, found)
        if _has_word(header := table.headers[position], "hints", "recovery")
        and not split_header(header).has_other_unit
        and _holds("amount", table.columns[position])
    ]


def unread_qualifiers(table: Table, found: Mapping[str, int], *, has_negatives: bool) -> list[Note]:
    """Warn of a column that marks rows as credits, recoveries or near misses: all count as losses."""
    rows, notes = np.arange(0, len(table), max(1, len(table) // 2000)), []
    for position in sorted(set(range(min(len(table.columns), 200))) - set(found.values())):
        texts = table.columns[position][rows].distinct[0]
        if not 1 < len(texts) < 20:
            continue
        labels = {fold(text): text for text in texts if text}
        is_side = len(labels) == 2 and set(labels) in map(set, header_list("rows")["sides"])
        patterns = ["no_loss", *(() if has_negatives or "recovery" in found else ("credit",))]
        marked = [
            text
            for label, text in labels.items()
            if any(re.fullmatch(header_list("rows")[name], label) for name in patterns)
        ]
        if marked or (is_side and not has_negatives):
            text = (
                f'{table.grid.name}: "{table.headers[position]}" marks rows as '
                f"{quoted(marked or labels.values())}. It is not read, so every amount counts as a loss. "
                "Remove the rows that are none, and write recoveries and credits as negative amounts under "
                "their event's id."
            )
            notes.append(Note("rows_may_not_be_losses", text, "major"))
    return notes


def _counts_rows(column: Column) -> bool:
    """A column called "Line" may only number the lines."""
    cells = column[:30].cells()
    return len(set(cells)) == 30 and all(map(str.isdecimal, cells))


def _names_currencies(header: str, column: Column) -> bool:
    """Only its cells tell whether "Net loss currency" holds the loss or its currency."""
    cells = column.filled_sample().cells() if {"currency", "ccy", "moneda"} & set(words(header)) else []
    return bool(cells) and all(map(currency_of, cells))


def _has_word(header: str, table: str, kind: str) -> bool:
    return bool({word.rstrip("0123456789") for word in words(header)} & set(header_list(table)[kind].split()))


def _stated_position(table: Table, field: str, wanted: str) -> int:
    headers = table.headers
    positions = [at for at, header in enumerate(headers) if header == wanted.strip()]
    positions = positions or [
        at for at, header in enumerate(headers) if spellings(header) & spellings(wanted)
    ]
    if not positions and (number := re.fullmatch(r"(?:column )?([1-9]\d{0,3})", wanted.strip().lower())):
        positions = [at for at in range(len(headers)) if at + 1 == int(number[1])]
    if not positions:
        raise InputError(
            f'{table.grid.name} has no column "{wanted}" for --column {field}. Its columns are '
            f"{quoted(headers, 60)}."
        )
    if len(rivals := _with_cells(table, positions)) > 1:
        raise _rivalry(table, field, rivals)
    return (rivals or positions)[0]


def _with_cells(table: Table, positions: list[int]) -> list[int]:
    """Without empty columns and copies, which are no rivals."""
    kept: list[int] = []
    for position in positions:
        column = table.columns[position]
        is_empty = column[:100].is_missing().all() and column.is_missing().all()
        if not is_empty and not any(column.text.equals(table.columns[other].text) for other in kept):
            kept.append(position)
    return kept


def _affects_figures(field: str, found: Mapping[str, int]) -> bool:
    if field in DATE_FIELDS:
        return not found.keys() & set(DATE_FIELDS)
    if field in ("gross_loss", "recovery"):
        return "amount" not in found
    return field not in ("provision", "sub_business_line", "sub_event_type")


def _rivalry(table: Table, field: str, positions: list[int]) -> InputError:
    lines = []
    for position in positions[:20]:
        header = table.headers[position]
        name = header if table.headers.count(header) == 1 else f"column {position + 1}"
        examples = quoted(table.columns[position].filled_sample(3).cells()[:3])
        lines.append(f'  --column "{field}={name}"    (holds {examples})')
    return InputError(
        f"{table.grid.name} has several columns that could be the {field.replace('_', ' ')}. Choose one:\n"
        + "\n".join(lines)
    )


def _holds(field: str, column: Column) -> bool:
    sample = column.filled_sample()
    if not len(sample):
        return False
    if field == "date":
        return bool(np.mean(date_column(sample).spans() >= 0) > 0.5)
    numbers = number_column(sample).read()
    return bool(np.mean(numbers.is_unreadable) < 0.5)


def _from_hints(table: Table, field: str, taken: set[int], notes: list[Note]) -> dict[str, int]:
    for hint in ("date", "period", "year") if field == "date" else ("amount",):
        hinted = [
            position
            for position, header in enumerate(table.headers)
            if position not in taken
            and _has_word(header, "hints", hint)
            and not _has_word(header, "doubts", field)
            and _holds(field, table.columns[position])
        ]
        candidates = _with_cells(table, hinted)
        if len(candidates) > 1:
            raise _rivalry(table, field, candidates)
        if candidates:
            header = table.headers[candidates[0]]
            if field == "amount" and split_header(header).has_other_unit:
                return {}
            text = (
                f'{table.grid.name}: "{header}" was taken as the {field}, being the only column that looks '
                f'like one. To confirm or change that, give --column "{field}=HEADER".'
            )
            notes.append(Note("column_inferred", text))
            return {field: candidates[0]}
    return {}
