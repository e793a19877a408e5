"""The single-loss approximation: in a heavy tail, a very bad year is one very large loss."""

import math

from opcap.aggregate.model import Model
from opcap.aggregate.refinement import expected_loss
from opcap.aggregate.results import Quantile


def single_loss(model: Model, level: float, exact: float) -> Quantile:
    """F⁻¹(1 − (1 − level)/E[N]), with its distance from the `exact` quantile as the error."""
    count, mean = model.frequency.yearly_mean, expected_loss(model)
    value = float(model.severity.isf((1 - level) / count)) if count > 1 - level else 0.0
    shortfall = value + count * model.severity.stop_loss(value) / (1 - level) if count else 0.0
    with_mean = value + mean if math.isfinite(mean) else None
    return Quantile(level, value, abs(value - exact), shortfall, with_mean=with_mean)
