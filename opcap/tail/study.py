"""The whole extreme-value study of one sample."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from opcap.aggregate import YearlyLoss, yearly_loss
from opcap.aggregate.model import Model
from opcap.core.errors import FitError, InputError
from opcap.core.notes import Note
from opcap.core.parallel import Mapper, in_sequence
from opcap.core.reprs import ShortRepr
from opcap.core.sample import LossSample
from opcap.core.section import Section, argument_or_setting, group_of
from opcap.core.wording import counted
from opcap.fitting.pareto_estimators import ESTIMATORS, Excesses, ExcessFit, fit_excesses
from opcap.tail.diagnostics import Diagnostics, diagnose
from opcap.tail.exceedance_loss import ExceedanceLoss, exceedance_losses
from opcap.tail.hill import HillFit, fit_hill
from opcap.tail.likelihood import fit_p_value
from opcap.tail.maxima import BlockMaxima, ObservedMaxima, observed_maxima, study_maxima
from opcap.tail.methods import (
    MethodCapital,
    explain_gaps,
    largest_single_losses,
    model_methods,
    peaks_methods,
)
from opcap.tail.peaks import FEWEST_EXCEEDANCES, Peaks, PeaksFit, fit_peaks
from opcap.tail.process import PointProcess, point_process
from opcap.tail.results import QuantileEstimate
from opcap.tail.settings import TailSettings
from opcap.tail.single_loss import GAndHFit, empirical_quantiles, fit_g_and_h
from opcap.tail.threshold import ThresholdChoice, ThresholdPlots, choose_threshold, threshold_plots

_FEW_EXCEEDANCES = 30
_MOST_TIED = 0.1
_TEST_LEVEL = 0.01


@dataclass(frozen=True)
class TailStudy(ShortRepr):
    """The extreme-value estimates from the largest losses.

    A part that the losses do not allow is None or empty, and a note says why.
    """

    losses: int
    level: float
    threshold: float
    exceedances: int
    threshold_reason: str
    #: The threshold search, which is run also when a threshold is stated.
    automatic: ThresholdChoice
    fits: tuple[PeaksFit, ...]
    #: Anderson–Darling, for the maximum-likelihood fit, on which the point process and the yearly totals
    #: rest.
    fit_p_value: float | None
    diagnostics: Diagnostics | None
    point_process: PointProcess | None
    exceedance_losses: tuple[ExceedanceLoss, ...]
    threshold_plots: ThresholdPlots
    hill: HillFit | None
    block_maxima: BlockMaxima | None
    capital_by_method: tuple[MethodCapital, ...]
    #: From block maxima: the largest single loss of a year at `level`, which is not a yearly total.
    largest_single_loss: tuple[MethodCapital, ...]
    notes: tuple[Note, ...]
    #: Whose fit `diagnostics` shows.
    plotted_estimator: str = "mle"
    #: Two more rows for the quantiles of one loss, from all the losses and not the tail alone.
    g_and_h: GAndHFit | None = None
    empirical_quantiles: tuple[QuantileEstimate, ...] = ()
    observed_maxima: ObservedMaxima | None = None


def study_tail(
    sample: LossSample,
    settings: Section | None = None,
    *,
    level: float | None = None,
    seed: int | None = None,
    model: Model | None = None,
    simulated: YearlyLoss | None = None,
    maximum_loss: float | None = None,
    mapper: Mapper = in_sequence,
) -> TailStudy:
    """Study the largest losses by peaks over a threshold, block maxima and the Hill estimator.

    Args:
        sample: The losses.
        settings: The whole `Settings`, or only its `tail` group.
        level: The level of the capital; by default that of the settings, or 0.999.
        seed: Seeds the random draws; by default the `seed` setting, or 0.
        model: The fitted model. With it, the table of methods also has its capital by each engine.
        simulated: That model's simulated years, at `level` among others. They are drawn if not given.
        maximum_loss: The most that one loss can be; by default the setting of that name.
        mapper: Spreads the work over threads or processes. It changes no figure.

    Returns:
        The study. A part that the losses do not allow is left out, and a note says why.

    Raises:
        InputError: There are no losses.
    """
    level, seed = (
        argument_or_setting(level, settings, "level", 0.999),
        argument_or_setting(seed, settings, "seed", 0),
    )
    maximum_loss = argument_or_setting(maximum_loss, settings, "maximum_loss", None)
    simulation_settings = {
        name: getattr(settings, name) for name in ("simulations", "sampling") if hasattr(settings, name)
    }
    skewness = getattr(getattr(settings, "severity", None), "g_and_h", None)
    settings = group_of(settings, TailSettings)
    if not len(sample):
        raise InputError("There are no losses to study. Check the window and the collection threshold.")
    resamples, levels = settings.resamples, settings.loss_levels
    whole, sample = sample, sample.always_collected()
    automatic = choose_threshold(sample.amounts, resamples=resamples, seed=seed, mapper=mapper)
    peaks = Peaks.above(sample.amounts, automatic.threshold if settings.above is None else settings.above)
    fits = mapper(partial(fit_peaks, peaks=peaks, levels=levels, resamples=resamples, seed=seed), ESTIMATORS)
    notes = _sample_notes(sample, peaks, automatic if settings.above is None else None)
    if whole is not sample:
        text = (
            f"The tail study uses the {len(sample):,} losses of {sample.collection_threshold:,.6g} or more, "
            "which were always collected. Its quantiles of one loss are those of such a loss."
        )
        notes.append(Note("tail_above_highest", text, "info"))

    per_year = len(peaks.excesses) / sample.years
    process_of = partial(
        point_process, peaks.threshold, per_year=per_year, horizon_years=settings.horizon_years
    )
    fits = [
        replace(each, point_process=process_of(each.shape, each.scale))
        if each.quantiles and each.scale and each.shape is not None
        else each
        for each in fits
    ]
    plotted = next(each for each in fits if each.estimator == settings.estimator)

    p_value = diagnostics = process = hill = maxima = g_and_h = None
    losses: tuple[ExceedanceLoss, ...] = ()
    with _failure_as_note(notes, "no_tail_fit", "No generalized Pareto tail is fitted."):
        fit = _maximum_likelihood_fit(sample, peaks)
        p_value = fit_p_value(Excesses.of(peaks.excesses), fit, resamples, seed)
        diagnostics = diagnose(sample, peaks, fit, seed)
        process = process_of(fit.shape, fit.scale)
        losses = exceedance_losses(sample, peaks.threshold, fit, level=level, cap=maximum_loss, seed=seed)
        notes += _fit_notes(fit, p_value, len(peaks.excesses), maximum_loss)
    if plotted.estimator != "mle" and plotted.quantiles:
        own = fit_excesses(peaks.excesses, plotted.estimator)
        diagnostics = diagnose(sample, peaks, own, seed, is_maximum_likelihood=False)
    elif plotted.estimator != "mle" and diagnostics:
        text = (
            f"The plots show maximum likelihood, since {plotted.estimator} gives no usable fit. "
            f"{plotted.note}"
        )
        notes.append(Note("tail_estimator_fallback", text))
    with _failure_as_note(notes, "no_hill_estimate", "There is no Hill estimate."):
        hill = fit_hill(sample.amounts, levels)
    with _failure_as_note(notes, "no_g_and_h", "There is no g-and-h fit."):
        g_and_h = fit_g_and_h(sample.amounts, levels, skewness)
    with _failure_as_note(notes, "no_block_maxima", "No law is fitted to block maxima."):
        maxima = study_maxima(
            sample, settings.block, level=level, resamples=resamples, seed=seed, mapper=mapper
        )
        notes += _maxima_notes(maxima)

    smaller_losses = whole.yearly_total(
        (whole.amounts <= peaks.threshold) | (whole.amounts < whole.highest_threshold)
    )
    pareto = losses[0] if losses else None
    methods = tuple(peaks_methods(pareto, smaller_losses))
    if model is not None:
        simulated = simulated or yearly_loss(
            model, [level], engine="monte-carlo", seed=seed, mapper=mapper, **simulation_settings
        )
        methods = explain_gaps(
            [*model_methods(model, simulated, level, skewness), *methods],
            model,
            pareto,
            level=level,
            smaller_losses=smaller_losses,
            largest_seen=float(sample.amounts.max()),
        )
    return TailStudy(
        losses=len(sample),
        level=level,
        threshold=peaks.threshold,
        exceedances=len(peaks.excesses),
        threshold_reason=automatic.reason if settings.above is None else "It was stated, not searched for.",
        automatic=automatic,
        fits=tuple(fits),
        fit_p_value=p_value,
        diagnostics=diagnostics,
        point_process=process,
        exceedance_losses=losses,
        threshold_plots=threshold_plots(sample, automatic.candidates),
        hill=hill,
        block_maxima=maxima,
        capital_by_method=methods,
        largest_single_loss=tuple(largest_single_losses(maxima)),
        notes=tuple(notes),
        plotted_estimator=plotted.estimator if plotted.quantiles else "mle",
        g_and_h=g_and_h,
        empirical_quantiles=empirical_quantiles(sample.amounts, levels),
        observed_maxima=observed_maxima(sample, settings.block),
    )


@contextmanager
def _failure_as_note(notes: list[Note], code: str, consequence: str) -> Iterator[None]:
    """One part's failure becomes a note, and the other parts go on."""
    try:
        yield
    except FitError as error:
        notes.append(Note(code, f"{consequence} {error}", "info"))


def _maximum_likelihood_fit(sample: LossSample, peaks: Peaks) -> ExcessFit:
    if len(peaks.excesses) < FEWEST_EXCEEDANCES:
        raise FitError(
            f"It needs {FEWEST_EXCEEDANCES} losses above the threshold of {peaks.threshold:,.10g} and has "
            f"{len(peaks.excesses)}; the largest loss is {sample.amounts.max():,.10g}."
        )
    fit = fit_excesses(peaks.excesses)
    if fit.caveat:
        raise FitError(fit.caveat)
    return fit


def _sample_notes(sample: LossSample, peaks: Peaks, automatic: ThresholdChoice | None) -> list[Note]:
    notes, count = [], len(peaks.excesses)
    if automatic and automatic.candidates and not automatic.is_supported:
        text = "The tail study found no threshold above which the losses follow a generalized Pareto law."
        notes.append(Note("tail_threshold_unsupported", text, "info"))
    # Without a stated threshold, the smallest loss stands in for one, and may be barely above zero.
    if peaks.threshold < sample.collection_threshold - 0.01 * np.median(sample.amounts):
        text = (
            f"The tail study's threshold lies under the collection threshold. "
            f"Losses between it and {sample.collection_threshold:,.6g} were never recorded, "
            "which distorts every fit: raise it."
        )
        notes.append(Note("tail_threshold_too_low", text))
    if count >= FEWEST_EXCEEDANCES and (tied := count - len(np.unique(peaks.excesses))) > _MOST_TIED * count:
        text = (
            f"{tied:,} of the {count:,} exceedances repeat another's amount. Such ties make the tests too "
            "strict, and unsettle the Pickands and median estimators most."
        )
        notes.append(Note("tail_ties", text, "info"))
    if sample.weights is not None:
        text = "The tail study counts every loss once: the extract's weights enter only the fitted model."
        notes.append(Note("tail_unweighted", text, "info"))
    return notes


def _fit_notes(fit: ExcessFit, p_value: float, count: int, maximum_loss: float | None) -> list[Note]:
    notes = []
    if count < _FEW_EXCEEDANCES:
        notes.append(Note("tail_few", f"With only {count} exceedances, every estimate is rough.", "info"))
    if p_value <= _TEST_LEVEL:
        text = "The Anderson–Darling test rejects the generalized Pareto law above this threshold."
        notes.append(Note("tail_rejected", text, "info"))
    if fit.shape >= 1:
        text = (
            f"The tail study finds a shape of {fit.shape:.2f}. At 1 or more a loss has no finite mean, "
            "so there is no expected excess, yearly provision or capital for several years."
        )
        notes.append(Note("tail_infinite_mean", text, "info"))
    if maximum_loss is not None:
        text = (
            "The maximum loss caps the yearly totals; the study's fits and figures for one loss have no cap."
        )
        notes.append(Note("tail_uncapped", text, "info"))
    return notes


def _maxima_notes(maxima: BlockMaxima) -> list[Note]:
    notes = []
    if maxima.empty_blocks:
        text = (
            f"There is no loss in {maxima.empty_blocks} of the {counted(maxima.blocks, maxima.block)}. "
            "The laws are fitted to the others; quantiles and return levels allow for the empty ones."
        )
        notes.append(Note("empty_blocks", text, "info"))
    if maxima.losses_in_part_blocks:
        text = (
            f"Block maxima leave out any incomplete {maxima.block} at the ends of the window, and with it "
            f"{maxima.losses_in_part_blocks:,} of the losses."
        )
        notes.append(Note("part_blocks", text, "info"))
    return notes
