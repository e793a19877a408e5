"""The severities against the histogram and the moments, and the capital against the collection threshold."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from opcap.aggregate import quantile
from opcap.aggregate.model import Model
from opcap.assessment.study import StudyContext
from opcap.config.settings import Settings
from opcap.core.arrays import Floats
from opcap.core.errors import FitError, ModelError
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.core.sample import LossSample
from opcap.fitting.preparation import observe
from opcap.fitting.refitting import refit
from opcap.severity.moments import AmountMoments, sample_moments, severity_moments

_MOST_LAWS = 8
#: The higher collection thresholds that are tried keep these shares of the losses.
_KEPT_SHARES = (0.75, 0.5, 0.25, 0.1)
_FEWEST_KEPT = 30


@dataclass(frozen=True, eq=False)
class Shape(ShortRepr):
    name: str
    moments: AmountMoments
    #: Of the losses, in each class of the histogram.
    shares: Floats


@dataclass(frozen=True, eq=False)
class Shapes(ShortRepr):
    #: The borders of the histogram's classes, which are of equal width on a log scale.
    edges: Floats
    sample: Shape
    #: The model in use first.
    laws: tuple[Shape, ...]
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class AtThreshold:
    """The run's model, fitted again as if no smaller loss had been collected."""

    name: str
    threshold: float
    events: int
    #: The yearly mean of the modelled losses under this threshold, which the model no longer has.
    left_out: float
    capital_at_risk: float | None
    reason: str | None = None


@dataclass(frozen=True)
class CollectionThresholds(ShortRepr):
    trials: tuple[AtThreshold, ...]
    #: If so, each model estimates the losses under its threshold, and `left_out` is not to be added.
    is_ground_up: bool
    notes: tuple[Note, ...] = ()


def shapes(context: StudyContext) -> Shapes | None:
    seen, selection = (
        observe(context.samples.by_amount, context.settings.maximum_loss),
        context.entity.fit.severity,
    )
    if seen.distinct < 2:
        return None
    edges = np.geomspace(seen.amounts[0], seen.amounts[-1], int(np.clip(np.sqrt(len(seen)), 5, 40)) + 1)
    observed = np.histogram(seen.amounts, edges, weights=seen.weights)[0] / seen.total
    # A class holds its lower border, as the histogram's do, and the last one both.
    borders = np.append(np.nextafter(edges[:-1], 0), edges[-1])
    laws = {selection.name: selection.chosen}
    for each in selection.candidates[1:]:
        if len(laws) < _MOST_LAWS and each.threshold is None:
            laws.setdefault(each.name, each.model)
    return Shapes(
        edges,
        Shape("the losses", sample_moments(seen.amounts, seen.weights), observed),
        tuple(
            Shape(name, severity_moments(law), law.probability(borders[:-1], borders[1:]))
            for name, law in laws.items()
        ),
    )


def collection_thresholds(context: StudyContext) -> CollectionThresholds | None:
    sample, fit = context.samples.by_amount, context.entity.fit
    higher = [
        threshold
        for threshold in np.unique(np.quantile(sample.amounts, 1 - np.array(_KEPT_SHARES))).tolist()
        if _FEWEST_KEPT <= np.sum(sample.amounts >= threshold) < len(sample)
    ]
    if not higher:
        return None
    capital = quantile(fit.model, context.settings.level)
    own = AtThreshold("as collected", fit.collection_threshold, len(sample), 0.0, capital)
    trials = context.mapper(
        partial(_refitted, fit.model, context.settings), map(partial(_cut, sample), higher)
    )
    return CollectionThresholds((own, *trials), context.settings.ground_up)


def _cut(sample: LossSample, threshold: float) -> tuple[AtThreshold, LossSample]:
    """The trial without its capital, and the losses that it keeps of these ascending ones."""
    kept = sample.take(slice(np.searchsorted(sample.amounts, threshold), None))
    left_out = sample.yearly_total(sample.amounts < threshold)
    trial = AtThreshold(f"the largest {len(kept):,}", threshold, len(kept), left_out, None)
    return trial, replace(kept, collection_threshold=threshold, is_threshold_stated=True)


def _refitted(like: Model, settings: Settings, cut: tuple[AtThreshold, LossSample]) -> AtThreshold:
    trial, kept = cut
    try:
        return replace(trial, capital_at_risk=quantile(refit(like, kept, settings), settings.level))
    except (FitError, ModelError) as error:
        return replace(trial, reason=str(error))
