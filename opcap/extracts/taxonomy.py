"""Basel's business lines and event types, and the labels that mean them."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Literal

import numpy as np
import pandas as pd

from opcap.core.errors import InputError
from opcap.tables.words import fold, quoted, word_lists, words

Kind = Literal["business_line", "event_type"]
#: The label of all events, when none has one. When others do, an event without one is `UNASSIGNED`.
UNDIVIDED: dict[Kind, str] = {"business_line": "All business lines", "event_type": "All event types"}

_LEADING_CODE = re.compile(r"^[A-Za-z]{0,3}[ _]?\d+\W+|^[A-Za-z]{2,4} ?[-–:] | ?\(\w{1,6}\)$")


def basel_names(kind: Kind) -> tuple[str, ...]:
    return tuple(word_lists("opcap.extracts", "taxonomy")[kind])


@cache
def _known(kind: Kind) -> dict[str, str]:
    others = word_lists("opcap.extracts", "taxonomy")[kind]
    return {_key(other): name for name in others for other in (name, *others[name].split("|"))}


def _key(label: str) -> str:
    """The same for the singular and the plural of a name, and for "ä" and "ae"."""
    singular = (
        re.sub(r"(?<=\w{4})s$", "", word).replace("ae", "a").replace("oe", "o").replace("ue", "u")
        for word in words(label.lower())
    )
    return "".join(singular)


def _by_stems(label: str, kind: Kind) -> str | None:
    stems = word_lists("opcap.extracts", "taxonomy")["stems"]
    plain = re.sub("([aou])e(?=[^ sn])", r"\1", " ".join(words(label.lower())))
    for spelling in dict.fromkeys((" ".join(words(label.lower())), plain)):
        own = [word for word in spelling.split() if not re.fullmatch(stems["others"], word)]
        for name, (needed, *allowed) in ((name, stems[kind][name]) for name in stems[kind]):
            parts = needed.split(" + ")
            has_parts = all(any(re.match(part, word) for word in own) for part in parts)
            if (
                has_parts
                and len(own) > 1
                and all(re.match("|".join((*parts, *allowed)), word) for word in own)
            ):
                return name
    return None


def basel_name(label: str, kind: Kind) -> str | None:
    """The Basel name that a name or a COREP code means. A number alone is a bank's own label."""
    spellings = (label, _LEADING_CODE.sub("", label))
    # Some labels give a name twice: "Handel (Trading and sales)".
    halves = re.split(r" \(| / ", spellings[1].rstrip(")"))
    for one in spellings:
        if name := _known(kind).get(_key(one)) or (len(one) < 200 and _by_stems(one, kind)):
            return name
    names = {basel_name(half, kind) for half in halves} if len(halves) == 2 else {None}
    return names.pop() if len(names) == 1 else None


def _abbreviated(labels: list[str], kind: Kind) -> dict[str, str]:
    """Each label's Basel name, if there are several and all of them are known abbreviations."""
    listed = word_lists("opcap.extracts", "taxonomy")["abbreviations"][kind]
    known = {fold(short): name for name in listed for short in listed[name].split("|")}
    names = {label: known.get(fold(label)) or basel_name(label, kind) for label in labels[:40]}
    is_basel = all(names.values()) and len(set(names.values())) == len(labels) > 1
    return {label_key(label): name for label, name in names.items() if name and is_basel}


def label_key(label: str) -> str:
    """The same for spelling variants of one label. Numbers stay apart: 1.1 is not 11."""
    text = " ".join(word for word in fold(label).split() if word != "and")
    return re.sub(r"(?<!\d) | (?!\d)", "", text) + "+" * label.count("+") or label


def label_map(own_labels: Mapping[str, str], kind: Kind) -> dict[str, str]:
    """A setting's map from the bank's labels to Basel's, checked, by `label_key`."""
    names = basel_names(kind)
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    mapped = {}
    for own, target in own_labels.items():
        if not (name := numbered.get(target) or basel_name(target, kind)):
            raise InputError(
                f'The setting {kind}s maps "{own}" to "{target}", which is not a Basel name, code or number. '
                f"Use one of {quoted(names)}."
            )
        mapped[label_key(own)] = name
    return mapped


def standard_labels(labels: pd.Series, kind: Kind, own_labels: Mapping[str, str]) -> pd.Series:
    """Basel's name where there is one; otherwise the most frequent spelling of the label."""
    mapped = _abbreviated(list(labels.cat.categories), kind) | label_map(own_labels, kind)
    return merged_spellings(labels, lambda label: mapped.get(label_key(label)) or basel_name(label, kind))


def merged_spellings(labels: pd.Series, standard: Callable[[str], str | None] = lambda _: None) -> pd.Series:
    """Each label under its standard name, or else under its most frequent spelling."""
    counts = label_counts(labels).to_dict()
    chosen: dict[str, str] = {}
    for label in sorted(counts, key=lambda label: (-counts[label], label)):
        key = label_key(label)
        if key not in chosen:
            chosen[key] = standard(label) or " ".join(label.split())
    return relabelled(labels, [chosen[label_key(label)] for label in labels.cat.categories])


def relabelled(labels: pd.Series, names: list[str] | list[str | None]) -> pd.Series:
    """Each category under a new name, where several may share one and None is missing."""
    codes, merged = pd.factorize(pd.array(names, dtype="str"), sort=True)
    rows = labels.array.codes
    if (codes != np.arange(len(codes))).any():
        rows = np.append(codes, -1).astype(rows.dtype).take(rows)
    return pd.Series(pd.Categorical.from_codes(rows, merged, validate=False), labels.index, copy=False)


def label_counts(labels: pd.Series) -> pd.Series:
    """The rows of each category, in the order of the categories."""
    names, codes = labels.cat.categories, labels.array.codes
    if len(names) < 30:
        return pd.Series([np.count_nonzero(codes == code) for code in range(len(names))], names, dtype=int)
    return labels.value_counts(sort=False)
