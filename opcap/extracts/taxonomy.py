"""Basel's business lines and event types, and the labels that mean them."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Literal

import numpy as np
import pandas as pd

from opcap.core.errors import InputError
from opcap.tables.words import fold, quoted, word_lists, words

Kind = Literal["business_line", "event_type"]
#: The label of events without one: when no event has any, and when others do.
UNDIVIDED: dict[Kind, str] = {"business_line": "All business lines", "event_type": "All event types"}
UNASSIGNED = "Unassigned"

_LEADING_CODE = re.compile(r"^[A-Za-z]{0,3}[ _]?\d+\W+|^[A-Za-z]{2,4} ?[-–:] | ?\(\w{1,6}\)$")


def basel_names(kind: Kind) -> tuple[str, ...]:
    return tuple(word_lists("opcap.extracts", "taxonomy")[kind])


@cache
def _known(kind: Kind) -> dict[str, str]:
    others = word_lists("opcap.extracts", "taxonomy")[kind]
    return {"".join(words(other)): name for name in others for other in (name, *others[name].split("|"))}


def basel_name(label: str, kind: Kind) -> str | None:
    """The Basel name that a name or a COREP code means. A number alone is a bank's own label."""
    spellings = (label, _LEADING_CODE.sub("", label))
    return next(filter(None, (_known(kind).get("".join(words(one.lower()))) for one in spellings)), None)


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
    mapped = label_map(own_labels, kind)
    counts = label_counts(labels).to_dict()
    chosen: dict[str, str] = {}
    for label in sorted(counts, key=lambda label: (-counts[label], label)):
        key = label_key(label)
        if key not in chosen:
            chosen[key] = mapped.get(key) or basel_name(label, kind) or " ".join(label.split())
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
