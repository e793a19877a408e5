"""How well losses agree with a model that was not fitted to them: their number, sizes and the largest."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from opcap.aggregate.model import Model
from opcap.core.sample import LossSample

#: A gap between two distribution functions of up to this much is within what any model misses by.
_SLIGHT_GAP = 0.02


@dataclass(frozen=True)
class LossAgreement:
    """Each p-value is the chance, if the model is right, of losses that differ from it at least this much."""

    events: int
    expected_events: float
    number_p: float
    #: These three are None without losses. The sizes are judged by Kolmogorov and Smirnov's test.
    sizes_p: float | None
    largest_loss: float | None
    #: The chance that the largest of this many losses is at least that large.
    largest_p: float | None


def agreement(model: Model, losses: LossSample, fitted_to: float = math.inf) -> LossAgreement:
    """`fitted_to` is the number of other losses that the model rests on, whose own chance is allowed for."""
    losses = losses.always_collected()
    start = math.nextafter(losses.collection_threshold, 0)
    recorded, frequency = float(model.severity.sf(start)), model.frequency
    mean = frequency.yearly_mean * recorded * losses.years
    dispersion = 1 + recorded * (frequency.yearly_variance / frequency.yearly_mean - 1) if mean else 1.0
    number_p = count_p_value(len(losses), mean, dispersion * (1 + mean / fitted_to))
    if not len(losses):
        return LossAgreement(0, mean, number_p, None, None, None)
    amounts, counts = np.unique(losses.amounts, return_counts=True)
    if not recorded:
        return LossAgreement(len(losses), mean, number_p, 0.0, float(amounts[-1]), 0.0)
    # A heap of equal amounts may stand anywhere between its neighbours, as rounded amounts do.
    beyond = 1 - np.cumsum(counts) / len(losses)
    is_heap, ends = counts > 1, (np.append(start, amounts[:-1]), np.append(amounts[1:], amounts[-1]))
    before, after = (model.severity.sf(np.where(is_heap, end, amounts)) / recorded for end in ends)
    reached = model.severity.sf(np.nextafter(amounts, 0)) / recorded
    gap = max(np.max(beyond + counts / len(losses) - np.maximum(before, reached)), np.max(after - beyond))
    size = math.sqrt(1 / (1 / len(losses) + 1 / fitted_to))
    sizes_p = float(special.kolmogorov((size + 0.12 + 0.11 / size) * max(gap - _SLIGHT_GAP, 0.0)))
    largest_p = 1 - (1 - min(float(reached[-1]), 1.0)) ** len(losses)
    return LossAgreement(len(losses), mean, number_p, sizes_p, float(amounts[-1]), largest_p)


def count_p_value(count: int, mean: float, dispersion: float = 1.0) -> float:
    """Two-sided, for a Poisson count, or a negative binomial one with this ratio of variance to mean."""
    if not mean:
        return float(count == 0)
    if dispersion < 1 + 1e-9:
        at_most, at_least = special.pdtr(count, mean), special.pdtrc(count - 1, mean) if count else 1.0
    else:
        r, p = mean / (dispersion - 1), 1 / dispersion
        at_most, at_least = (
            special.betainc(r, count + 1, p),
            special.betainc(count, r, 1 - p) if count else 1.0,
        )
    return min(2 * float(min(at_most, at_least)), 1.0)
