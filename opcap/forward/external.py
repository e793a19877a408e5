"""External losses as evidence on the tail's shape. The rate, the body and the splice point stay internal."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from opcap.aggregate.model import Model
from opcap.core.arrays import Floats
from opcap.core.errors import FitError, InputError
from opcap.core.notes import Note
from opcap.core.sample import LossSample
from opcap.fitting.newton import interior_peaks
from opcap.fitting.pareto_estimators import fit_excesses
from opcap.fitting.refitting import method_of, refit
from opcap.fitting.settings import FitSettings
from opcap.forward.external_file import ExternalLosses
from opcap.severity.families.generalized_pareto import GeneralizedPareto
from opcap.severity.pareto_excess import hazard, log_density
from opcap.severity.spliced import Spliced
from opcap.severity.truncated import truncate, untruncated
from opcap.tail.threshold import choose_threshold

FEWEST_EXTERNAL = 25
#: The two shapes are said to differ when they lie this many standard errors apart.
_FAR_APART = 2.0


@dataclass(frozen=True)
class TailShape:
    """The generalized Pareto shape ξ of the losses above a threshold."""

    shape: float
    excesses: int
    threshold: float

    @property
    def variance(self) -> float:
        return (1 + self.shape) ** 2 / self.excesses


@dataclass(frozen=True)
class ExternalEvidence:
    """What the external losses say about the tail, and the weight that they are given."""

    events: int
    scaled: int
    external: TailShape
    internal: TailShape
    #: The standard deviation of the shape between banks, and that of the external shape as evidence on ours.
    between_banks: float
    spread: float
    #: Z, the weight of the internal shape, and the weighted mean of the two.
    internal_weight: float
    shape: float
    #: "prior" if the external shape and its spread are the blend's prior; "tail" if `shape` is spliced on.
    use: str
    notes: tuple[Note, ...]


def credible_shape(internal: TailShape, external: TailShape, between_banks: float) -> tuple[float, float]:
    """The internal weight Z and the weighted shape. Each estimate counts by its precision."""
    foreign = external.variance + between_banks**2
    weight = foreign / (internal.variance + foreign)
    return weight, weight * internal.shape + (1 - weight) * external.shape


def external_shape(losses: ExternalLosses, seed: int) -> TailShape:
    """By maximum likelihood, each loss given that it passed its own source's threshold.

    Large losses are likelier to be reported, which thins the lower ones out, so at most half are used.
    """
    amounts, thresholds = np.array(losses.amounts), np.array(losses.thresholds)
    if len(amounts) < FEWEST_EXTERNAL:
        raise InputError(
            f"{losses.source.name} has {len(amounts)} usable external losses, and a tail's shape needs "
            f"{FEWEST_EXTERNAL}. Give more, or remove the setting external."
        )
    level = max(choose_threshold(amounts, seed=seed).threshold, float(np.median(amounts)))
    excesses, unseen = amounts[amounts > level] - level, np.maximum(thresholds[amounts > level] - level, 0)
    try:
        start = fit_excesses(excesses)
    except FitError as error:
        raise InputError(f"The external losses in {losses.source.name} give no tail. {error}") from error

    @np.errstate(all="ignore")
    def likelihood(trials: Floats, _: np.ndarray) -> Floats:
        shape, scale = trials[..., :1], start.scale * np.exp(trials[..., 1:])
        each = log_density(hazard(excesses, shape, scale), shape, scale) + hazard(unseen, shape, scale)
        return np.nan_to_num(each.mean(axis=-1), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    shape = (
        float(interior_peaks(likelihood, np.array([[start.shape, 0.0]]))[0, 0])
        if unseen.any()
        else start.shape
    )
    if not shape > -0.5:
        raise InputError(
            f"The external losses in {losses.source.name} end abruptly, as if they were capped, so they say "
            "nothing of a tail's shape. Give them uncapped, or remove the setting external."
        )
    return TailShape(shape, len(excesses), level)


def with_external(
    model: Model,
    sample: LossSample,
    losses: ExternalLosses,
    settings: FitSettings,
    between_banks: float,
    seed: int,
) -> tuple[Model, ExternalEvidence]:
    """The model with its tail drawn toward that of the external losses."""
    external, own = external_shape(losses, seed), _OwnTail(model, sample, seed)
    weight, shape = credible_shape(own.found, external, between_banks)
    spread = math.sqrt(external.variance + between_banks**2)
    if is_prior := (method_of(model.severity) == "blend"):
        prior = {"tail_shape": min(max(external.shape, 0.0), 3.0), "tail_shape_spread": spread}
        severity = settings.severity.model_copy(
            update={"blend": settings.severity.blend.model_copy(update=prior)}
        )
        changed = refit(model, sample, settings.model_copy(update={"severity": severity}))
    else:
        changed = Model(model.frequency, own.spliced(shape, settings.maximum_loss))
    notes = []
    if abs(own.found.shape - external.shape) > _FAR_APART * math.sqrt(own.found.variance + spread**2):
        text = (
            f"The external losses have a tail shape of {external.shape:.2f} and the bank's own "
            f"{own.found.shape:.2f}, "
            "further apart than chance explains. Check that they are relevant, or raise forward.shape_spread."
        )
        notes.append(Note("external_tail_differs", text, "major"))
    use = "prior" if is_prior else "tail"
    return changed, ExternalEvidence(
        losses.events,
        losses.scaled,
        external,
        own.found,
        between_banks,
        spread,
        weight,
        shape,
        use,
        tuple(notes),
    )


class _OwnTail:
    """The bank's losses above its model's splice point, or else above the tail study's threshold."""

    def __init__(self, model: Model, sample: LossSample, seed: int) -> None:
        self._severity, whole = model.severity, untruncated(model.severity)
        is_spliced = isinstance(whole, Spliced) and method_of(whole) == "cascade"
        level = (
            getattr(whole, "threshold", 0.0)
            if is_spliced
            else choose_threshold(sample.always_collected().amounts, seed=seed).threshold
        )
        is_above = sample.amounts > level
        weights = sample.severity_weights
        weights = np.ones(len(sample)) if weights is None else weights
        self._excesses, self._weights = sample.amounts[is_above] - level, weights[is_above]
        recorded = float(model.severity.sf(math.nextafter(sample.collection_threshold, 0)))
        self._share = recorded * self._weights.sum() / weights.sum()
        try:
            shape = max(fit_excesses(self._excesses, weights=self._weights).shape, -0.5)
        except FitError as error:
            raise InputError(
                f"External losses cannot be weighed against the bank's own tail. {error}"
            ) from error
        self.found = TailShape(shape, len(self._excesses), level)

    def spliced(self, shape: float, maximum_loss: float | None) -> Spliced:
        """The model's body, and above it the likeliest generalized Pareto law of this shape."""
        y, level = self._excesses, self.found.threshold

        def slope(scale: float) -> float:
            return float(np.average((1 + shape) * y / (scale + shape * y), weights=self._weights)) - 1

        scale = optimize.brentq(slope, max(-shape, 0) * y.max() * (1 + 1e-12) + 1e-12 * y.min(), 2 * y.max())
        tail = truncate(GeneralizedPareto(shape, scale, level), upper=maximum_loss or math.inf)
        return Spliced(level, self._share, self._severity, tail)
