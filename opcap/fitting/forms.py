"""A family, or a mixture of two, as a function of the coordinates in which it is optimised."""

import itertools
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.fitting.binning import Points
from opcap.severity.base import Severity
from opcap.severity.family import Family, Parameter, Values
from opcap.severity.mixture import Mixture
from opcap.severity.truncated import untruncated

#: A fit may leave no less than this share of the distribution in the recorded range.
_LEAST_MASS = 1e-150
_SHARE_LOG_ODDS = 9.0


@dataclass(frozen=True)
class Parametrisation:
    """Amounts are in units of `unit`, the median loss, so that no fit depends on the currency.

    A mixture's last coordinate is the log odds of its first component among the recorded losses,
    which stays moderate however much of a component lies outside their range.
    """

    families: tuple[type[Family], ...]
    unit: float
    lower: float
    upper: float
    #: Where a family with a location starts: at the smallest amount that could have been recorded.
    origin: float

    @cached_property
    def _free(self) -> list[Parameter]:
        return [p for family in self.families for p in family.parameters if p.kind != "location"]

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self._free] + ["weights"] * (len(self.families) - 1)

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and the highest coordinates, as two rows."""
        pairs = [(_coordinate(p, p.low), _coordinate(p, p.high)) for p in self._free]
        return np.array(pairs + [(-_SHARE_LOG_ODDS, _SHARE_LOG_ODDS)] * (len(self.families) - 1)).T

    def coordinates(self, values: list[Values], share: float = 0.5) -> Floats:
        """The coordinates of each component's values, and of the first one's share of the losses."""
        each = [
            _coordinate(parameter, value)
            for family, own in zip(self.families, values, strict=True)
            for parameter, value in zip(family.parameters, own, strict=True)
            if parameter.kind != "location"
        ]
        each += [special.logit(share)] if len(self.families) > 1 else []
        return np.minimum(np.maximum(each, self.bounds[0]), self.bounds[1])

    def coordinates_like(self, model: Severity) -> Floats:
        """The coordinates of a model of this form, rescaled so that its median is the median loss."""
        whole, median = untruncated(model), float(model.ppf(0.5))
        parts = [untruncated(part) for part in whole.components] if isinstance(whole, Mixture) else [whole]
        values = [
            _rescaled(type(part), part.values, 1 / median) for part in parts if isinstance(part, Family)
        ]
        if not isinstance(whole, Mixture):
            return self.coordinates(values)
        recorded = np.array([part.probability(*model.support()) for part in parts]) * whole.weights
        return self.coordinates(values, recorded[0] / recorded.sum())

    def components(
        self, at: Floats, ends: tuple[Floats, Floats] | None = None
    ) -> list[tuple[Any, type[Family], Values]]:
        """Each component's weight, family and values, as columns over the leading axes of `at`.

        With `ends`, each fit has a range of its own, and starts where that does.
        """
        origin = ends[0] if ends else self.origin
        values = [[_value(at, *how) if how else origin for how in own] for own in _readings(self.families)]
        if len(values) == 1:
            return [(1.0, self.families[0], values[0])]
        log_odds, (low, high) = at[..., -1:], ends or (np.array([self.lower]), np.array([self.upper]))
        return [
            (special.expit(sign * log_odds) / _mass(family, own, low, high), family, own)
            for sign, family, own in zip((1, -1), self.families, values, strict=True)
        ]

    @np.errstate(all="ignore")
    def probability(self, at: Floats, lows: Floats, highs: Floats) -> Floats:
        """The probabilities of intervals, up to a factor that is the same for all of them."""
        each = [weight * _between(family, own, lows, highs) for weight, family, own in self.components(at)]
        return np.sum(each, axis=0)

    @np.errstate(all="ignore")
    def log_likelihood(self, at: Floats, points: Points, rows: np.ndarray) -> Floats:
        """The one likelihood of all families, for coordinates shaped (resamples or starts, trials, size)."""

        def total(terms: Floats, weights: Floats) -> Floats:
            if weights.ndim == 1:
                return (terms * weights).sum(axis=-1)
            return np.where(weights[rows, None] > 0, terms * weights[rows, None], 0.0).sum(axis=-1)

        parts, rounded, ranges = self.components(at), points.rounded, points.ranges
        logs = [family.log_density(points.amounts, own) for _, family, own in parts]
        if len(parts) == 2:
            first, second = (log + np.log(weight) for log, (weight, _, _) in zip(logs, parts, strict=True))
            logs = [np.maximum(first, second) + np.log1p(np.exp(-np.abs(first - second)))]
        result = total(logs[0], points.weights)
        if len(rounded):
            inside = sum(w * _between(family, own, rounded.lows, rounded.highs) for w, family, own in parts)
            result += total(np.log(inside / (rounded.highs - rounded.lows)), rounded.weights)
        if len(parts) == 1 or len(rounded) or len(ranges) > 1 or ranges.lows[0] != self.lower:
            recorded = sum(w * _mass(family, own, ranges.lows, ranges.highs) for w, family, own in parts)
            result -= total(np.log(recorded), ranges.weights)
        return np.where(np.isfinite(result), result, -np.inf)

    @np.errstate(all="ignore")
    def severity(self, at: Floats) -> Severity:
        """The distribution at these coordinates, in money and not yet conditioned on the range."""
        components = self.components(at)
        parts = [
            family.of(_rescaled(family, [np.asarray(value).item() for value in own], self.unit))
            for _, family, own in components
        ]
        if len(parts) == 1:
            return parts[0]
        weights = np.array([weight.item() for weight, _, _ in components])
        return Mixture((weights / weights.sum()).tolist(), parts)


def _between(family: type[Family], values: Values, lows: Floats, highs: Floats) -> Floats:
    beyond = family.above(lows, values)
    if highs.flat[0] == np.inf and (highs == np.inf).all():
        return beyond
    inside = beyond - family.above(highs, values)
    if (inside < 1e-2 * beyond).any():
        return np.where(beyond < 0.5, inside, family.below(highs, values) - family.below(lows, values))
    return inside


def _mass(family: type[Family], values: Values, lows: Floats, highs: Floats) -> Floats:
    mass = _between(family, values, lows, highs)
    return np.where(mass > _LEAST_MASS, mass, np.nan)


def _is_stretched(parameter: Parameter) -> bool:
    """Whether a truncated fit can run far along this parameter, on a ridge that asinh straightens."""
    return parameter.kind == "log_scale" or (parameter.kind == "scale" and parameter.low < 1e-20)


def _coordinate(parameter: Parameter, value: float) -> float:
    plain = np.log(value) if parameter.is_positive else value
    return np.arcsinh(plain) if _is_stretched(parameter) else plain


@cache
def _readings(families: tuple[type[Family], ...]) -> list[list[tuple[int, bool, bool] | None]]:
    """The arguments of `_value` for each parameter of each family. A location has no coordinate."""
    places = itertools.count()
    return [
        [None if p.kind == "location" else (next(places), _is_stretched(p), p.is_positive) for p in own]
        for own in (family.parameters for family in families)
    ]


def _value(at: Floats, place: int, is_stretched: bool, is_positive: bool) -> Floats:
    plain = np.sinh(at[..., place, None]) if is_stretched else at[..., place, None]
    return np.exp(plain) if is_positive else plain


def _rescaled(family: type[Family], values: Values, factor: float) -> Values:
    def rescale(parameter: Parameter, value: float) -> float:
        if parameter.kind == "log_scale":
            return value + np.log(factor)
        return value * factor if parameter.kind in ("scale", "location") else value

    return [rescale(parameter, value) for parameter, value in zip(family.parameters, values, strict=True)]
