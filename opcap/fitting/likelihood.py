"""Maximum likelihood for any family or pair of families, with weights, truncation and rounding."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.core.errors import FitError
from opcap.fitting.binning import Points
from opcap.fitting.forms import Parametrisation
from opcap.fitting.newton import Optima, maximise
from opcap.fitting.observations import Observations
from opcap.severity.base import Severity
from opcap.severity.family import Family, Values
from opcap.severity.mixture import Mixture
from opcap.severity.truncated import truncate

#: A mixture's component must stand for this many losses. One that is narrow beside the whole, in log
#: width, needs more, and most of them different amounts.
_FEWEST_IN_COMPONENT, _FEWEST_IN_NARROW_COMPONENT, _NARROW = 8, 50, 0.05
#: It must also span several binned points: on a single one it would take that point's weight for a heap.
_FEWEST_POINTS = 4


@dataclass(frozen=True, eq=False)
class Optimum:
    form: Parametrisation
    at: Floats
    #: Which coordinates ended on the edge of their range, or on a ridge that leads there.
    on_boundary: np.ndarray

    @property
    def boundary(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(np.array(self.form.names)[self.on_boundary].tolist()))


def maximum_likelihood(
    families: tuple[type[Family], ...], observations: Observations, like: Severity | None = None
) -> Optimum:
    """Search from several starts on coarse points, then finish the best on the fine ones.

    `like`, a model of the same families, adds one more start.
    """
    unit = observations.median
    origin = min(observations.lower / unit, float(observations.points.ranges.lows.min()))
    form = Parametrisation(families, unit, observations.lower / unit, observations.upper / unit, origin)
    check_enough_amounts(form, observations)
    starts = starting_points(form, observations.coarse_points) + (
        [form.coordinates_like(like)] if like else []
    )
    return best_optimum(form, observations, starts, observations.coarse_points)


def check_enough_amounts(form: Parametrisation, observations: Observations) -> None:
    if observations.distinct <= len(form.names):
        raise FitError(
            f"It has {len(form.names)} parameters and the losses only {observations.distinct} different "
            "amounts."
        )


def best_optimum(
    form: Parametrisation, observations: Observations, starts: list[Floats], coarse: Points
) -> Optimum:
    found = maximise_likelihood(form, coarse, np.array(starts), 1e-3, 40)
    if not np.isfinite(found.values).any():
        raise FitError("It gives some of these losses no probability at all.")
    # Rounding the values first lets the earlier of two starts that found one optimum win in any currency.
    for index in np.argsort(-np.round(found.values - found.values.max(), 2), kind="stable"):
        if not np.isfinite(found.values[index]) or _has_collapsed(form, found.at[index], observations):
            continue
        final = maximise_likelihood(form, observations.points, found.at[index, None], 1e-6, 60)
        if np.isfinite(final.values[0]) and not _has_collapsed(form, final.at[0], observations):
            return Optimum(form, final.at[0], _on_boundary(form, final, observations.recorded.total))
    raise FitError(
        "From every start one component shrinks onto a repeated amount or a handful of losses."
        if len(form.families) > 1
        else "It gives some of these losses no probability at all."
    )


def maximise_likelihood(
    form: Parametrisation, points: Points, starts: Floats, tolerance: float, iterations: int
) -> Optima:
    def objective(at: Floats, rows: np.ndarray) -> Floats:
        return form.log_likelihood(at, points, rows)

    return maximise(objective, starts, form.bounds, tolerance + 1e-11 * points.total, iterations)


@np.errstate(all="ignore")
def log_likelihood(severity: Severity, observations: Observations) -> float:
    """The log-likelihood of all the losses under a severity not yet conditioned on their range.

    It is on the scale of a density of amounts: a rounded loss counts with its interval's mean density.
    """
    points, unit = observations.points, observations.median
    rounded, ranges = points.rounded, points.ranges
    recorded = np.log(severity.probability(ranges.lows * unit, ranges.highs * unit))
    amounts = np.maximum(points.amounts * unit, observations.lower if observations.rounding is None else 0.0)
    total = np.sum(points.weights * severity.logpdf(amounts)) - np.sum(ranges.weights * recorded)
    if len(rounded):
        lows, highs = rounded.lows * unit, rounded.highs * unit
        total += np.sum(rounded.weights * np.log(severity.probability(lows, highs) / (highs - lows)))
    if observations.is_first_the_threshold:
        total += observations.weights[0] * (severity.logpdf(observations.amounts[0]) - recorded[0])
    return float(total)


def starting_points(form: Parametrisation, points: Points) -> list[Floats]:
    logs = np.log(np.concatenate([points.amounts, (points.rounded.lows + points.rounded.highs) / 2]))
    weights = np.concatenate([points.weights, points.rounded.weights])

    def values(family: type[Family], shares: Floats) -> list[Values]:
        total = shares.sum()
        centre = float((logs * shares).sum() / total)
        spread = math.sqrt(((logs - centre) ** 2 * shares).sum() / total)
        return family.starts(centre, min(max(spread, 1e-3), 5.0))

    if len(form.families) == 1:
        return [form.coordinates([own]) for own in values(form.families[0], weights)]

    # Each start gives one component the small losses, the large ones or the middle, with soft borders.
    order = np.argsort(logs, kind="stable")
    position = np.empty(len(logs))
    position[order] = special.ndtri((np.cumsum(weights[order]) - weights[order] / 2) / weights.sum())
    memberships = [special.expit(3 * (cut - position)) for cut in (-0.8, 0.2, 1.5)]
    memberships.append(0.95 * np.exp(-(position**2)))
    first, second = form.families
    if first is not second:
        memberships += [1 - membership for membership in memberships]
    return [
        form.coordinates(
            [values(first, weights * membership)[0], values(second, weights * (1 - membership))[0]],
            float((membership * weights).sum() / weights.sum()),
        )
        for membership in memberships
    ]


def _has_collapsed(form: Parametrisation, at: Floats, observations: Observations) -> bool:
    """Whether a mixture's component describes one repeated amount or a few losses, not a distribution."""
    if len(form.families) == 1:
        return False
    mixture = form.severity(at)
    if not isinstance(mixture, Mixture) or len(mixture.components) < 2:
        return True
    whole_width = np.log(observations.quantile(0.9) / observations.quantile(0.1))
    for share, component in zip(special.expit([at[-1], -at[-1]]), mixture.components, strict=True):
        low, high = truncate(component, observations.lower, observations.upper).ppf([0.1, 0.9])
        inside = observations.amounts[observations.count_up_to(low) : observations.count_up_to(high)]
        is_narrow = high <= low * np.exp(_NARROW * whole_width)
        if _points_between(observations, low, high) < _FEWEST_POINTS * (4 if is_narrow else 1):
            return True
        losses = len(np.unique(inside)) if is_narrow else share * len(observations)
        if losses < (
            max(_FEWEST_IN_NARROW_COMPONENT, len(inside) / 2) if is_narrow else _FEWEST_IN_COMPONENT
        ):
            return True
    return False


def _points_between(observations: Observations, low: float, high: float) -> int:
    points, low, high = observations.points, low / observations.median, high / observations.median
    exact = np.count_nonzero((points.amounts >= low) & (points.amounts <= high))
    return int(exact + np.count_nonzero((points.rounded.highs >= low) & (points.rounded.lows <= high)))


def _on_boundary(form: Parametrisation, final: Optima, total: float) -> np.ndarray:
    at, curvature = final.at[0], final.curvature[0]
    flagged = (at < form.bounds[0] + 1e-3) | (at > form.bounds[1] - 1e-3)
    if flagged.any():
        return flagged
    if not np.isfinite(curvature).all():
        flagged[0] = True
        return flagged
    # A ridge that rises ever more slowly is left before its end, where the likelihood has become flat.
    eigenvalues, axes = np.linalg.eigh(curvature)
    if eigenvalues[0] < 2e-3 + 1e-7 * total or not final.is_converged[0]:
        flagged[np.argmax(np.abs(axes[:, 0]))] = True
    return flagged
