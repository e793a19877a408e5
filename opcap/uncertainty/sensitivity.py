"""How much the capital hangs on the few largest losses."""

from dataclasses import dataclass, replace

import numpy as np

from opcap.aggregate import quantile
from opcap.aggregate.model import Model
from opcap.core.errors import OpcapError
from opcap.core.sample import LossSample
from opcap.fitting.ground_up import complete
from opcap.fitting.preparation import observe
from opcap.fitting.refitting import refit, refit_severity
from opcap.fitting.results import ModelFit
from opcap.fitting.settings import FitSettings
from opcap.frequency.selection import refit_frequency

_REMOVED = (1, 2, 5)


@dataclass(frozen=True)
class Sensitivity:
    """The capital when the blend, or the chosen families, are fitted again to a slightly different book."""

    name: str
    #: The losses added, or with a minus sign removed.
    losses: int
    #: Both None when the model has no fit to that book; `reason` then says why.
    capital: float | None
    change: float | None
    reason: str | None = None


def sensitivities(
    sample: LossSample, fit: ModelFit, settings: FitSettings, capital: float
) -> tuple[Sensitivity, ...]:
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    ascending = np.lexsort((weights, sample.dates, sample.amounts))
    books = {
        f"Without the largest {'loss' if count == 1 else f'{count} losses'}": sample.take(ascending[:-count])
        for count in _REMOVED
    }
    largest = float(sample.amounts[ascending[-1]])
    factor = min(2.0, (settings.maximum_loss or np.inf) / largest)
    added = "twice the largest" if factor == 2 else "the maximum loss"
    books[f"With one more loss at {added}"] = _with_copy_of_last(
        sample.take(ascending), factor, settings.maximum_loss
    )
    return tuple(
        _refitted(name, book, len(book) - len(sample), fit, settings, capital) for name, book in books.items()
    )


def _with_copy_of_last(sample: LossSample, factor: float, maximum: float | None) -> LossSample:
    longer = sample.take(np.append(np.arange(len(sample)), len(sample) - 1))
    factors = np.append(np.ones(len(sample)), factor)
    booked = None if longer.booked_amounts is None else longer.booked_amounts * factors
    return replace(
        longer, amounts=np.minimum(longer.amounts * factors, maximum or np.inf), booked_amounts=booked
    )


def _refitted(
    name: str, book: LossSample, losses: int, fit: ModelFit, settings: FitSettings, capital: float
) -> Sensitivity:
    try:
        value = quantile(_model(book, fit, settings), fit.level)
    except OpcapError as error:
        return Sensitivity(name, losses, None, None, str(error))
    return Sensitivity(name, losses, value, value / capital - 1 if capital else None)


def _model(book: LossSample, fit: ModelFit, settings: FitSettings) -> Model:
    """A splice keeps its threshold."""
    if fit.method == "blend":
        return refit(Model(fit.frequency.chosen, fit.severity.chosen), book, settings)
    seen, threshold = observe(book, settings.maximum_loss), fit.severity.candidates[0].threshold
    entry = refit_severity(fit.severity.chosen, seen, settings.severity.tail_estimator, threshold)
    frequency = refit_frequency(fit.frequency.chosen, book)
    return complete(frequency, entry.model(), seen.coverage, is_ground_up=settings.ground_up)[0]
