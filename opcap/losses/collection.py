"""Which events reach their collection threshold, and so are modelled."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from opcap.core.arrays import Floats
from opcap.core.formatting import exact
from opcap.core.notes import Note
from opcap.core.product_limit import usable_range
from opcap.core.wording import counted
from opcap.losses.ledger import Ledger
from opcap.losses.thresholds import event_thresholds
from opcap.losses.window import Window
from opcap.tables.grid import Mask

#: Moving a threshold by more than this factor is a warning.
_MATERIAL = 1.1


@dataclass(frozen=True, eq=False)
class Collection:
    #: The threshold above which the model stands, in the prices of the as-of date.
    lowest: float
    is_stated: bool
    #: The events in the window that would have been collected at any time.
    is_comparable: Mask


def apply_thresholds(
    events: pd.DataFrame,
    ledger: Ledger,
    is_event: Mask,
    window: Window,
    highest_factor: float,
    notes: list[Note],
) -> Collection:
    """Give the events the columns `threshold` and `is_modelled`."""
    is_in_window = events["is_in_window"].to_numpy()
    own = _differing_thresholds(ledger, is_event, is_in_window, notes)
    is_excluded = (ledger.is_excluded("model") | ledger.is_credit_related("model"))[is_event]
    if own is not None and (found := _apply_own(events, own, is_excluded, highest_factor, notes)):
        return found
    stated = _stated_threshold(ledger, window.holds(ledger.grouping.dates), notes)
    events["threshold"] = threshold = _apply_threshold(events, stated, highest_factor, notes)
    return Collection(threshold, stated is not None, is_in_window)


def _differing_thresholds(
    ledger: Ledger, is_event: Mask, is_in_window: Mask, notes: list[Note]
) -> Floats | None:
    """Each event's threshold in the money of its day; None if one serves the whole window."""
    settings = ledger.settings
    if settings.differing_thresholds == "highest":
        return None
    if not settings.thresholds and not ledger.postings["threshold"].count():
        return None
    own = event_thresholds(ledger)[is_event]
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
            "can be higher than the entity's. A cell with too few keeps its losses and counts as recorded."
        )
        notes.append(Note("cell_thresholds", text, "info"))
    return Collection(lowest, True, is_in_window & (amounts >= highest))


def _stated_threshold(ledger: Ledger, is_in_window: Mask, notes: list[Note]) -> float | None:
    """The highest of the events' own: above it, the whole bank recorded its losses."""
    settings = ledger.settings
    if not settings.thresholds and (
        settings.threshold is not None or not ledger.postings["threshold"].count()
    ):
        return settings.threshold
    thresholds = event_thresholds(ledger)[is_in_window]
    if not len(thresholds := thresholds[thresholds >= 0]):
        return settings.threshold
    text = (
        f"The collection threshold is {exact(thresholds.max())}, the highest that any event in the window "
        "has."
    )
    notes.append(Note("highest_threshold", text, "info"))
    return float(thresholds.max())


def _apply_threshold(
    events: pd.DataFrame, stated: float | None, highest_factor: float, notes: list[Note]
) -> float:
    """Mark the events to model. In today's prices the threshold was highest when prices were lowest."""
    nominal = events["nominal_amount"][events["is_in_window"]]
    smallest = float(nominal.min()) if len(nominal) else 0.0
    threshold = (smallest if stated is None else stated) * highest_factor
    events["is_modelled"] = events["is_in_window"] & (events["amount"] >= threshold)
    if stated is None and len(nominal):
        text = (
            f"No collection threshold was stated, so the smallest loss, {smallest:,.6g}, was taken. "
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
