"""What each change to the losses does to the capital."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from opcap.aggregate.engines import quantile
from opcap.aggregate.model import Model
from opcap.capital.changes import Cause, EventChange
from opcap.core.errors import FitError, ModelError, OpcapError
from opcap.core.notes import Note
from opcap.core.sample import LossSample
from opcap.core.scope import Membership, Scope
from opcap.fitting.methods import fit_by_method
from opcap.fitting.refitting import method_of, refit
from opcap.fitting.settings import FitSettings
from opcap.frequency.selection import refit_frequency
from opcap.severity.empirical import Empirical

#: Capitals that differ by less than this share differ only by numerical error.
NUMERICAL = 5e-4
#: The effect of a single event is worked out for this many of them.
_WEIGHED_EVENTS = 3


@dataclass(frozen=True)
class Modelling:
    """How a run made its model."""

    model: Model
    settings: FitSettings
    level: float
    seed: int

    @property
    def capital(self) -> float:
        return quantile(self.model, self.level)

    def afresh(self, sample: LossSample) -> Model:
        """The model that the run would have found for these losses."""
        settings = self.settings.by_method(method_of(self.model.severity))
        return fit_by_method(sample, settings, level=self.level, seed=self.seed, is_detailed=False).model

    def capitals(self, samples: Sequence[LossSample], fit: Callable[[LossSample], Model]) -> list[float]:
        return [quantile(fit(sample), self.level) for sample in samples]


def with_families_kept(earlier: Modelling, samples: Sequence[LossSample]) -> tuple[list[float], list[Note]]:
    """The capital of each sample when the earlier model is refitted to it."""
    try:
        return earlier.capitals(samples, partial(refit, earlier.model, settings=earlier.settings)), []
    except (FitError, ModelError) as error:
        text = (
            f"The earlier model does not fit the changed losses, so the split uses them as observed. {error}"
        )
        return earlier.capitals(samples, partial(_resampled, earlier.model)), [
            Note("movement_fallback", text)
        ]


def with_model_chosen(earlier: Modelling, samples: Sequence[LossSample]) -> list[float] | None:
    """The capital of each sample when the model is found afresh, so that a flip counts with its cause.

    None if one has no model, or if the first sample, the earlier losses, does not give the earlier model.
    """
    with contextlib.suppress(OpcapError):
        first = earlier.capitals(samples[:1], earlier.afresh)
        if agree(first[0], earlier.capital):
            return first + earlier.capitals(samples[1:], earlier.afresh)
    return None


def agree(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=NUMERICAL)


def differences(causes: Sequence[Cause], figures: Sequence[float], capital: float) -> dict[Cause, float]:
    """Each step's change, scaled so that the first starts from the capital of record."""
    scale = capital / figures[0] if figures[0] else 1.0
    return {cause: scale * (figures[at + 1] - figures[at]) for at, cause in enumerate(causes)}


def with_effects(
    events: Sequence[EventChange], later: Modelling, sample: LossSample, capital: float
) -> tuple[EventChange, ...]:
    """The first few events get their own effect: the later capital, less the same with that change undone."""
    weighed, own = list(events), later.capital
    for at, event in enumerate(events[:_WEIGHED_EVENTS] if own else ()):
        with contextlib.suppress(OpcapError):
            [undone] = later.capitals([_undone(sample, event)], later.afresh)
            weighed[at] = replace(event, effect=capital * (1 - undone / own))
    return tuple(weighed)


def _undone(sample: LossSample, event: EventChange) -> LossSample:
    """The losses with the event at its earlier amount. It borrows the date of the loss nearest in size."""
    rows = np.arange(len(sample))
    nearest = int(np.argmin(np.abs(sample.amounts - (event.amount_after or event.amount_before))))
    if event.amount_after >= max(sample.collection_threshold, sample.amounts.min()):
        rows = np.delete(rows, nearest)
    if not event.amount_before or event.amount_before < sample.collection_threshold:
        return sample.take(rows)
    longer = sample.take(np.append(rows, nearest))
    amounts, own = np.append(longer.amounts[:-1], event.amount_before), longer.thresholds
    if (membership := sample.membership) and not event.amount_after:
        cell = Membership.single({Scope(event.business_line, event.event_type): 1.0})
        longer = replace(longer, membership=Membership.joined([membership.take(rows), cell]))
    return replace(longer, amounts=amounts, thresholds=None if own is None else np.minimum(own, amounts))


def _resampled(like: Model, sample: LossSample) -> Model:
    severity = Empirical(sample.amounts, sample.severity_weights) if len(sample) else Empirical([0.0])
    return Model(refit_frequency(like.frequency, sample), severity)
