"""Goodness-of-fit tests, with p-values from a parametric bootstrap that refits.

The fitted distribution is cut into some 200 classes, finest in the tails, and every statistic is a
function of the shares of the losses in them. A bootstrap sample is then one multinomial draw whatever
the number of losses, and its refit one scoring step: a projection that is the same for all samples.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.core.errors import FitError
from opcap.core.parallel import generator
from opcap.fitting.binning import Intervals
from opcap.fitting.likelihood import Optimum
from opcap.fitting.newton import DIFFERENCE
from opcap.fitting.observations import Observations
from opcap.fitting.parts import FitSpecification, FittedRange
from opcap.fitting.results import Goodness
from opcap.fitting.settings import SeveritySettings
from opcap.severity.base import Severity

_LOWER_HALF = np.concatenate([[1e-7, 1e-6, 1e-5], np.sin(np.arange(1, 100) * np.pi / 400) ** 2])
#: The fitted probability below each border between classes.
_BORDERS = np.concatenate([_LOWER_HALF, [0.5], 1 - _LOWER_HALF[::-1]])
_CLASSES = np.diff(_BORDERS, prepend=0, append=1)
_WIDTHS = (_CLASSES[1:] + _CLASSES[:-1]) / 2
_AD_WEIGHTS, _UPPER_AD_WEIGHTS = _WIDTHS / (_BORDERS * (1 - _BORDERS)), _WIDTHS / (1 - _BORDERS) ** 2

_SAMPLES = 999
#: A bootstrap by full refits draws samples of at most this size, where the null distribution has settled,
#: and stops once each deciding statistic has been exceeded this often (Besag and Clifford's rule).
_SETTLED_SIZE, _ENOUGH_EXCEEDANCES = 2000, 10


def run_tests(part: FittedRange, settings: SeveritySettings, seed: int) -> Goodness:
    observations = part.observations.informative
    size = observations.effective_size
    cuts = _chi_square_cuts(size)
    gaps = _gaps(part.model, observations, part.severity, seed)
    observed = _statistics(gaps, size, cuts)
    textbook = _textbook(observed, len(cuts) - part.parameters)
    ks_p, ad_p = textbook.ks_p, textbook.ad_p
    if min(ks_p, ad_p) <= settings.significance:
        return textbook

    if part.recipe.estimator != "mle" and settings.bootstrap == "scoring":
        return _through_maximum_likelihood(part, textbook, settings, seed)
    if part.optimum and settings.bootstrap == "scoring":
        basis = _score_basis(part.optimum, part.model, observations)
        drawn_size = _drawn_size(size)
        null = _null_by_scoring(_drawn_gaps(drawn_size, seed), basis, drawn_size, cuts)
        if observations.rounding or observations.thresholds is not None:
            # Spreading rounded amounts, or pooling thresholds, is not what the fit saw, so they are refitted.
            observed = _statistics(_refitted(gaps, basis), size, cuts)
    else:
        null = _null_by_full_refits(part, observed, cuts, round(3 / settings.significance), seed)
    ks, ad, upper_ad, chi_square = observed.tolist()
    p_values = (1 + (null >= observed).sum(axis=0)) / (1 + len(null))
    if not part.optimum:
        # An estimator that fits its own samples badly must not make the test kinder than the textbook's.
        p_values[:2] = np.minimum(p_values[:2], [ks_p, ad_p])
    ks_p, ad_p, upper_p, chi_p = p_values.tolist()
    passed = len(null) > 0 and min(ks_p, ad_p) > settings.significance
    return Goodness(passed, "bootstrap", ks, ks_p, ad, ad_p, upper_ad, upper_p, chi_square, chi_p)


def tests_as_stated(model: Severity, observations: Observations, significance: float, seed: int) -> Goodness:
    """For a model that is no maximum-likelihood fit, such as the blend. The p-values are upper limits."""
    observations = observations.informative
    size, cuts = observations.effective_size, _chi_square_cuts(observations.effective_size)
    textbook = _textbook(_statistics(_gaps(model, observations, model, seed), size, cuts), len(cuts))
    null = _upper_ad_null(_drawn_size(size), seed)
    upper_ad_p = (1 + int(np.sum(null >= textbook.upper_ad))) / (1 + len(null))
    return replace(textbook, passed=min(textbook.ks_p, textbook.ad_p) > significance, upper_ad_p=upper_ad_p)


def _textbook(statistics: Floats, freedom: int) -> Goodness:
    ks, ad, upper_ad, chi_square = statistics.tolist()
    ks_p, ad_p = float(special.kolmogorov(ks)), textbook_ad_p(ad)
    chi_square_p = float(special.chdtrc(freedom, chi_square)) if freedom > 0 else None
    return Goodness(False, "textbook", ks, ks_p, ad, ad_p, upper_ad, None, chi_square, chi_square_p)


def _drawn_size(size: float) -> int:
    """Samples of about the same size share their draws."""
    return round(size) if size < 30 else round(1.25 ** round(np.log(size) / np.log(1.25)))


@lru_cache(maxsize=256)
def _upper_ad_null(size: int, seed: int) -> Floats:
    return size * np.einsum("...j,j", _drawn_gaps(size, seed) ** 2, _UPPER_AD_WEIGHTS)


def _through_maximum_likelihood(
    part: FittedRange, textbook: Goodness, settings: SeveritySettings, seed: int
) -> Goodness:
    """For a tail estimator that has no scoring step: the family must pass the bootstrap at its best fit."""
    try:
        family = run_tests(FitSpecification(part.recipe.families).fit(part.observations), settings, seed)
    except FitError:
        return textbook
    ks_p, ad_p = min(textbook.ks_p, family.ks_p), min(textbook.ad_p, family.ad_p)
    return replace(textbook, passed=family.passed, method=family.method, ks_p=ks_p, ad_p=ad_p)


def textbook_ad_p(statistic: float) -> float:
    """The large-sample p-value for a distribution stated in advance: Marsaglia's fit, then its asymptote."""
    z = max(statistic, 1e-3)
    if z < 2:
        series = np.polyval([0.00168691, -0.011672, 0.0347962, -0.0649821, 0.247105, 2.00012], z)
        return float(1 - np.exp(-1.2337141 / z) / np.sqrt(z) * series)
    if z < 6:
        series = np.polyval([-0.0003146, 0.008056, -0.082433, 0.43424, -2.30695, 1.0776], z)
        return float(-np.expm1(-np.exp(series)))
    return float(np.sqrt(3 / (np.pi * z)) * np.exp(-z))


def _chi_square_cuts(size: float) -> np.ndarray:
    """The borders of classes of about equal probability, with at least five losses expected in each."""
    classes = int(np.clip(min(2 * size**0.4, size / 5), 2, 40))
    return np.searchsorted(_BORDERS, np.arange(1, classes) / classes - 0.003)


def _statistics(gaps: Floats, size: float, cuts: np.ndarray) -> Floats:
    """Kolmogorov–Smirnov (√n·D), Anderson–Darling, its upper-tail form and chi-square, on the last axis."""
    at_cuts = np.zeros((*gaps.shape[:-1], len(cuts) + 2))
    at_cuts[..., 1:-1] = gaps[..., cuts]
    squares, excess = gaps * gaps, at_cuts[..., 1:] - at_cuts[..., :-1]
    each = [
        np.sqrt(size * squares.max(axis=-1)),
        size * np.einsum("...j,j", squares, _AD_WEIGHTS),
        size * np.einsum("...j,j", squares, _UPPER_AD_WEIGHTS),
        size * np.einsum("...j,j", excess * excess, 1 / np.diff(_BORDERS[cuts], prepend=0, append=1)),
    ]
    return np.stack(each, axis=-1)


def _borders(model: Severity) -> Floats:
    return np.concatenate([model.ppf(_BORDERS[: len(_LOWER_HALF) + 1]), model.isf(_LOWER_HALF[::-1])])


def _gaps(model: Severity, observations: Observations, whole: Severity, seed: int) -> Floats:
    """The observed less the fitted distribution function at each border."""
    if observations.rounding or observations.thresholds is not None:
        placed = (
            _spread_probabilities(whole, observations, seed)
            if observations.rounding
            else _own_probabilities(model, observations)
        )
        classes = np.searchsorted(_BORDERS, placed)
        return (
            np.cumsum(np.bincount(classes, observations.weights, len(_CLASSES)))[:-1] / observations.total
            - _BORDERS
        )
    below = observations.share_up_to(_borders(model))
    on_threshold = observations.count_up_to(observations.lower * (1 + 1e-12))
    if 0 < on_threshold < len(observations):
        # Losses exactly on the threshold are taken to lie anywhere between it and the next amount.
        reach = max(float(model.cdf(observations.amounts[on_threshold])), 1e-12)
        below = np.where(reach > _BORDERS, below * _BORDERS / reach, below)
    return below - _BORDERS


@np.errstate(all="ignore")
def _own_probabilities(model: Severity, observations: Observations) -> Floats:
    """Each loss's fitted probability given its own threshold: uniform if the model is right."""
    assert observations.thresholds is not None
    levels = observations.levels[0]
    placed = (
        1
        - model.sf(observations.amounts) / model.sf(levels)[np.searchsorted(levels, observations.thresholds)]
    )
    is_on_it = observations.amounts <= observations.thresholds * (1 + 1e-12)
    # As with one threshold, losses exactly on theirs are spread up to the next amount.
    count = np.count_nonzero(is_on_it)
    placed[is_on_it] = placed[~is_on_it].min(initial=1.0) * (np.arange(count) + 0.5) / max(count, 1)
    return placed


@np.errstate(all="ignore")
def _spread_probabilities(whole: Severity, observations: Observations, seed: int) -> Floats:
    """Each rounded loss at a random fitted probability within its interval: uniform if the model is right."""
    first, _, ranges = observations.runs
    ends, position = observations.run_ends
    is_far = whole.sf(ranges.lows.min()) < 0.5
    low, high, floor, ceiling = (-whole.sf(ends) if is_far else whole.cdf(ends))[position]
    lengths = np.diff(first, append=len(observations))
    start, width = (np.repeat(value / (ceiling - floor), lengths) for value in (low - floor, high - low))
    return start + width * generator(seed, "rounding").random(len(observations))


@lru_cache(maxsize=48)
def _drawn_gaps(size: int, seed: int) -> Floats:
    """Bootstrap samples before their refit. On the probability scale they are the same for every model."""
    counts = generator(seed, "goodness", size).multinomial(size, _CLASSES, _SAMPLES)
    return np.cumsum(counts[:, :-1], axis=1) / size - _BORDERS


def _score_basis(optimum: Optimum, model: Severity, observations: Observations) -> Floats:
    """Orthonormal rows that span the scores of the free parameters over the classes."""
    if observations.thresholds is None:
        scores = _scores(optimum, optimum.form.lower, _borders(model))
    else:
        levels, weights = observations.levels
        pooled = Intervals(levels, levels, weights).merged(0.15)
        each = [
            _scores(optimum, level / optimum.form.unit, model.isf(model.sf(level) * (1 - _BORDERS)))
            for level in pooled.lows
        ]
        scores = np.average(each, axis=0, weights=pooled.weights)
    scores = scores[np.isfinite(scores).all(axis=1)]
    _, sizes, basis = np.linalg.svd(scores, full_matrices=False)
    return basis[sizes > 1e-6 * sizes.max(initial=0)]


def _scores(optimum: Optimum, lower: float, borders: Floats) -> Floats:
    """For losses from `lower` up, which is in the form's unit while the borders are in money."""
    form = optimum.form
    ends = np.concatenate([[lower], np.clip(borders / form.unit, lower, form.upper), [form.upper]])
    offsets = DIFFERENCE * np.eye(len(optimum.at))[~optimum.on_boundary]
    moved = form.probability(optimum.at + np.array([offsets, -offsets]), ends[:-1], ends[1:])
    with np.errstate(all="ignore"):
        moved /= moved.sum(axis=-1, keepdims=True)
    return (moved[0] - moved[1]) / np.sqrt(_CLASSES)


def _refitted(gaps: Floats, basis: Floats) -> Floats:
    """The gaps that remain after one scoring step towards the sample's own maximum likelihood."""
    scores, effects = _scoring_step(basis)
    return gaps - np.einsum("k,kj->j", np.einsum("j,kj->k", gaps, scores), effects)


def _scoring_step(basis: Floats) -> tuple[Floats, Floats]:
    """How the gaps move each parameter, and each parameter the gaps."""
    return -np.diff(basis / np.sqrt(_CLASSES), axis=1), np.cumsum(basis * np.sqrt(_CLASSES), axis=1)[:, :-1]


def _null_by_scoring(drawn: Floats, basis: Floats, size: float, cuts: np.ndarray) -> Floats:
    """The statistics of the refitted samples. BLAS rounds in its own way, but these are only counted."""
    scores, effects = _scoring_step(basis)
    gaps = drawn @ scores.T @ effects
    return _statistics(np.subtract(drawn, gaps, out=gaps), size, cuts)


def _null_by_full_refits(
    part: FittedRange, observed: Floats, cuts: np.ndarray, most: int, seed: int
) -> Floats:
    rng = generator(seed, "goodness", part.recipe.name)
    size = min(round(part.observations.recorded.effective_size), _SETTLED_SIZE)
    null, exceedances = [], np.zeros(2)
    for _ in range(most):
        try:
            drawn = _drawn_from(part, size, rng)
            again = part.recipe.fit(drawn, part.model if part.optimum else None)
        except FitError:
            continue
        null.append(_statistics(_gaps(again.model, drawn.recorded, again.severity, seed), size, cuts))
        exceedances += null[-1][:2] >= observed[:2]
        if exceedances.min() >= _ENOUGH_EXCEEDANCES:
            break
    return np.reshape(null, (-1, 4))


def _drawn_from(part: FittedRange, size: int, rng: np.random.Generator) -> Observations:
    """Losses from the fitted model, collected above the same thresholds as the real ones."""
    observations = part.observations
    if observations.thresholds is None:
        amounts = np.sort(np.maximum(part.model.sample(size, rng), np.nextafter(observations.lower, np.inf)))
        return Observations(amounts, np.ones(size), observations.lower, observations.upper)
    levels, weights = observations.levels
    own = rng.choice(levels, size, p=weights / weights.sum())
    amounts = np.maximum(part.model.isf(part.model.sf(own) * (1 - rng.random(size))), own)
    order = np.argsort(amounts)
    return Observations(
        amounts[order], np.ones(size), observations.lower, observations.upper
    ).with_thresholds(own[order])
