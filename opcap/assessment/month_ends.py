"""The capital as it would have stood at each past month end, from the losses known then."""

import datetime as dt
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from opcap.assessment import models
from opcap.assessment.inputs import RunInputs
from opcap.config.settings import Settings
from opcap.core.arrays import DAY, MONTH
from opcap.core.errors import OpcapError
from opcap.core.parallel import in_threads
from opcap.fitting.methods import fit_by_method
from opcap.losses.samples import Samples


@dataclass(frozen=True)
class MonthEnd:
    as_of: dt.date
    #: The events in that month's window.
    events: int
    #: In that month's prices. None if there is no capital; `reason` then says why.
    capital_at_risk: float | None
    severity: str | None = None
    largest_loss: float | None = None
    #: The weightiest warnings of that month's fit.
    warnings: tuple[str, ...] = ()
    reason: str | None = None
    #: The relative change from the month end before.
    change: float | None = None


def month_ends(first: dt.date, last: dt.date, most: int) -> list[dt.date]:
    """The latest month ends from `first` to `last`, in order."""
    following = np.arange(np.datetime64(first, "M"), np.datetime64(last, "M") + MONTH) + MONTH
    ends = following.astype("datetime64[D]") - DAY
    return ends[ends <= np.datetime64(last)][-most:].tolist()


def capital_at(inputs: RunInputs, settings: Settings, as_of: dt.date) -> MonthEnd:
    """The capital of a run with this as-of date. The book is built afresh, so nothing later is in it."""
    settings, events = settings.model_copy(update={"as_of": as_of}), 0
    try:
        book = inputs.book(settings)
        samples, events = Samples(book), book.summary.window.events
        sample = samples.by_amount
        fit = fit_by_method(sample, settings, level=settings.level, seed=settings.seed, is_detailed=False)
        has_cells = bool(settings.cells) or settings.capital.figure != "top-down"
        parts = models.fit_parts(samples, settings, in_threads, has_cells=has_cells)
        internal = models.held_data(models.fitted_data(samples, fit, parts, settings), inputs, settings)[0]
        capital = models.capital_alone(internal, fit, parts, inputs, settings)
    except OpcapError as error:
        return MonthEnd(as_of, events, None, reason=str(error))
    warnings = tuple(note.text for note in fit.notes if note.level == "major")
    return MonthEnd(as_of, events, capital, fit.severity.name, float(sample.amounts.max()), warnings)


def with_changes(months: list[MonthEnd]) -> list[MonthEnd]:
    """Each month end with its change from the one before."""
    return months[:1] + [
        replace(now, change=now.capital_at_risk / then.capital_at_risk - 1)
        if now.capital_at_risk is not None and then.capital_at_risk
        else now
        for then, now in pairwise(months)
    ]
