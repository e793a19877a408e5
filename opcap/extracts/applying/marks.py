"""Rows that a label rules out: by the `where` setting, by their status, or by their loss type."""

from collections.abc import Callable, Iterator

import numpy as np

from opcap.core.errors import InputError
from opcap.extracts import labels
from opcap.extracts.applying.fields import Fields
from opcap.extracts.extract import Reason
from opcap.extracts.settings import ExtractSettings
from opcap.extracts.taxonomy import UNDIVIDED, basel_name, label_key
from opcap.tables.grid import Mask, TextColumn
from opcap.tables.table import TextTable
from opcap.tables.words import quoted, spellings, words


def filtered_rows(fields: Fields, settings: ExtractSettings) -> tuple[Mask, set[int]]:
    """The rows that fail a condition of `where`, and the columns whose wanted labels it lists."""
    table, is_out, listed = fields.table, np.zeros(len(fields.table), bool), set()
    for condition in settings.where:
        name, _, wanted = condition.partition("=")
        name, is_negated = name.removesuffix("!").strip(), name.endswith("!")
        has_header = any(spellings(name) & spellings(header) for header in table.headers)
        position = fields.found.get(name) if not has_header else None
        position = _position(table, name) if position is None else position
        field = next((field for field in UNDIVIDED if fields.found.get(field) == position), None)

        def key(label: str, field: str | None = field) -> str:
            own = getattr(settings, f"{field}s", {}) if field else {}
            mapped = next((basel for one, basel in own.items() if label_key(one) == label_key(label)), label)
            return label_key((field and basel_name(mapped, field)) or label.strip())  # type: ignore[arg-type]

        texts, which = table.columns[position].distinct
        keys = list(map(key, texts))
        values = _values(wanted, set(keys), key)
        is_named = np.isin(keys, [key(value) for value in values])
        is_named |= TextColumn.of(texts).is_missing() & ("" in values)
        is_out |= is_named[which] == is_negated
        listed |= set() if is_negated else {position}
        if unseen := [value for value in values if value and key(value) not in keys]:
            text = (
                f'no row has {quoted(unseen)} under "{table.headers[position]}", which '
                f'--where "{condition}" names. It holds {quoted(filter(None, texts))}.'
            )
            fields.note("where_value_unseen", text)
    return is_out, listed


def _position(table: TextTable, name: str) -> int:
    positions = table.positions_of(name)
    if not positions:
        raise InputError(
            f'{table.grid.name} has no column "{name}" for --where. Its columns are '
            f"{quoted(table.headers, 60)}."
        )
    if any(not table.columns[at].text.equals(table.columns[positions[0]].text) for at in positions):
        raise InputError(
            f'{table.grid.name} has several columns "{name}". For --where, name one as '
            f"{' or '.join(f'column {at + 1}' for at in positions)}."
        )
    return positions[0]


def _values(wanted: str, known: set[str], key: Callable[[str], str]) -> list[str]:
    """Split at commas, but not inside a label of the file, such as "Execution, delivery and …"."""
    parts, values = wanted.split(","), []
    while parts:
        runs = (count for count in range(len(parts), 1, -1) if key(",".join(parts[:count])) in known)
        count = next((count for count in runs if not all(key(part) in known for part in parts[:count])), 1)
        values.append(",".join(parts[:count]).strip())
        parts = parts[count:]
    return values


def marked_rows(fields: Fields, settings: ExtractSettings, chosen: set[int]) -> Iterator[tuple[Reason, Mask]]:
    """Near misses, rejected events and the like. Labels that `where` asks for by name, in `chosen`, count."""
    for field in ("status", "loss_type", "near_miss", "event_type"):
        if field not in fields or fields.found[field] in chosen:
            continue
        header, texts = fields.header(field), fields.column(field).distinct[0]

        def reason_of(label: str, field: str = field, header: str = header) -> Reason | None:
            if field == "near_miss":
                return (
                    (labels.no_loss_reason(" ".join(words(header)), loosely=True) or Reason.NEAR_MISS)
                    if labels.flag(label)
                    else None
                )
            if field == "event_type":
                return Reason.NEAR_MISS if labels.is_only(label, "no_loss", "NEAR_MISS") else None
            if field == "loss_type" and (letter := labels.loss_type(label)):
                return None if letter in settings.loss_types else Reason[f"TYPE_{letter}"]
            return labels.no_loss_reason(label, loosely=True)

        reasons = {label: reason_of(label) for label in texts[:1000]}
        for reason in dict.fromkeys(filter(None, reasons.values())):
            yield reason, fields.labelled(field, reasons.get, reason)
        if marked := [label for label in reasons if reasons[label]]:
            remedy = (
                "loss_types chooses the types that count" if field == "loss_type" else "--where can name them"
            )
            text = (
                f'rows with {quoted(marked)} under "{header}" were set '
                f'aside. If they are losses, {remedy}, or --column "{field}=" leaves the column unread.'
            )
            fields.note("rows_marked_no_loss", text, "info")
        unknown = [
            label
            for label in (fields.labels(field).cat.categories[:1000] if field == "loss_type" else ())
            if label != header and not reasons.get(label) and not labels.loss_type(label)
            if not labels.mentions(label, "counts", "loss")
            and not labels.mentions(label, "counts", "workflow")
        ]
        if unknown:
            text = (
                f'{quoted(unknown)} under "{header}" is no loss type that '
                "is known, so those rows count as losses. To choose, give --where "
                f'"{header}={unknown[0]}".'
            )
            fields.note("rows_may_not_be_losses", text, "major")
