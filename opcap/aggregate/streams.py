"""The total of independent streams of losses, such as a bank's own and those of its scenarios."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from opcap.aggregate.grid import Grid
from opcap.aggregate.model import Model
from opcap.aggregate.quadrature import SurvivalTable
from opcap.aggregate.refinement import Method
from opcap.core.arrays import Floats
from opcap.frequency.base import Frequency
from opcap.frequency.negative_binomial import NegativeBinomial
from opcap.frequency.poisson import Poisson
from opcap.severity.base import Severity
from opcap.severity.mixture import Mixture


def stand_in(streams: Sequence[Model]) -> Model:
    """One model with the streams' yearly rate of losses above every amount, and so with their mean.

    It is exact for Poisson streams. Otherwise it only plans the grid, and its count varies more than theirs,
    so that the grid starts low enough.
    """
    rates = [stream.frequency.yearly_mean for stream in streams]
    if len(streams) == 1 or not (rate := sum(rates)):
        return streams[0]
    severity = mix(rates, [stream.severity for stream in streams])
    spreads = (each.frequency.yearly_variance - own for each, own in zip(streams, rates, strict=True))
    extra = max(
        2 * spread * (rate / own) ** 2 if own else 0.0 for spread, own in zip(spreads, rates, strict=True)
    )
    extra = min(extra, rate**2)
    is_poisson = extra < 1e-9 * rate
    return Model(
        Poisson(rate) if is_poisson else NegativeBinomial(rate**2 / extra, rate / (rate + extra)), severity
    )


def mix(rates: Sequence[float], severities: Sequence[Severity]) -> Mixture:
    """In proportion to the rates. Mixtures among them are opened up, since nested ones are slow to invert."""
    pairs = [
        (rate * weight, part)
        for rate, each in zip(rates, severities, strict=True)
        for weight, part in (
            zip(each.weights, each.components, strict=True) if isinstance(each, Mixture) else [(1.0, each)]
        )
    ]
    return Mixture([rate / sum(rates) for rate, _ in pairs], [part for _, part in pairs])


def for_streams(method: Method, streams: Sequence[Model]) -> Method:
    """The method with the streams themselves compounded, on the grid that was planned for their stand-in."""
    if len(streams) == 1:
        return method

    @lru_cache(maxsize=1)
    def tables(length: float) -> list[SurvivalTable]:
        shares = [1e-8 / max(stream.frequency.yearly_mean, 1) for stream in streams]
        return [
            SurvivalTable(stream.severity, share * length, 2 * length, negligible=1e-4 * share)
            for stream, share in zip(streams, shares, strict=True)
        ]

    def compound(_: Frequency, __: Floats, grid: Grid, tilt: float) -> Floats:
        first, *others = (
            (stream.frequency, table.cell_means(grid.step, grid.points))
            for stream, table in zip(streams, tables(grid.length), strict=True)
        )
        return method.compound(*first, grid, tilt, *others)

    return replace(method, compound=compound)
