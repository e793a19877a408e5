"""The same model on other losses, without a selection."""

from opcap.aggregate.model import Model
from opcap.core.errors import FitError
from opcap.core.sample import LossSample
from opcap.core.section import group_of
from opcap.fitting.blend.averaging import blend_of
from opcap.fitting.blend.unrecorded import unrecorded_losses, with_unrecorded
from opcap.fitting.ground_up import complete
from opcap.fitting.observations import Observations
from opcap.fitting.pareto_estimators import Estimator
from opcap.fitting.parts import FitSpecification
from opcap.fitting.preparation import observe
from opcap.fitting.search import CandidateFit
from opcap.fitting.settings import FitSettings, Method
from opcap.frequency.selection import refit_frequency
from opcap.severity.base import Severity
from opcap.severity.blend import Blend
from opcap.severity.empirical import Empirical
from opcap.severity.mapped import Mapped
from opcap.severity.reweighted import Reweighted
from opcap.severity.spliced import Spliced
from opcap.severity.truncated import truncate, untruncated


def refit(like: Model, sample: LossSample, settings: FitSettings | None = None) -> Model:
    """Fit the families and structure of a model to other losses, without choosing among candidates.

    A splice keeps its tail probability, so that scaling the losses scales the model and nothing else.
    A blend has no families to keep, and is fitted afresh.

    Args:
        like: The model whose families are kept.
        sample: The losses.
        settings: The whole `Settings`, or only those of the fit.

    Returns:
        The model with new parameters.

    Raises:
        FitError: The losses have no such fit.
    """
    return refit_model(like, sample, group_of(settings, FitSettings))


def refit_model(
    like: Model, sample: LossSample, settings: FitSettings, *, keeps_threshold: bool = False
) -> Model:
    """As `refit`. With `keeps_threshold`, a splice stays joined at the same amount."""
    observations = observe(sample, settings.maximum_loss)
    if method_of(like.severity) == "blend":
        fit = blend_of(sample, observations, settings)
        unrecorded = unrecorded_losses(fit, is_ground_up=settings.ground_up)
        return with_unrecorded(
            refit_frequency(like.frequency, sample), fit.severity, unrecorded, observations.coverage
        )
    threshold = splice_point(like.severity) if keeps_threshold else None
    entry = refit_severity(like.severity, observations, settings.severity.tail_estimator, threshold)
    frequency = refit_frequency(like.frequency, sample)
    return complete(frequency, entry.model(), observations.coverage, is_ground_up=settings.ground_up)[0]


def method_of(severity: Severity) -> Method:
    """How it was found. A blend may have the unrecorded losses spliced on below it."""
    fitted = as_fitted(severity)
    return (
        "blend"
        if isinstance(untruncated(fitted.tail if isinstance(fitted, Spliced) else fitted), Blend)
        else "cascade"
    )


def as_fitted(severity: Severity) -> Severity:
    """Without what a run on a frozen model does to it: later prices, and the parts' later rates."""
    severity = severity.bands.severity if isinstance(severity, Reweighted) else severity
    inner = untruncated(severity)
    return inner.base if isinstance(inner, Mapped) else severity


def splice_point(severity: Severity) -> float | None:
    """The amount at which the cascade joined a body and a tail, if it did."""
    whole = untruncated(severity)
    return whole.threshold if isinstance(whole, Spliced) and method_of(severity) == "cascade" else None


def refit_severity(
    like: Severity, observations: Observations, estimator: Estimator, threshold: float | None = None
) -> CandidateFit:
    """With `threshold`, a splice is joined there and not where it keeps its tail probability."""
    whole = untruncated(like)
    if isinstance(whole, Empirical):
        return CandidateFit("empirical", observations, ())
    if not isinstance(whole, Spliced):
        recipe = FitSpecification.of(like)
        return CandidateFit(
            "single" if len(recipe.families) == 1 else "mixture",
            observations,
            (recipe.fit(observations, _recorded(like, observations)),),
        )

    if threshold is None:
        share = whole.tail_probability / (
            float(whole.sf(observations.lower)) if whole.support()[0] == 0 else 1.0
        )
        threshold = observations.threshold_for(min(share, 1.0))
    if threshold >= observations.amounts[-1] or threshold < observations.amounts[0]:
        raise FitError(f"The losses cannot be split into a body and a tail at {threshold:,.10g}.")
    tail = (
        FitSpecification.of(whole.tail)
        .as_tail(estimator)
        .fit(observations.above(threshold), truncate(whole.tail, whole.threshold))
    )
    if isinstance(whole.body, Empirical):
        return CandidateFit("empirical_body", observations, (tail,), threshold)
    body = FitSpecification.of(whole.body).fit(
        observations.up_to(threshold), truncate(whole.body, upper=whole.threshold)
    )
    return CandidateFit("spliced", observations, (body, tail), threshold)


def _recorded(like: Severity, observations: Observations) -> Severity:
    """A ground-up severity cut back to the recorded losses, where it can serve as a start."""
    is_ground_up = like.support()[0] == 0 and like.sf(observations.lower) > 1e-12
    return truncate(like, observations.lower) if is_ground_up else like
