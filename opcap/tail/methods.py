"""The capital by every method, in one table."""

import math
from dataclasses import dataclass

import numpy as np

from opcap.aggregate import YearlyLoss, yearly_loss
from opcap.aggregate.model import Model
from opcap.core.arrays import Floats
from opcap.core.errors import FitError
from opcap.core.reprs import short_repr
from opcap.fitting.letter_values import fit_letter_values
from opcap.fitting.observations import Observations
from opcap.tail.exceedance_loss import ExceedanceLoss
from opcap.tail.hill import SMALLEST_K, fit_hill
from opcap.tail.maxima import BlockMaxima


@dataclass(frozen=True)
class MethodCapital:
    method: str
    title: str
    #: None when the method has no answer; `note` then says why.
    value: float | None
    #: The numerical error, where the method has one.
    error: float | None = None
    note: str | None = None
    #: To the fitted model's capital by FFT, and why, where that is far from 1.
    ratio: float | None = None
    reason: str | None = None

    __repr__ = short_repr


def model_methods(model: Model, simulated: YearlyLoss, level: float) -> list[MethodCapital]:
    """The engines on the fitted model, and the two estimators that read its simulated years."""
    exact, drawn = yearly_loss(model, [level]).at(level), simulated.at(level)
    single = yearly_loss(model, [level], engine="single-loss").at(level)
    assert simulated.totals is not None
    totals = np.sort(simulated.totals)
    return [
        MethodCapital("fft", "FFT", exact.value, exact.error),
        MethodCapital("simulation", "Simulation", drawn.value, drawn.error, f"{len(totals):,} years."),
        MethodCapital("single_loss", "Single loss", single.value, note="Holds when one loss makes the year."),
        MethodCapital(
            "single_loss_with_mean",
            "Single loss plus the mean",
            single.with_mean,
            note="The mean loss is infinite." if single.with_mean is None else None,
        ),
        g_and_h_capital(totals, level),
        weissman_capital(totals, level),
    ]


def g_and_h_capital(ascending_totals: Floats, level: float) -> MethodCapital:
    """Letter values with g a polynomial in z², or constant where that gives no distribution."""
    title, years = "g-and-h on the simulated years", ascending_totals[ascending_totals > 0]
    beyond = (1 - level) * len(ascending_totals) / max(len(years), 1)
    if beyond >= 1:
        return MethodCapital("g_and_h", title, None, note="Too few simulated years have a loss.")
    for is_polynomial in (True, False):
        try:
            law = fit_letter_values(Observations(years, np.ones(len(years))), is_polynomial=is_polynomial)
        except FitError as error:
            reason = str(error)
        else:
            note = f"With {'polynomial' if is_polynomial else 'constant'} g."
            return MethodCapital("g_and_h", title, float(law.isf(beyond)), note=note)
    return MethodCapital("g_and_h", title, None, note=reason)


def weissman_capital(totals: Floats, level: float) -> MethodCapital:
    """The tail that MLE-W chooses must reach down to the level."""
    title = "MLE-W on the simulated years"
    try:
        fit = fit_hill(totals, [level], least_k=max(SMALLEST_K, math.ceil(len(totals) * (1 - level))))
    except FitError as error:
        return MethodCapital("mle_w", title, None, note=str(error))
    return MethodCapital("mle_w", title, fit.quantiles[0].value, note=f"From the {fit.k:,} worst years.")


def peaks_methods(loss: ExceedanceLoss | None, smaller_losses: float) -> list[MethodCapital]:
    """The exceedances alone, and with the yearly mean of the losses under the threshold."""
    title = "Peaks over threshold"
    if loss is None or loss.capital is None:
        return [MethodCapital("peaks", title, None, note=loss.note if loss else "No tail could be fitted.")]
    return [
        MethodCapital("peaks", title, loss.capital, loss.error, "The exceedances alone."),
        MethodCapital(
            "peaks_with_body",
            f"{title} plus smaller losses",
            loss.capital + smaller_losses,
            loss.error,
            "Adds the yearly mean of the losses under the threshold.",
        ),
    ]


def largest_single_losses(maxima: BlockMaxima | None) -> list[MethodCapital]:
    """The largest single loss of a year at the capital's level. It is not a yearly total."""
    return [
        MethodCapital(
            f"maxima_{fit.family}",
            fit.title,
            fit.yearly_largest.value,
            note="Rejected by a test of fit." if fit.is_rejected else None,
        )
        for fit in (maxima.fits if maxima else ())
        if fit.yearly_largest
    ]
