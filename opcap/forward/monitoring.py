"""Whether a frozen model still serves: the losses since it was fitted, a fresh fit, and its date."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from opcap.core.formatting import money, number, percent, stated
from opcap.core.notes import Note
from opcap.core.sample import LossSample
from opcap.forward.agreement import LossAgreement, agreement
from opcap.forward.frozen import FrozenModel
from opcap.forward.settings import OutlookSettings


@dataclass(frozen=True)
class Monitoring:
    #: The end of the window that the model was fitted to, and the rise in prices since.
    calibrated_as_of: dt.date
    price_factor: float
    #: The figure of record by the frozen model and by a fresh fit, and the relative difference.
    frozen_capital: float
    refit_capital: float
    refit_change: float
    #: The losses dated after `calibrated_as_of` against the frozen model. None if no time has passed.
    since_freeze: LossAgreement | None
    #: Why the model should be calibrated again; empty if it need not be.
    reasons: tuple[str, ...]
    is_due: bool
    notes: tuple[Note, ...]


def monitor(
    frozen: FrozenModel,
    sample: LossSample,
    price_factor: float,
    capitals: tuple[float, float],
    today: dt.date,
    settings: OutlookSettings,
) -> Monitoring:
    """`capitals` are the figures of record by the frozen model and by a fresh fit."""
    options, (own, refit), tests, reasons = settings.freezing, capitals, None, []
    if sample.end > frozen.as_of:
        covered = frozen.covered(sample, price_factor)
        start = max(frozen.as_of + dt.timedelta(1), sample.start)
        since = replace(covered.take(covered.dates >= np.datetime64(start)), start=start)
        tests = agreement(frozen.in_prices(price_factor, settings.maximum_loss).model, since, frozen.events)
        reasons += _failures(tests, options.significance, start)
    change = refit / own - 1 if own else 0.0
    if max(own, refit) > (1 + options.largest_difference) * min(own, refit):
        reasons.append(
            f"A fresh fit gives {money(refit)} and the frozen model {money(own)}: one exceeds the other by "
            f"more than {percent(options.largest_difference, 0)}."
        )
    if frozen.decision and (until := frozen.decision.until) and max(today, sample.end) > until:
        reasons.append(f"It was frozen until {until}, and that date has passed.")
    text = f"The frozen model needs recalibration. {' '.join(reasons)} It stays in use until it is replaced."
    notes = (Note("recalibration_due", text, "major"),) if reasons else ()
    return Monitoring(
        frozen.as_of, price_factor, own, refit, change, tests, tuple(reasons), bool(reasons), notes
    )


def _failures(tests: LossAgreement, significance: float, start: dt.date) -> list[str]:
    texts = (
        f"There have been {tests.events:,} losses since {start}, where it expects "
        f"{number(tests.expected_events)}.",
        f"The sizes of the losses since {start} do not follow it.",
        f"It gives next to no chance to the largest loss since {start}, {stated(tests.largest_loss or 0)}.",
    )
    p_values = (tests.number_p, tests.sizes_p, tests.largest_p)
    return [text for text, p in zip(texts, p_values, strict=True) if p is not None and p < significance]
