"""A family with a location, as a function of the coordinates in which it is optimised.

For many families the likelihood grows without limit as the location nears the smallest loss. The location is
therefore kept a little below it, and a fit that ends there is flagged as on the boundary.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from opcap.core.arrays import Floats
from opcap.core.errors import FitError
from opcap.fitting.forms import Parametrisation
from opcap.fitting.likelihood import Optimum, best_optimum, check_enough_amounts, starting_points
from opcap.fitting.observations import Observations
from opcap.severity.base import Severity
from opcap.severity.family import Family, Values
from opcap.severity.shifted import Shifted

#: The location stays below the smallest loss by this share of the gap between the two smallest.
_CLOSEST = 0.01


@dataclass(frozen=True)
class _Moved:
    """A family's formulas, with the location as one more value."""

    family: type[Family]

    def log_density(self, x: Floats, values: Values) -> Floats:
        return self.family.log_density(x - values[-1], values[:-1])

    def below(self, x: Floats, values: Values) -> Floats:
        return self.family.below(np.maximum(x - values[-1], 0.0), values[:-1])

    def above(self, x: Floats, values: Values) -> Floats:
        return self.family.above(np.maximum(x - values[-1], 0.0), values[:-1])


@dataclass(frozen=True)
class LocatedForm(Parametrisation):
    """The last coordinate is the logarithm of how far the location lies below the smallest loss."""

    smallest: float
    closest: float

    @cached_property
    def plain(self) -> Parametrisation:
        return Parametrisation(self.families, self.unit, self.lower, self.upper, self.origin)

    @property
    def names(self) -> list[str]:
        return [*self.plain.names, "location"]

    @cached_property
    def bounds(self) -> Floats:
        return np.column_stack([self.plain.bounds, np.log([self.closest, self.smallest])])

    def components(
        self, at: Floats, ends: tuple[Floats, Floats] | None = None
    ) -> list[tuple[Any, Any, Values]]:
        [(weight, family, values)] = self.plain.components(at[..., :-1], ends)
        return [(weight, _Moved(family), [*values, self.smallest - np.exp(at[..., -1:])])]

    def severity(self, at: Floats) -> Severity:
        base, location = self.plain.severity(at[:-1]), self.smallest - float(np.exp(at[-1]))
        assert isinstance(base, Family)
        return Shifted(base, location * self.unit if location > 1e-12 * self.smallest else 0.0)


def binned_for_location(observations: Observations) -> Observations:
    """With the bins finest just above the smallest loss, where the location is decided."""
    if observations.distinct < 2:
        raise FitError("A location cannot be fitted to losses that are all the same.")
    smallest, following = observations.amounts[
        [0, observations.count_up_to(observations.amounts[0] * (1 + 1e-12))]
    ]
    start = observations.amounts[0] if observations.rounding is None else observations.runs[1].lows.min()
    return replace(observations, bin_origin=max(float(start - (following - smallest)), 0.0))


def likeliest_with_location(family: type[Family], observations: Observations) -> Optimum:
    """The search starts from a location of zero, from one near the smallest loss, and from one between."""
    points, unit = observations.points, observations.median
    # A rounded loss may lie anywhere in its interval, so the location may reach into the lowest one.
    middles = (points.rounded.lows + points.rounded.highs) / 2
    smallest = float(np.concatenate([points.amounts, middles]).min())
    if observations.is_first_the_threshold:
        smallest = float(observations.amounts[0]) / unit
    gap = min(
        (
            observations.amounts[observations.count_up_to(observations.amounts[0] * (1 + 1e-12))]
            - observations.amounts[0]
        )
        / unit,
        smallest / 2,
    )
    form = LocatedForm(
        (family,), unit, observations.lower / unit, observations.upper / unit, 0.0, smallest, _CLOSEST * gap
    )
    check_enough_amounts(form, observations)
    starts = []
    for distance in np.geomspace(gap, smallest, 3).tolist():
        location = smallest - distance
        rounded = replace(points.rounded, lows=middles - location, highs=middles - location)
        moved = replace(points, amounts=points.amounts - location, rounded=rounded)
        starts += [np.append(start, np.log(distance)) for start in starting_points(form.plain, moved)]
    return best_optimum(form, observations, starts, points)
