"""How much the capital hangs on the few largest losses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from opcap.aggregate import quantile
from opcap.aggregate.model import Model
from opcap.core.errors import OpcapError
from opcap.core.sample import LossSample, ascending
from opcap.fitting.refitting import refit_model
from opcap.fitting.results import ModelFit
from opcap.fitting.settings import FitSettings
from opcap.uncertainty.valuation import Valuation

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
    sample: LossSample,
    fit: ModelFit,
    settings: FitSettings,
    capital: float,
    valuation: Valuation | None = None,
) -> tuple[Sensitivity, ...]:
    sample = _largest_last(sample)
    factor = min(2.0, (settings.maximum_loss or np.inf) / float(sample.amounts[-1]))

    def books() -> Iterator[tuple[str, LossSample]]:
        for count in _REMOVED:
            yield (
                f"Without the largest {'loss' if count == 1 else f'{count} losses'}",
                sample.take(slice(-count)),
            )
        added = "twice the largest" if factor == 2 else "the maximum loss"
        yield (
            f"With one more loss at {added}",
            _with_copy_of_last(sample, factor, settings.maximum_loss),
        )

    def refitted(name: str, book: LossSample) -> Sensitivity:
        try:
            model = refit_model(
                Model(fit.frequency.chosen, fit.severity.chosen), book, settings, keeps_threshold=True
            )
            value = valuation.of(model, book) if valuation else quantile(model, fit.level)
        except OpcapError as error:
            return Sensitivity(name, len(book) - len(sample), None, None, str(error))
        return Sensitivity(name, len(book) - len(sample), value, value / capital - 1 if capital else None)

    return tuple(refitted(name, book) for name, book in books())


def _largest_last(sample: LossSample) -> LossSample:
    """Ascending. The order of the extract's rows decides no tie among the largest."""
    sample, order = ascending(sample), np.arange(len(sample))
    large = slice(np.searchsorted(sample.amounts, sample.amounts[-max(_REMOVED) :][0]), None)
    weights = np.ones(len(order[large])) if sample.weights is None else sample.weights[large]
    order[large] = order[large][np.lexsort((weights, sample.dates[large], sample.amounts[large]))]
    return sample.take(order)


def _with_copy_of_last(sample: LossSample, factor: float, maximum: float | None) -> LossSample:
    longer = sample.take(np.append(np.arange(len(sample)), -1))
    factors = np.append(np.ones(len(sample)), factor)
    booked = None if longer.booked_amounts is None else longer.booked_amounts * factors
    return replace(
        longer, amounts=np.minimum(longer.amounts * factors, maximum or np.inf), booked_amounts=booked
    )
