"""The collection threshold of each event, since banks change theirs and set them by line or entity."""

import numpy as np

from opcap.core.arrays import Floats
from opcap.core.errors import InputError
from opcap.extracts.taxonomy import basel_name, label_key
from opcap.losses.events import event_labels
from opcap.losses.ledger import Ledger
from opcap.tables.words import quoted


def event_thresholds(ledger: Ledger) -> Floats:
    """By event, in the reporting currency and the money of its day. NaN where none is known.

    It is that of the extract's threshold column; else of the last entry of `thresholds` that applies; else
    `threshold`.
    """
    grouping, settings = ledger.grouping, ledger.settings
    stated = np.full(len(grouping.first), np.nan if settings.threshold is None else settings.threshold)
    for rule in sorted(settings.thresholds, key=lambda rule: (rule.start is not None, rule.start)):
        applies = grouping.dates >= np.datetime64(rule.start or "0001-01-01")
        for field in ("business_line", "legal_entity"):
            if wanted := getattr(rule, field):
                applies &= _has_label(ledger, field, wanted)
        stated[applies] = rule.amount
    own = ledger.postings["threshold"].to_numpy() * ledger.factors
    own = grouping.first_known(own, own >= 0)
    return np.where(own >= 0, own, stated)


def _has_label(ledger: Ledger, field: str, wanted: str) -> np.ndarray:
    labels = event_labels(ledger.postings[field], ledger.grouping)
    keys = {label_key(wanted), label_key(basel_name(wanted, "business_line") or wanted)}
    if not (found := [label for label in labels.categories if label_key(label) in keys]):
        raise InputError(
            f'The setting thresholds names the {field.replace("_", " ")} "{wanted}", which no event has. '
            f"They have {quoted(labels.categories) or 'none'}."
        )
    return np.asarray(labels.isin(found))
