"""How thin cells borrow from the entity, in two ways.

A cell's own blend has its prior on the tail shape drawn to the entity's: the more so the fewer its losses,
and the less the cells' tails differ. That blend is then averaged with the entity's severity itself, by the
probability, given all the cells' losses, that this cell differs from the entity at all.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.core.errors import OpcapError
from opcap.core.parallel import Item, Mapper
from opcap.core.sample import Cell
from opcap.fitting.blend.averaging import BlendFit, fit_blends, ladder_for
from opcap.fitting.blend.ladder import Ladder
from opcap.fitting.blend.settings import BlendSettings
from opcap.fitting.blend.unrecorded import Unrecorded, averaged, unrecorded_losses
from opcap.fitting.observations import Observations
from opcap.fitting.pareto_estimators import fit_excesses
from opcap.severity.base import Severity
from opcap.severity.blend import Blend
from opcap.severity.truncated import truncate

#: However alike the cells look, one that differs from the entity may do so by this much in its tail shape.
_LEAST_DIFFERENCE = 0.25
#: The variance of a fitted tail shape near 0.6, times the number of losses fitted: (1 + ξ)².
_SHAPE_VARIANCE = 1.6**2
#: The cells' tails are compared on this share of their losses, where that makes at least `_FEWEST`.
_COMPARED, _FEWEST = 0.2, 20
_NEGLIGIBLE = 1e-3
#: So many cells' blends are fitted together, or a tenth of all if that is more. It does not depend on the
#: workers, lest the rounding should.
_TOGETHER = 16


@dataclass(frozen=True, eq=False)
class OwnBlend:
    """What is kept of a cell's own fit. Its members would take longer to send back than to use."""

    severity: Severity
    tail_shape: float
    unrecorded: Unrecorded | None
    #: The log Bayes factor of its members against the entity's severity.
    evidence: float


@dataclass(frozen=True, eq=False)
class Borrowed:
    """A cell's losses, its own blend, and the entity's severity."""

    observations: Observations
    own: OwnBlend
    entity: Severity
    #: The weight of its own blend; the entity's severity has the rest.
    credibility: float
    unrecorded: Unrecorded | None

    def severity(self) -> Severity:
        if self.credibility == 1:
            return self.own.severity
        entity, weight = truncate(self.entity, self.observations.lower), self.credibility
        return Blend([weight, 1 - weight], [self.own.severity, entity]) if weight else entity


def borrow(
    entity: BlendFit, cells: Mapping[Cell, Observations], *, is_ground_up: bool, mapper: Mapper
) -> dict[Cell, Borrowed]:
    """A cell that has no blend is left out."""
    books = [(cells[cell], credibility) for cell, credibility in _tail_credibilities(cells, mapper).items()]
    blends = mapper(partial(_own_blends, entity.severity, entity.settings, is_ground_up), _in_batches(books))
    fits = {cell: own for cell, own in zip(cells, chain.from_iterable(blends), strict=True) if own}
    weights = _credibilities(np.array([own.evidence for own in fits.values()]))
    whole, lent, borrowed = (
        entity.ladder.observations,
        unrecorded_losses(entity, is_ground_up=is_ground_up),
        {},
    )
    for (cell, own), weight in zip(fits.items(), weights.tolist(), strict=True):
        # What the entity knows of the losses under its threshold says nothing of those under a higher one.
        starts_higher = cells[cell].lower > whole.lower and whole.thresholds is not None
        below = own.unrecorded
        if below and lent and not starts_higher:
            below = averaged([weight, 1 - weight], [below, lent])
        borrowed[cell] = Borrowed(cells[cell], own, entity.severity, weight, below)
    return borrowed


def _own_blends(
    entity: Severity, usual: BlendSettings, is_ground_up: bool, cells: list[tuple[Observations, float]]
) -> list[OwnBlend | None]:
    """Each cell comes with the credibility of its tail."""
    books = {}
    for at, (observations, credibility) in enumerate(cells):
        with contextlib.suppress(OpcapError):
            ladder = ladder_for(observations)
            books[at] = ladder, _drawn_to(entity, usual, ladder, credibility)
    kept: list[OwnBlend | None] = [None] * len(cells)
    for at, fit in zip(books, fit_blends(list(books.values())), strict=True):
        if fit:
            below = unrecorded_losses(fit, is_ground_up=is_ground_up)
            kept[at] = OwnBlend(fit.severity, fit.tail_shape, below, _evidence_of_difference(entity, fit))
    return kept


def _in_batches(items: list[Item]) -> list[list[Item]]:
    size = max(_TOGETHER, -(-len(items) // 10))
    return [items[first : first + size] for first in range(0, len(items), size)]


def _drawn_to(entity: Severity, usual: BlendSettings, ladder: Ladder, credibility: float) -> BlendSettings:
    """The priors of a cell: the usual ones at full credibility, and the entity's tail shape at none."""
    # The entity's tail shape is taken as far beyond the cell's losses as the prior applies.
    nearer, further = entity.isf(np.exp([-3.0, -4.0]) / ladder.above[0])
    lent = float(np.log(further / nearer))
    prior = {
        "tail_shape": credibility * usual.tail_shape + (1 - credibility) * lent,
        "tail_shape_spread": usual.tail_shape_spread * (1 + credibility) / 2,
    }
    return usual.model_copy(update=prior)


def _tail_credibilities(cells: Mapping[Cell, Observations], mapper: Mapper) -> dict[Cell, float]:
    """Bühlmann's weight for each cell's tail: the variance between cells, over that plus the cell's own.

    The first is DerSimonian and Laird's estimate from a generalized Pareto fit to each cell. A cell that lies
    further from the others than that allows is judged by its own distance.
    """
    errors = {
        cell: _SHAPE_VARIANCE / (_COMPARED * observations.effective_size)
        for cell, observations in cells.items()
    }
    tails = [observations.above(observations.threshold_for(_COMPARED)) for observations in cells.values()]
    fitted = chain.from_iterable(mapper(_tail_shapes, _in_batches(tails)))
    shapes = {cell: shape for cell, shape in zip(cells, fitted, strict=True) if shape is not None}
    between = dict.fromkeys(cells, _LEAST_DIFFERENCE**2)
    if len(shapes) > 1:
        values, precision = np.array(list(shapes.values())), 1 / np.array([errors[cell] for cell in shapes])
        squares = (values - np.average(values, weights=precision)) ** 2
        scale = precision.sum() - precision @ precision / precision.sum()
        common = float(precision @ squares - len(values) + 1) / scale
        own = dict(zip(shapes, squares - 2 / precision, strict=True))
        between = {cell: max(least, common, own.get(cell, 0)) for cell, least in between.items()}
    return {cell: float(between[cell] / (between[cell] + errors[cell])) for cell in cells}


def _tail_shapes(tails: list[Observations]) -> list[float | None]:
    shapes: list[float | None] = [None] * len(tails)
    for at, tail in enumerate(tails):
        if len(tail) >= _FEWEST:
            with contextlib.suppress(OpcapError):
                shapes[at] = fit_excesses(tail.amounts - tail.lower, "mle", tail.weights)[0]
    return shapes


def _evidence_of_difference(entity: Severity, own: BlendFit) -> float:
    rate, ladder = own.settings.learning_rate, own.ladder
    alike = ladder.log_likelihood(entity)
    earned = np.array([member.log_likelihood - member.complexity for member in own.members])
    different = special.softmax(own.log_weights) @ (earned + [each.log_prior / rate for each in own.members])
    return float(np.clip(different - alike, -50, 50)) if np.isfinite(alike) else 50.0


def _credibilities(evidence: Floats) -> Floats:
    """Each cell's probability of differing, where the share of cells that differ is itself unknown."""
    shares = (np.arange(200) + 0.5)[:, None] / 200
    odds = special.logit(shares) + evidence
    posterior = special.softmax((np.log1p(-shares) + np.logaddexp(0, odds)).sum(axis=1))
    return np.clip((posterior @ special.expit(odds) - _NEGLIGIBLE) / (1 - 2 * _NEGLIGIBLE), 0.0, 1.0)
