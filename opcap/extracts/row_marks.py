"""Rows that a label rules out: by the `where` setting, by their status, or by their loss type."""

from collections.abc import Callable, Iterator

import numpy as np

from opcap.core.notes import Note
from opcap.extracts import labels
from opcap.extracts.matching import stated_position
from opcap.extracts.profiles import Matching
from opcap.extracts.reasons import Reason
from opcap.extracts.row_values import rows_labelled
from opcap.extracts.settings import ExtractSettings
from opcap.extracts.taxonomy import UNDIVIDED, basel_name, label_key
from opcap.tables.grid import Column, Mask
from opcap.tables.words import quoted, spellings, words


def filtered_rows(matching: Matching, settings: ExtractSettings, notes: list[Note]) -> tuple[Mask, set[int]]:
    """The rows that fail a condition of `where`, and the columns whose wanted labels it lists."""
    table, is_out, listed = matching.table, np.zeros(len(matching.table), bool), set()
    for condition in settings.where:
        name, _, wanted = condition.partition("=")
        name, is_negated = name.removesuffix("!").strip(), name.endswith("!")
        has_header = any(spellings(name) & spellings(header) for header in table.headers)
        position = matching.found.get(name) if not has_header else None
        position = stated_position(matching, name, "--where") if position is None else position
        field = next((field for field in UNDIVIDED if matching.found.get(field) == position), None)

        def key(label: str, field: str | None = field) -> str:
            own = getattr(settings, f"{field}s", {}) if field else {}
            mapped = next((basel for one, basel in own.items() if label_key(one) == label_key(label)), label)
            return label_key((field and basel_name(mapped, field)) or label.strip())  # type: ignore[arg-type]

        texts, which = table.columns[position].distinct
        keys = list(map(key, texts))
        values = _values(wanted, set(keys), key)
        is_named = np.isin(keys, [key(value) for value in values])
        is_named |= Column.of(texts).is_missing() & ("" in values)
        is_out |= is_named[which] == is_negated
        listed |= set() if is_negated else {position}
        matching.remarks.setdefault(position, f'rows are chosen by "{condition}"')
        if unseen := [value for value in values if value and key(value) not in keys]:
            text = (
                f'{table.grid.name}: no row has {quoted(unseen)} under "{table.headers[position]}", which '
                f'--where "{condition}" names. It holds {quoted(filter(None, texts))}.'
            )
            notes.append(Note("where_value_unseen", text))
    return is_out, listed


def _values(wanted: str, known: set[str], key: Callable[[str], str]) -> list[str]:
    """Split at commas, but not inside a label of the file, such as "Execution, delivery and …"."""
    parts, values = wanted.split(","), []
    while parts:
        runs = (count for count in range(len(parts), 1, -1) if key(",".join(parts[:count])) in known)
        count = next((count for count in runs if not all(key(part) in known for part in parts[:count])), 1)
        values.append(",".join(parts[:count]).strip())
        parts = parts[count:]
    return values


def marked_rows(
    matching: Matching, settings: ExtractSettings, chosen: set[int], notes: list[Note]
) -> Iterator[tuple[Reason, Mask]]:
    """Near misses, rejected events and the like. Labels that `where` asks for by name, in `chosen`, count."""
    for field in ("status", "loss_type", "near_miss", "event_type"):
        column = matching.first(field)
        if column is None or column.position in chosen:
            continue

        def reason_of(label: str, field: str = field, header: str = column.header) -> Reason | None:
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

        reasons = {label: reason_of(label) for label in column.column.distinct[0][:1000]}
        for reason in dict.fromkeys(filter(None, reasons.values())):
            yield reason, rows_labelled(matching, field, reasons.get, reason)
        if marked := [label for label in reasons if reasons[label]]:
            remedy = (
                "loss_types chooses the types that count" if field == "loss_type" else "--where can name them"
            )
            text = (
                f'{matching.table.grid.name}: rows with {quoted(marked)} under "{column.header}" were set '
                f'aside. If they are losses, {remedy}, or --column "{field}=" leaves the column unread.'
            )
            notes.append(Note("rows_marked_no_loss", text, "info"))
        unknown = [
            label
            for label in column.labels
            if field == "loss_type" and not reasons.get(label) and not labels.loss_type(label)
            if not labels.mentions(label, "counts", "loss")
            and not labels.mentions(label, "counts", "workflow")
        ]
        if unknown:
            text = (
                f'{matching.table.grid.name}: {quoted(unknown)} under "{column.header}" is no loss type that '
                "is known, so those rows count as losses. To choose, give --where "
                f'"{column.header}={unknown[0]}".'
            )
            notes.append(Note("rows_may_not_be_losses", text, "major"))
