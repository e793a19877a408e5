"""Exceedances as a point process: its parameters, the yearly provision and the capital for T years."""

import math
from dataclasses import dataclass

from opcap.core.reprs import ShortRepr
from opcap.severity.pareto_excess import excess_at


@dataclass(frozen=True)
class Provision:
    expected_excess: float
    yearly_provision: float
    #: The threshold plus `horizon_years` of provisions: an expected amount, not a quantile.
    horizon_capital: float


@dataclass(frozen=True)
class PointProcess(ShortRepr):
    exceedances_per_year: float
    mu: float
    sigma: float
    shape: float
    horizon_years: float
    #: None at a shape of 1 or more, where the mean excess is infinite.
    provision: Provision | None
    #: From (β + ξu)/(1 − ξ), as some published work has it. That counts ξu twice; it is for comparison only.
    with_threshold_counted_twice: Provision | None


def point_process(
    threshold: float, shape: float, scale: float, per_year: float, horizon_years: float = 5
) -> PointProcess:
    """σ = βλ^ξ and μ = u + β(λ^ξ − 1)/ξ, for λ exceedances a year. The expected excess is β/(1 − ξ)."""

    def provision(numerator: float) -> Provision | None:
        if shape >= 1 or numerator <= 0:
            return None
        excess = numerator / (1 - shape)
        return Provision(excess, per_year * excess, threshold + horizon_years * per_year * excess)

    return PointProcess(
        per_year,
        mu=threshold + float(excess_at(math.log(per_year), shape, scale)),
        sigma=scale * per_year**shape,
        shape=shape,
        horizon_years=horizon_years,
        provision=provision(scale),
        with_threshold_counted_twice=provision(scale + shape * threshold),
    )
