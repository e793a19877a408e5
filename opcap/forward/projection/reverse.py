"""Reverse stress: what it takes for the capital to reach a stated amount."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

from scipy import optimize

from opcap.aggregate.engines import quantile_of
from opcap.capital.contributions import YearsAt
from opcap.capital.year import Year, cell_of
from opcap.core.errors import InputError, ModelError
from opcap.core.scope import Scope
from opcap.forward.projection.spans import Selection, SpanCalculator

CapitalOf = Callable[[Year], float]
#: Takes the logarithm of a multiplier, and rises with it.
_Distance = Callable[[float], float]

#: Multipliers are sought from a ten-thousandth to ten thousand.
_FARTHEST = math.log(1e4)
_SECANT_STEPS = 5
_MAIN_PARTS = 5
#: The capital is brought to within this share of the amount, by the bank's multipliers and by a part's.
_TOLERANCE, _PARTS_TOLERANCE = 5e-4, 2e-3


@dataclass(frozen=True)
class ReversePart:
    """A cell or a legal entity: its share of a year that costs the amount, and its own two multipliers."""

    name: str
    share: float
    #: None if no multiplier on this part alone gets there.
    severity: float | None
    frequency: float | None


@dataclass(frozen=True)
class ReverseStress:
    amount: float
    capital_at_risk: float
    #: The multiplier on every loss, and that on the number of losses, each of which alone brings the capital
    #: to the amount. None if there is none, as under a maximum loss.
    severity: float | None
    frequency: float | None
    #: That a year of the unstressed model costs more than the amount; 0 if under one in ten million.
    probability: float
    once_in_years: float | None
    #: The main cells and legal entities, by their share of such a year before insurance.
    cells: tuple[ReversePart, ...]
    legal_entities: tuple[ReversePart, ...]


def reverse_stress(
    amount: float,
    capital: float,
    level: float,
    calculator: SpanCalculator,
    of_bank: CapitalOf,
    of_parts: CapitalOf,
) -> ReverseStress:
    """`capital` is the run's. The last two take that figure from any year; the parts' may simulate fewer."""
    if not 0 < amount < 1e30:
        raise InputError(f"The amount of a reverse stress must be above zero and below 1e30, not {amount:g}.")
    if not capital:
        raise InputError("The capital is zero, so no multiplier brings it to another amount.")
    year, start = calculator.year, math.log(capital / amount)
    unstressed = cache(lambda capital_of: capital_of(year) or math.inf)

    def distance(capital_of: CapitalOf, is_kept: Selection, of_severity: bool, log_times: float) -> float:
        """The logarithm of the stressed capital over the amount."""
        times = (1.0, math.exp(log_times)) if of_severity else (math.exp(log_times), 1.0)
        stressed = year.multiplied(lambda scope: times if is_kept(scope) else (1.0, 1.0))
        return start + math.log(max(capital_of(stressed) / unstressed(capital_of), 1e-300))

    def rough(stressed: Year) -> float:
        return quantile_of(stressed.models(), level, _PARTS_TOLERANCE)

    def multipliers(capital_of: CapitalOf, is_kept: Selection, tolerance: float) -> list[float | None]:
        return [
            _multiplier(
                partial(distance, capital_of, is_kept, kind),
                partial(distance, rough, is_kept, kind),
                start,
                tolerance,
            )
            for kind in (True, False)
        ]

    years_at = YearsAt(year, amount)

    def main_parts(label: Callable[[Scope], str | None]) -> tuple[ReversePart, ...]:
        def has(name: str, scope: Scope) -> bool:
            return label(scope) == name

        shares: dict[str, float] = defaultdict(float)
        for part in year.parts:
            if name := label(part.scope):
                shares[name] += years_at.contribution(part) / amount
        names = sorted(shares, key=lambda name: -shares[name])[:_MAIN_PARTS] if len(shares) > 1 else []
        return tuple(
            ReversePart(name, shares[name], *multipliers(of_parts, partial(has, name), _PARTS_TOLERANCE))
            for name in names
        )

    severity, frequency = multipliers(of_bank, Scope().covers, _TOLERANCE)
    chance = calculator.chances_above(calculator.unchanged(), Scope().covers, amount)[0]
    return ReverseStress(
        amount,
        capital,
        severity,
        frequency,
        chance,
        1 / chance if chance else None,
        main_parts(lambda scope: " / ".join(cell_of(scope))),
        main_parts(lambda scope: scope.legal_entity),
    )


def _multiplier(distance: _Distance, rough: _Distance, start: float, tolerance: float) -> float | None:
    """The multiplier at which the distance is zero. At a multiplier of 1 it is `start`.

    The figure of record may be slow to take, so secant steps start from the root of a rough and quick one.
    """
    try:
        if (at := _root(rough, start, tolerance)) is not None:
            slope, miss = (rough(at + 0.05) - rough(at - 0.05)) / 0.1, distance(at)
            for _ in range(_SECANT_STEPS):
                if abs(miss) < tolerance:
                    return math.exp(at)
                if slope <= 0 or abs(step := -miss / slope) > 1 or abs(at + step) > _FARTHEST:
                    break
                at, before, miss = at + step, miss, distance(at + step)
                slope = (miss - before) / step
        return None if (at := _root(distance, start, tolerance)) is None else math.exp(at)
    except ModelError:  # The stressed year is too extreme to compute.
        return None


def _root(distance: _Distance, start: float, tolerance: float) -> float | None:
    """By widening a bracket, and then Brent's method."""

    @cache
    def rounded(at: float) -> float:
        found = distance(at) if at else start
        return 0.0 if abs(found) < tolerance else found

    near, far = 0.0, max(-_FARTHEST, min(-start, _FARTHEST))
    while rounded(far) * start > 0:
        if abs(far) >= _FARTHEST:
            return None
        near, far = far, max(-_FARTHEST, min(2 * far + math.copysign(0.2, far), _FARTHEST))
    return float(optimize.brentq(rounded, near, far, xtol=tolerance)) if rounded(far) else far
