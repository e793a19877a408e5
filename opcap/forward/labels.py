"""From the labels that a user writes to a scope of the bank."""

from collections.abc import Collection, Iterable

from opcap.core.errors import InputError
from opcap.core.scope import UNASSIGNED, Scope
from opcap.extracts.extract import Extract
from opcap.extracts.settings import ExtractSettings
from opcap.extracts.taxonomy import UNDIVIDED, Kind, basel_name, label_key, label_map
from opcap.tables.words import fold, quoted

_ALL = {"", "all", "any", "entity", "bank", "todas", "todos", "tous", "toutes", "alle"}


def named_scope(
    labels: Iterable[str | None], known: Collection[Scope], settings: ExtractSettings, place: str
) -> Scope:
    """From a line, a type and a legal entity. Each must be blank, Basel's, or that of a `known` scope."""
    line, kind, entity = (label or "" for label in labels)
    return Scope(
        _cell_label(line, "business_line", known, settings, place),
        _cell_label(kind, "event_type", known, settings, place),
        _legal_entity(entity, known, place),
    )


def known_labels(extract: Extract | None) -> list[Scope]:
    """One scope for each label in the extract. A stated model has no extract, and so no labels."""
    return [
        Scope(**{name: label})
        for name in (("business_line", "event_type", "legal_entity") if extract else ())
        for label in (extract.postings[name].dropna().unique().tolist() if extract else ())
    ]


def _cell_label(
    text: str, kind: Kind, known: Collection[Scope], settings: ExtractSettings, place: str
) -> str | None:
    own = _own_labels(known, kind)
    if fold(text) == fold(UNDIVIDED[kind]) or (fold(text) in _ALL and label_key(text) not in own):
        return None
    mapped = label_map(getattr(settings, f"{kind}s"), kind) | {label_key(UNASSIGNED): UNASSIGNED}
    if label := mapped.get(label_key(text)) or own.get(label_key(text)) or basel_name(text, kind):
        return label
    choices = f" or one of {quoted(sorted(own.values()), 20)}" if own else ""
    raise InputError(
        f'{place}: there is no {kind.replace("_", " ")} "{text}". Give a Basel name{choices}, or leave it '
        "blank for all."
    )


def _legal_entity(text: str, known: Collection[Scope], place: str) -> str | None:
    names = sorted({scope.legal_entity for scope in known if scope.legal_entity})
    spelt = {fold(name): name for name in (UNASSIGNED, *names) if names}
    if found := (text if text in names else text and spelt.get(fold(text))):
        return found
    if fold(text) in {*_ALL, "all legal entities", "all entities"}:
        return None
    remedy = f"Give one of {quoted(names, 20)}, or leave" if names else "The losses name none, so leave"
    raise InputError(f'{place}: there is no legal entity "{text}". {remedy} it blank for all.')


def _own_labels(known: Collection[Scope], kind: Kind) -> dict[str, str]:
    labels = (getattr(scope, kind) for scope in known)
    return {label_key(label): label for label in labels if label and label != UNDIVIDED[kind]}
