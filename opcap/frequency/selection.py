"""Choosing the distribution of the loss count."""

import math
from dataclasses import dataclass, replace

import numpy as np

from opcap.core.errors import FitError
from opcap.core.notes import Note
from opcap.core.parallel import generator
from opcap.core.reprs import ShortRepr
from opcap.core.sample import LossSample, Period
from opcap.core.section import Section, argument_or_setting, group_of
from opcap.frequency.base import Counts, Frequency
from opcap.frequency.binomial import Binomial
from opcap.frequency.dispersion import Moments, moments_of, observed_moments
from opcap.frequency.empirical import EmpiricalCounts
from opcap.frequency.findings import CountFindings, finding_notes, study_counts
from opcap.frequency.goodness import class_shares, parameter_count, run_count_tests
from opcap.frequency.negative_binomial import NegativeBinomial
from opcap.frequency.periods import PERIODS_PER_YEAR, coarser, period_counts
from opcap.frequency.poisson import Poisson
from opcap.frequency.registry import FAMILIES, POLYA
from opcap.frequency.settings import FrequencySettings

_HISTOGRAM_CLASSES = 30
_LEAST_PERIODS = 5
#: The rate over complete periods may differ this much from the rate over the window before it is noted.
_RATE_GAP = 0.1


@dataclass(frozen=True)
class FrequencyCandidate(ShortRepr):
    """One family. `model` is None when it has no maximum-likelihood fit; `reason` says why it won or lost."""

    family: str
    model: Frequency | None
    reason: str
    passed: bool = False
    log_likelihood: float | None = None
    anderson_darling: float | None = None
    ad_p: float | None = None
    chi_square: float | None = None
    chi_square_p: float | None = None
    aic: float = math.inf
    bic: float = math.inf
    moments: Moments | None = None


@dataclass(frozen=True)
class CountHistogram(ShortRepr):
    """Periods with a count from `lowest` to `highest`: as observed, and as each fitted family expects."""

    lowest: tuple[int, ...]
    highest: tuple[int, ...]
    observed: tuple[int, ...]
    expected: dict[str, tuple[float, ...]]


@dataclass(frozen=True)
class FrequencySelection(ShortRepr):
    """The chosen law of the number of losses, with every candidate and the counts behind them."""

    chosen: Frequency
    #: The observed counts; a Poisson rate when no complete period holds a loss.
    empirical: Frequency
    period: Period
    candidates: tuple[FrequencyCandidate, ...]
    findings: CountFindings
    histogram: CountHistogram | None
    notes: tuple[Note, ...]
    #: Of the observed counts; None when no complete period holds a loss.
    moments: Moments | None = None

    def fitted(self, family: str) -> Frequency | None:
        """The fit of one family, whether or not it passed."""
        return next((each.model for each in self.candidates if each.family == family), None)


def select_frequency(
    sample: LossSample,
    settings: Section | None = None,
    *,
    period: Period | None = None,
    seed: int | None = None,
) -> FrequencySelection:
    """Fit and test every family of counts, and take the lowest BIC among those that pass.

    Args:
        sample: The losses.
        settings: The whole `Settings`, or only its `frequency` group.
        period: The period to count in; by default the `period` setting, or the week, or what the dates allow.
        seed: Seeds the random draws; by default the `seed` setting, or 0.

    Returns:
        The chosen law with every candidate. If none passes, the observed counts are chosen and a note says
        so. Where the losses' thresholds differ, the candidates describe the counts above the highest, and the
        chosen law is scaled up to all losses above the lowest.

    Raises:
        FitError: The pinned family has no fit to these counts.
    """
    if sample.thresholds is not None:
        found = select_frequency(sample.always_collected(), settings, period=period, seed=seed)
        return replace(
            found,
            chosen=_of_all_losses(found.chosen, sample),
            empirical=_of_all_losses(found.empirical, sample),
        )
    period, notes = _usable_period(sample, argument_or_setting(period, settings, "period", None))
    seed, settings = argument_or_setting(seed, settings, "seed", 0), group_of(settings, FrequencySettings)
    if settings.family == POLYA:
        settings = settings.model_copy(update={"family": NegativeBinomial.family, "whole_r": False})
    counts, per_year = period_counts(sample, period), PERIODS_PER_YEAR[period]
    yearly_counts = period_counts(sample, "year")
    if not counts.any():
        rate = _window_rate(sample, per_year)
        text = (
            f"No complete {period} holds a loss, so the count is Poisson at the rate over the whole window."
        )
        only = FrequencyCandidate(rate.family, rate, "Chosen untested: there are no counts to test it on.")
        findings = study_counts(counts, yearly_counts, rate)
        notes.append(Note("frequency_fallback", text))
        return FrequencySelection(rate, rate, period, (only,), findings, None, tuple(notes))

    empirical = EmpiricalCounts.fit(counts, per_year)
    families = [family for family in FAMILIES if family != empirical.family]
    candidates = [_try_family(family, counts, per_year, settings, seed) for family in families]
    chosen, choice_notes = _choose(candidates, empirical, settings.family, period)
    findings = study_counts(counts, yearly_counts, chosen)
    notes += choice_notes + _edge_notes(sample, empirical, period) + finding_notes(findings, period)
    explained = tuple(_explained(each, chosen, settings.family) for each in candidates)
    histogram = _histogram(counts, candidates)
    return FrequencySelection(
        chosen, empirical, period, explained, findings, histogram, tuple(notes), observed_moments(counts)
    )


def refit_frequency(like: Frequency, sample: LossSample) -> Frequency:
    """Fit the family and period of a frequency to other losses, without choosing among candidates.

    Args:
        like: The frequency whose family and period are kept.
        sample: The losses.

    Returns:
        The frequency with new parameters, or a Poisson law where that family has no fit.
    """
    if sample.thresholds is not None:
        return _of_all_losses(refit_frequency(like, sample.always_collected()), sample)
    asked = min(PERIODS_PER_YEAR, key=lambda name: abs(PERIODS_PER_YEAR[name] - like.periods_per_year))
    period = coarser(asked, sample.date_resolution)
    counts, per_year = period_counts(sample, period), PERIODS_PER_YEAR[period]
    if not counts.any():
        return _window_rate(sample, per_year)
    whole_r = isinstance(like, NegativeBinomial) and float(like.r).is_integer()
    try:
        return _fit(like.family, counts, per_year, whole_r)
    except FitError:
        return Poisson.fit(counts, per_year)


def _of_all_losses(frequency: Frequency, sample: LossSample) -> Frequency:
    """From the count above the highest threshold to that above the lowest, recorded or not."""
    yearly_count = float(sample.product_limit.stands_for.sum()) / sample.years
    if isinstance(frequency, Binomial):  # Raising p would turn slightly steady counts into fixed ones.
        frequency = replace(frequency, n=math.ceil(frequency.n * yearly_count / frequency.yearly_mean))
    return frequency.scaled(yearly_count / frequency.yearly_mean)


def _fit(family: str, counts: Counts, per_year: float, whole_r: bool) -> Frequency:
    if family == NegativeBinomial.family:
        return NegativeBinomial.fit(counts, per_year, whole_r=whole_r)
    return FAMILIES[family].fit(counts, per_year)


def _window_rate(sample: LossSample, per_year: float) -> Poisson:
    return Poisson(len(sample) / sample.years / per_year, periods_per_year=per_year)


def _usable_period(sample: LossSample, asked: Period | None) -> tuple[Period, list[Note]]:
    period = coarser(asked or "week", sample.date_resolution)
    if period == (asked or "week"):
        return period, []
    text = f"The dates only tell the {period} of a loss, so losses are counted by {period}"
    if asked:
        return period, [Note("period_changed", f"{text}, not by {asked} as the settings ask.")]
    return period, [Note("period_changed", f"{text}.", "info")]


def _try_family(
    family: str, counts: Counts, per_year: float, settings: FrequencySettings, seed: int
) -> FrequencyCandidate:
    try:
        model = _fit(family, counts, per_year, settings.whole_r)
    except FitError as error:
        return FrequencyCandidate(family, None, str(error))
    tests = run_count_tests(model, counts, generator(seed, "frequency", family))
    p_values = {"Anderson–Darling": tests.ad_p, "chi-square": tests.chi_square_p}
    failed = [
        f"{name} (p = {p:.3f})"
        for name, p in p_values.items()
        if p is not None and p <= settings.significance
    ]
    likelihood, parameters = float(model.logpmf(counts).sum()), parameter_count(model)
    return FrequencyCandidate(
        family,
        model,
        reason=f"Rejected by {' and '.join(failed)}." if failed else "",
        passed=not failed,
        log_likelihood=likelihood,
        aic=2 * parameters - 2 * likelihood,
        bic=math.log(len(counts)) * parameters - 2 * likelihood,
        moments=moments_of(model),
        **vars(tests),
    )


def _choose(
    candidates: list[FrequencyCandidate], empirical: EmpiricalCounts, pinned: str | None, period: Period
) -> tuple[Frequency, list[Note]]:
    if pinned == empirical.family:
        return empirical, []
    notes = []
    for each in candidates:
        if each.family == pinned and each.model:
            text = f"The {pinned} frequency is used because the settings pin it. {each.reason}"
            return each.model, [] if each.passed else [Note("pinned_frequency_rejected", text)]
        if each.family == pinned:
            text = f"The pinned {pinned} frequency cannot be fitted, so the tests chose one. {each.reason}"
            notes.append(Note("frequency_fallback", text))
    periods = len(empirical.counts)
    if periods < _LEAST_PERIODS:
        text = (
            f"The window holds only {periods} complete {period}{'s' * (periods > 1)}: too few to tell "
            "how much the count varies. Use a shorter period or a longer window if the dates allow."
        )
        notes.append(Note("few_periods", text))
        # A handful of counts that happen to be close is no evidence that they are steadier than Poisson.
        candidates = [each for each in candidates if each.family != "binomial"]
    passing = [(each.bic, each.model) for each in candidates if each.passed and each.model]
    if passing:
        return min(passing, key=lambda pair: pair[0])[1], notes
    text = f"No frequency family fits the counts per {period}, so the observed counts are used as they are."
    return empirical, [*notes, Note("frequency_fallback", text)]


def _explained(candidate: FrequencyCandidate, chosen: Frequency, pinned: str | None) -> FrequencyCandidate:
    is_pinned = pinned == chosen.family
    if candidate.model is chosen:
        why = "pinned in the settings" if is_pinned else "the lowest BIC among the families that passed"
        return replace(candidate, reason=f"Chosen: {why}. {candidate.reason}".strip())
    if candidate.passed:
        why = "is pinned in the settings" if is_pinned else "ranks higher"
        return replace(candidate, reason=f"Passed, but {chosen.family} {why}.")
    return candidate


def _edge_notes(sample: LossSample, empirical: EmpiricalCounts, period: Period) -> list[Note]:
    over_window = len(sample) / sample.years
    if abs(empirical.yearly_mean / over_window - 1) <= _RATE_GAP:
        return []
    text = (
        f"The incomplete {period} at either end of the window is left out of the counts. That gives "
        f"{empirical.yearly_mean:,.1f} losses a year, against {over_window:,.1f} over the whole window."
    )
    return [Note("incomplete_periods", text)]


def _histogram(counts: Counts, candidates: list[FrequencyCandidate]) -> CountHistogram:
    width = math.ceil((np.ptp(counts) + 1) / _HISTOGRAM_CLASSES)
    lowest = np.arange(counts.min(), counts.max() + 1, width)
    highest = lowest + width - 1
    expected = {}
    for each in candidates:
        if each.model:
            shares = class_shares(each.model, highest)[:-1]
            if lowest[0]:
                shares[0] -= each.model.cdf(lowest[:1] - 1)[0]
            expected[each.family] = tuple(np.round(len(counts) * shares, 3).tolist())
    observed = np.bincount((counts - lowest[0]) // width)
    return CountHistogram(tuple(lowest.tolist()), tuple(highest.tolist()), tuple(observed.tolist()), expected)
