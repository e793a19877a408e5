"""How sure the capital is: each source of doubt, kept apart from the others."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from opcap.aggregate import yearly_loss
from opcap.core.errors import FitError
from opcap.core.formatting import stated
from opcap.core.notes import Note
from opcap.core.parallel import Mapper, in_sequence
from opcap.core.reprs import ShortRepr
from opcap.core.sample import LossSample, ascending
from opcap.core.section import Section, argument_or_setting, group_of
from opcap.fitting.blend.averaging import blend_of
from opcap.fitting.blend.describing import member_range
from opcap.fitting.preparation import observe
from opcap.fitting.refitting import refit_severity
from opcap.fitting.results import Candidate, ModelFit
from opcap.fitting.settings import FitSettings
from opcap.frequency.periods import period_counts
from opcap.uncertainty.backtest import Backtest, run_backtest
from opcap.uncertainty.interval import BootstrapInterval, blend_interval, capital_interval
from opcap.uncertainty.sensitivity import Sensitivity, sensitivities
from opcap.uncertainty.settings import UncertaintySettings
from opcap.uncertainty.valuation import Figure, Valuation

#: The reader is told when the interval's ends differ by this factor, or one loss moves the capital this much.
#: Ratios of an interval's ends. Nearly every bank's is wide, so only a very wide one is a warning.
_WIDE, _VERY_WIDE = 3.0, 50.0
_SENSITIVE = 0.25


@dataclass(frozen=True)
class ModelRange:
    """The lowest and the highest capital among the severities that passed their tests.

    For the blend it is among the members, but for 5% of the weight at each end.
    """

    models: int
    low: float
    low_model: str
    high: float
    high_model: str


@dataclass(frozen=True)
class Uncertainty(ShortRepr):
    """How sure a capital is: its interval, the range over models, its largest losses and the backtest."""

    level: float
    #: The capital of record, and its numerical error. For a plain model of all losses, they are those by FFT.
    capital: float
    numerical_error: float
    #: None when too many refits fail; a note then says so.
    interval: BootstrapInterval | None
    #: From the choice of model. None when no fitted severity passed.
    model_range: ModelRange | None
    sensitivities: tuple[Sensitivity, ...]
    backtest: Backtest
    notes: tuple[Note, ...]


def assess_uncertainty(
    sample: LossSample,
    fit: ModelFit,
    settings: FitSettings | None = None,
    options: Section | None = None,
    *,
    seed: int | None = None,
    mapper: Mapper = in_sequence,
) -> Uncertainty:
    """Measure how sure a fit's capital is.

    Args:
        sample: The losses that were fitted.
        fit: The result of `fit_model` on them with these settings. Its level is used throughout.
        settings: The whole `Settings`, or only those of the fit.
        options: The interval's and the backtest's settings; by default the `uncertainty` group of `settings`.
        seed: Seeds the random draws; by default the `seed` setting, or 0.
        mapper: Spreads the work over threads or processes. It changes no figure.

    Returns:
        The interval, the range over models, the weight of the largest losses and the backtest. If too many
        refits fail there is no interval, and a note says so.
    """
    seed = argument_or_setting(seed, options if hasattr(options, "seed") else settings, "seed", 0)
    options = group_of(options or getattr(settings, "uncertainty", None), UncertaintySettings)
    return uncertainty_of(sample, fit, group_of(settings, FitSettings), options, seed, mapper)


def uncertainty_of(
    sample: LossSample,
    fit: ModelFit,
    settings: FitSettings,
    options: UncertaintySettings,
    seed: int,
    mapper: Mapper,
    figure: Figure | None = None,
) -> Uncertainty:
    """As `assess_uncertainty`. With `figure`, the results are of that and not of the model's quantile."""
    sample, exact = ascending(sample), yearly_loss(fit.model, [fit.level]).at(fit.level)
    valuation = Valuation(figure, sample, settings) if figure else None
    fitted = valuation.of(fit.model, sample) if valuation else exact.value
    notes: list[Note] = []
    try:
        interval = parameter_interval(
            sample, fit, settings, options, seed=seed, mapper=mapper, valuation=valuation
        )
    except FitError as error:
        interval = None
        notes.append(Note("no_interval", f"The capital has no interval. {error}", "major"))
    changes = sensitivities(sample, fit, settings, fitted, valuation)
    backtest = run_backtest(
        sample,
        settings,
        options.backtest_years,
        level=fit.level,
        seed=seed,
        method=fit.method,
        valuation=valuation,
    )
    notes += [*_interval_notes(interval, fit), *_sensitivity_notes(changes), *_backtest_notes(backtest)]
    if (models := _model_range(fit)) and exact.value:
        models = replace(
            models, low=models.low * (fitted / exact.value), high=models.high * (fitted / exact.value)
        )
    capital, rounding = (figure.capital, figure.error) if figure else (exact.value, exact.error)
    return Uncertainty(fit.level, capital, rounding, interval, models, changes, backtest, tuple(notes))


def parameter_interval(
    sample: LossSample,
    fit: ModelFit,
    settings: FitSettings,
    options: UncertaintySettings,
    *,
    seed: int = 0,
    mapper: Mapper = in_sequence,
    valuation: Valuation | None = None,
) -> BootstrapInterval:
    observations, threshold = observe(sample, settings.maximum_loss), fit.severity.candidates[0].threshold
    # The count is known only as well as the recorded share of the losses tells it.
    periods = max(
        round(
            len(period_counts(sample, fit.frequency.period))
            * observations.recorded.total
            / observations.total
        ),
        1,
    )
    is_ground_up = fit.share_recorded is not None
    if fit.method == "blend":
        interval_of = partial(blend_interval, blend_of(sample, observations, settings))
    else:
        entry = refit_severity(fit.severity.chosen, observations, settings.severity.tail_estimator, threshold)
        interval_of = partial(capital_interval, entry)
    return interval_of(
        fit.frequency.chosen,
        periods,
        options,
        level=fit.level,
        is_ground_up=is_ground_up,
        seed=seed,
        mapper=mapper,
        valuation=valuation,
    )


def _model_range(fit: ModelFit) -> ModelRange | None:
    if fit.method == "blend":
        members = list(fit.severity.candidates[1:])
        if (ends := member_range(members)) is None:
            return None
        low, high = ends
        return ModelRange(len(members), low.capital or 0.0, _title(low), high.capital or 0.0, _title(high))
    passing = sorted(
        (each.capital, each.name)
        for each in fit.severity.candidates
        if each.passed and each.capital is not None
    )
    return ModelRange(len(passing), *passing[0], *passing[-1]) if passing else None


def _title(member: Candidate) -> str:
    return member.name + (f" above {stated(member.threshold)}" if member.threshold else "")


def _interval_notes(interval: BootstrapInterval | None, fit: ModelFit) -> Iterator[Note]:
    if interval is None:
        return
    if fit.severity.stage == "empirical":
        text = "The interval resamples the observed losses, so it leaves out any loss larger than those seen."
        yield Note("interval_within_observed", text)
    if interval.failed:
        text = f"{interval.failed} bootstrap refits had no solution and were drawn again."
        yield Note("refits_failed", text, "warning" if interval.failed > 0.05 * interval.refits else "info")
    if interval.upper > _WIDE * interval.lower:
        text = (
            f"These losses fix the capital only loosely: its {100 * interval.confidence:g}% interval runs "
            f"from {stated(interval.lower)} to {stated(interval.upper)}"
            + ("." if interval.includes_model_choice else ", even if the model is the right one.")
        )
        yield Note("wide_interval", text, "major" if interval.upper > _VERY_WIDE * interval.lower else "info")


def _sensitivity_notes(changes: tuple[Sensitivity, ...]) -> Iterator[Note]:
    for each in changes:
        if abs(each.losses) == 1 and each.change is not None and abs(each.change) > _SENSITIVE:
            # A new record loss would move nearly any bank's capital, so that is only a remark.
            text = f"{each.name}, the capital moves by {each.change:+.0%}."
            yield Note("hangs_on_one_loss", text, "warning" if each.losses < 0 else "info")


def _backtest_notes(backtest: Backtest) -> Iterator[Note]:
    if beyond := [each.period for each in backtest.years if each.actual > each.capital]:
        text = f"The losses of {' and '.join(beyond)} exceed the capital that earlier years would have given."
        yield Note("backtest_capital_exceeded", text, "major")
    if backtest.p_value is None:
        yield Note("no_backtest", backtest.text, "info")
    elif backtest.p_value < 0.01:
        judged = backtest.quarters or backtest.years
        above, below = (
            sum(each.actual > each.high for each in judged),
            sum(each.actual < each.low for each in judged),
        )
        text = (
            f"In the backtest, {above} of {len(judged)} {'quarters' if backtest.quarters else 'years'} lie "
            f"above their 90% band and {below} below it, more than chance explains. The losses drift, or "
            "vary more than the model allows."
        )
        yield Note("backtest_failed", text)
