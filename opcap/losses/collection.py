"""Which events reach their collection threshold, and so are modelled."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from opcap.core.arrays import Floats
from opcap.core.errors import InputError
from opcap.core.formatting import exact
from opcap.core.notes import Note
from opcap.core.product_limit import usable_range
from opcap.core.wording import counted
from opcap.extracts.taxonomy import basel_name, label_key
from opcap.losses.events import event_labels
from opcap.losses.ledger import Ledger
from opcap.losses.settings import LossSettings
from opcap.tables.grid import Mask, Positions
from opcap.tables.words import quoted

#: Moving a threshold by more than this factor is a warning.
_MATERIAL = 1.1
#: At most this share of the losses can be strays below an unstated threshold.
_MOST_STRAYS = 0.05
#: Strays are compared with twice as many losses above them, and with at least this many.
_FEWEST_COMPARED = 20
#: Strays lie this many times further below the threshold than those losses reach above it, in logarithms,
_STRAY_DISTANCE = 3.0
#: and losses just below the threshold are this many times sparser than just above it.
_DENSITY_JUMP = 8.0


@dataclass(frozen=True, eq=False)
class Collection:
    #: The threshold above which the model stands, in the prices of the as-of date.
    lowest: float
    is_stated: bool
    #: The events in the window that would have been collected at any time.
    is_comparable: Mask


def event_thresholds(ledger: Ledger) -> Floats:
    """Each event's collection threshold, in the reporting currency and the money of its day, or NaN.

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


def assumed_threshold(losses: Floats, settings: LossSettings) -> float:
    """Where these losses begin in earnest: the smallest, unless a few lie far below a sharp edge.

    Collected losses are densest right at their threshold. Losses recorded from the ground up thin out
    gradually instead, so their smallest ones are no strays.
    """
    if not len(losses):
        return 0.0
    if settings.unstated_threshold == "smallest" or len(losses) < 1.5 * _FEWEST_COMPARED:
        return float(losses.min())
    ordered = np.sort(losses)
    logs = np.log(ordered)
    below = np.arange(1, max(1, int(_MOST_STRAYS * len(logs))) + 1)
    below = below[logs[below] > logs[below - 1]]
    edge, compared = logs[below], np.maximum(_FEWEST_COMPARED, 2 * below)
    # Rounded amounts repeat, so the losses compared reach at least to the next larger amount.
    top = np.maximum(below + compared, np.searchsorted(logs, edge, "right"))
    span = np.maximum(logs[np.minimum(top, len(logs) - 1)] - edge, 1e-12)
    distance = edge - logs[(below - 1) // 2]
    is_sharp = _DENSITY_JUMP * (below - np.searchsorted(logs, edge - span)) <= compared
    is_edge = is_sharp & (distance > np.maximum(_STRAY_DISTANCE * span, np.log(_MATERIAL)))
    if not is_edge.any():
        return float(ordered[0])
    best = np.argmax(np.where(is_edge, distance / span, 0))
    # The best edge may lie a few losses too high, so go down to the first wide gap.
    gaps = np.flatnonzero(np.diff(logs[: below[best] + 1]) > span[best] / 4)
    return float(ordered[gaps[-1] + 1 if len(gaps) else below[best]])


def apply_thresholds(
    events: pd.DataFrame,
    ledger: Ledger,
    highest_factor: float,
    notes: list[Note],
) -> Collection:
    """Give the events the columns `threshold` and `is_modelled`."""
    is_in_window = events["is_in_window"].to_numpy()
    own = _differing_thresholds(ledger, is_in_window, notes)
    is_excluded = (ledger.is_excluded("model") | ledger.is_credit_related("model"))[ledger.book_events]
    if own is not None and (found := _apply_own(events, own, is_excluded, highest_factor, notes)):
        return found
    stated = _stated_threshold(ledger, ledger.book_events[is_in_window], notes)
    events["threshold"] = threshold = _apply_threshold(events, stated, highest_factor, ledger.settings, notes)
    return Collection(threshold, stated is not None, is_in_window)


def _differing_thresholds(ledger: Ledger, is_in_window: Mask, notes: list[Note]) -> Floats | None:
    """Each event's threshold in the money of its day; None if one serves the whole window."""
    settings = ledger.settings
    if settings.differing_thresholds == "highest":
        return None
    if not settings.thresholds and not ledger.postings["threshold"].count():
        return None
    own = event_thresholds(ledger)[ledger.book_events]
    if not len(known := own[is_in_window & (own >= 0)]) or known.min() == known.max():
        return None
    if settings.threshold is not None and not settings.thresholds:
        if settings.threshold >= known.max():
            return None
        own = np.maximum(own, settings.threshold)
    if unknown := int(np.isnan(own[is_in_window]).sum()):
        text = (
            f"No collection threshold is stated for {counted(unknown, 'event')}, so the highest of the "
            f"others, {exact(known.max())}, is taken for them."
        )
        notes.append(Note("threshold_unknown", text))
    return np.nan_to_num(own, nan=known.max())


def _apply_own(
    events: pd.DataFrame, nominal: Floats, is_excluded: Mask, highest_factor: float, notes: list[Note]
) -> Collection | None:
    """Each threshold is taken at its highest price-adjusted value. None if no event reaches its own."""
    is_in_window, amounts = events["is_in_window"].to_numpy(), events["amount"].to_numpy()
    factors = events["price_factor"].where(is_in_window).groupby(nominal).transform("max")
    own = nominal * factors.fillna(highest_factor).to_numpy()
    reaches = is_in_window & (amounts >= own)
    if not (is_used := reaches & ~is_excluded).any():
        return None
    lowest, highest = usable_range(amounts[is_used], own[is_used])
    events["threshold"], events["is_modelled"] = own, reaches & (amounts >= lowest)

    is_under = is_in_window & (events["nominal_amount"].to_numpy() < nominal)
    if under := int(is_under.sum()):
        first = events[is_under].iloc[0]
        text = (
            f"The fit leaves out {counted(under, 'event')} with a loss under the event's own collection "
            f"threshold, such as {first['file']} row {first['row']}. Recoveries can cause that; otherwise "
            "check the thresholds."
        )
        notes.append(Note("under_own_threshold", text))
    if below := int((is_in_window & (amounts < own) & ~is_under).sum()):
        text = (
            f"The fit leaves out {counted(below, 'event')} below the highest value of the event's collection "
            "threshold in the prices of the as-of date."
        )
        notes.append(
            Note("below_threshold", text, "warning" if below > 0.25 * is_in_window.sum() else "info")
        )
    if (least := own[is_used].min()) < lowest:
        text = (
            f"Too few losses were collected from {exact(least)} up to tell how many the higher thresholds "
            f"hid. The count and the capital cover losses of {exact(lowest)} or more, and the fit leaves out "
            f"{counted(int((is_used & (amounts < lowest)).sum()), 'event')} below that."
        )
        notes.append(Note("threshold_raised", text, "warning" if lowest > _MATERIAL * least else "info"))
    if rare := int((own[is_used] > highest).sum()):
        text = (
            f"The collection threshold is above {exact(highest)}, and up to {exact(own[is_used].max())}, for "
            f"only {counted(rare, 'event')}: too few to tell how many losses it hid. The fit takes "
            f"{exact(highest)} for them."
        )
        is_material = own[is_used].max() > _MATERIAL * highest
        notes.append(Note("threshold_lowered", text, "warning" if is_material else "info"))
    if lowest < highest:
        text = (
            "A cell is modelled above the lowest of its own thresholds at which it has enough losses, which "
            "can be higher than the bank's. A cell with too few keeps its losses and counts as recorded."
        )
        notes.append(Note("cell_thresholds", text, "info"))
    return Collection(lowest, True, is_in_window & (amounts >= highest))


def _stated_threshold(ledger: Ledger, in_window: Positions, notes: list[Note]) -> float | None:
    """The highest of the events' own: above it, the whole bank recorded its losses."""
    settings = ledger.settings
    if not settings.thresholds and (
        settings.threshold is not None or not ledger.postings["threshold"].count()
    ):
        return settings.threshold
    thresholds = event_thresholds(ledger)[in_window]
    if not len(thresholds := thresholds[thresholds >= 0]):
        return settings.threshold
    text = (
        f"The collection threshold is {exact(thresholds.max())}, the highest that any event in the window "
        "has."
    )
    notes.append(Note("highest_threshold", text, "info"))
    return float(thresholds.max())


def _apply_threshold(
    events: pd.DataFrame,
    stated: float | None,
    highest_factor: float,
    settings: LossSettings,
    notes: list[Note],
) -> float:
    """Mark the events to model. In today's prices the threshold was highest when prices were lowest."""
    nominal = events["nominal_amount"][events["is_in_window"]]
    lowest = assumed_threshold(nominal.to_numpy(), settings) if stated is None else stated
    threshold = lowest * highest_factor
    events["is_modelled"] = events["is_in_window"] & (events["amount"] >= threshold)
    if stated is None and (strays := int((nominal < lowest).sum())):
        text = (
            f"No collection threshold was stated, so it was taken to be {lowest:,.6g}, where the losses "
            f"begin in earnest. The fit leaves out {counted(strays, 'stray amount')} below that, down to "
            f"{nominal.min():,.6g}. To state the threshold, give --threshold."
        )
        notes.append(Note("threshold_above_strays", text))
    elif stated is None and len(nominal):
        text = (
            f"No collection threshold was stated, so the smallest loss, {lowest:,.6g}, was taken. "
            "If losses were recorded only above some amount, give it with --threshold."
        )
        notes.append(Note("threshold_assumed", text, "info"))
    if below := int((events["is_in_window"] & (events["amount"] < threshold)).sum()):
        text = (
            f"The fit leaves out {counted(below, 'event')} below the collection threshold of {threshold:,.2f}"
        )
        text += "." if highest_factor == 1 else ", its highest value in the prices of the as-of date."
        notes.append(Note("below_threshold", text, "warning" if below > 0.25 * len(nominal) else "info"))
    return threshold
