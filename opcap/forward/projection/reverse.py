"""Reverse stress: what it takes for the capital to reach a stated amount."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

from scipy import optimize

from opcap.capital.contributions import YearsAt
from opcap.capital.year import Year, cell_of
from opcap.core.errors import InputError, ModelError
from opcap.core.scope import Scope
from opcap.forward.projection.spans import Selection, SpanCalculator

#: Multipliers are sought from the inverse of this to this.
LARGEST_MULTIPLIER = 1e4
_MAIN_PARTS = 5
#: The capital is brought to within this share of the amount.
_TOLERANCE = 2e-4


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
    amount: float, capital: float, calculator: SpanCalculator, capital_of: Callable[[Year], float]
) -> ReverseStress:
    """`capital` is the run's, and `capital_of` takes the same figure from any year of losses."""
    if not 0 < amount < 1e30:
        raise InputError(f"The amount of a reverse stress must be above zero, and not {amount:g}.")
    year = calculator.year
    unstressed = capital_of(year)
    if not (capital and unstressed):
        raise InputError("The capital is zero, so no multiplier on it can be found.")

    def multipliers(is_kept: Selection) -> tuple[float | None, float | None]:
        def distance(of_severity: bool, log_multiplier: float) -> float:
            times = (1.0, math.exp(log_multiplier)) if of_severity else (math.exp(log_multiplier), 1.0)
            stressed = year.multiplied(lambda scope: times if is_kept(scope) else (1.0, 1.0))
            return math.log(max(capital_of(stressed) / unstressed * capital / amount, 1e-300))

        start = math.log(capital / amount)
        return _root(partial(distance, True), start), _root(partial(distance, False), start)

    years_at = YearsAt(year, amount)

    def main_parts(label: Callable[[Scope], str | None]) -> tuple[ReversePart, ...]:
        def has(name: str, scope: Scope) -> bool:
            return label(scope) == name

        shares: dict[str, float] = defaultdict(float)
        for part in year.parts:
            if name := label(part.scope):
                shares[name] += years_at.contribution(part) / amount
        names = sorted(shares, key=lambda name: -shares[name])[:_MAIN_PARTS] if len(shares) > 1 else []
        return tuple(ReversePart(name, shares[name], *multipliers(partial(has, name))) for name in names)

    chance = calculator.chances_above(calculator.unchanged(), Scope().covers, amount)[0]
    return ReverseStress(
        amount,
        capital,
        *multipliers(Scope().covers),
        chance,
        1 / chance if chance else None,
        main_parts(lambda scope: " / ".join(cell_of(scope))),
        main_parts(lambda scope: scope.legal_entity),
    )


def _root(distance: Callable[[float], float], start: float) -> float | None:
    """The multiplier at whose logarithm the rising `distance` is zero. At a multiplier of 1 it is `start`."""

    @cache
    def rounded(at: float) -> float:
        found = distance(at) if at else start
        return 0.0 if abs(found) < _TOLERANCE else found

    most = math.log(LARGEST_MULTIPLIER)
    near, far = 0.0, max(-most, min(-start, most))
    try:
        while rounded(far) * start > 0:
            if abs(far) >= most:
                return None
            near, far = far, max(-most, min(2 * far + math.copysign(0.2, far), most))
        return math.exp(optimize.brentq(rounded, near, far, xtol=_TOLERANCE) if rounded(far) else far)
    except ModelError:  # The stressed year is too extreme to compute.
        return None
