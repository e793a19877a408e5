"""The yearly loss from the exceedances alone: their fitted count, with a Pareto or exponential excess."""

from dataclasses import dataclass

import numpy as np

from opcap.aggregate import yearly_loss
from opcap.aggregate.model import Model
from opcap.core.errors import OpcapError
from opcap.core.reprs import ShortRepr
from opcap.core.sample import LossSample
from opcap.fitting.pareto_estimators import ExcessFit
from opcap.frequency.base import Frequency
from opcap.frequency.selection import select_frequency
from opcap.severity.families.generalized_pareto import GeneralizedPareto
from opcap.severity.truncated import truncate
from opcap.tail.results import QuantileEstimate, compared_levels

#: The comparison of the methods shows three digits.
_COMPARED_TOLERANCE = 5e-4


@dataclass(frozen=True)
class ExceedanceLoss(ShortRepr):
    """The yearly total of the losses above the threshold, each counted in full."""

    excess: str
    model: Model | None = None
    expected_loss: float | None = None
    capital: float | None = None
    error: float | None = None
    note: str | None = None
    #: The capital less the expected loss; None if that is infinite.
    unexpected_loss: float | None = None
    #: At the levels at which the methods are compared.
    quantiles: tuple[QuantileEstimate, ...] = ()


def exceedance_losses(
    sample: LossSample, threshold: float, fit: ExcessFit, *, level: float, cap: float | None, seed: int
) -> tuple[ExceedanceLoss, ExceedanceLoss]:
    above = sample.take(sample.amounts > threshold)
    frequency = select_frequency(above, seed=seed).chosen
    pareto = GeneralizedPareto(fit.shape, fit.scale, threshold)
    exponential = GeneralizedPareto(0.0, float(np.sort(above.amounts).mean()) - threshold, threshold)
    return (
        _aggregated("generalized Pareto", frequency, pareto, level, cap),
        _aggregated("exponential", frequency, exponential, level, cap),
    )


def _aggregated(
    excess: str, frequency: Frequency, severity: GeneralizedPareto, level: float, cap: float | None
) -> ExceedanceLoss:
    try:
        model = Model(frequency, truncate(severity, upper=cap or np.inf))
        loss = yearly_loss(model, [level])
        quantiles = exact_quantiles(model, loss.quantiles[0].value, level)
    except OpcapError as error:
        return ExceedanceLoss(excess, note=str(error))
    remarks = [note.text for note in loss.notes if note.level != "info" and note.code != "infinite_mean"]
    quantile = loss.quantiles[0]
    unexpected = quantile.value - loss.expected_loss if np.isfinite(loss.expected_loss) else None
    return ExceedanceLoss(
        excess,
        model,
        loss.expected_loss,
        quantile.value,
        quantile.error,
        " ".join(remarks) or None,
        unexpected,
        quantiles,
    )


def exact_quantiles(model: Model, capital: float, level: float) -> tuple[QuantileEstimate, ...]:
    """The yearly loss by FFT at the compared levels. The `capital` at `level` is known already."""
    levels = compared_levels(level)
    others = yearly_loss(model, [at for at in levels if at != level], tolerance=_COMPARED_TOLERANCE)
    return tuple(QuantileEstimate(at, capital if at == level else others.at(at).value) for at in levels)
