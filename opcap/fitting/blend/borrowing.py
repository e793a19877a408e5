"""How thin cells borrow from the entity, in two ways.

A cell's own blend has its prior on the tail shape at the entity's, and the more firmly the less the cells'
tails differ. That blend is then averaged with the entity's severity itself, by a credibility weight: the
probability, given all the cells' losses, that this cell differs from the entity at all.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from opcap.core.arrays import Floats
from opcap.core.errors import OpcapError
from opcap.core.sample import Cell
from opcap.fitting.blend.averaging import BlendFit, fit_blend, ladder_for
from opcap.fitting.blend.ladder import Ladder
from opcap.fitting.blend.unrecorded import Unrecorded, averaged, unrecorded_losses
from opcap.fitting.observations import Observations
from opcap.fitting.pareto_estimators import fit_excesses
from opcap.severity.base import Severity
from opcap.severity.blend import Blend
from opcap.severity.truncated import truncate

#: However alike the cells look, the prior on a cell's tail shape keeps this share of the entity's spread.
_LEAST_SPREAD = 0.5
#: The cells' tails are compared on this share of their losses, where that makes at least `_FEWEST`.
_COMPARED, _FEWEST = 0.2, 20
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True, eq=False)
class Borrowed:
    """A cell's own blend, and its severity after borrowing."""

    own: BlendFit
    severity: Severity
    #: The weight of its own blend; the entity's severity has the rest.
    credibility: float
    unrecorded: Unrecorded | None


def borrow(
    entity: BlendFit, cells: Mapping[Cell, Observations], *, is_ground_up: bool
) -> dict[Cell, Borrowed]:
    """A cell that has no blend is left out."""
    fits, evidence = {}, []
    for cell, spread in _spreads(cells, entity.settings.tail_shape_spread).items():
        with contextlib.suppress(OpcapError):
            ladder = ladder_for(cells[cell])
            prior = {"tail_shape": _shape_for(entity.severity, ladder), "tail_shape_spread": spread}
            own = fit_blend(ladder, entity.settings.model_copy(update=prior))
            evidence.append(_evidence_of_difference(entity, own))
            fits[cell] = own
    weights = _credibilities(np.array(evidence))
    lent, borrowed = unrecorded_losses(entity, is_ground_up=is_ground_up), {}
    for (cell, own), weight in zip(fits.items(), weights.tolist(), strict=True):
        below = unrecorded_losses(own, is_ground_up=is_ground_up)
        below = averaged([weight, 1 - weight], [below, lent]) if below and lent else below
        borrowed[cell] = Borrowed(own, _averaged(own, entity.severity, weight), weight, below)
    return borrowed


def _shape_for(severity: Severity, ladder: Ladder) -> float:
    """The entity's local tail shape as far beyond the cell's losses as the prior applies."""
    nearer, further = severity.isf(np.exp([-3.0, -4.0]) / ladder.above[0])
    return float(np.log(further / nearer))


def _spreads(cells: Mapping[Cell, Observations], widest: float) -> dict[Cell, float]:
    """How far each cell's tail shape may stray: as far as the cells' do beyond chance, or as its own does.

    The first is DerSimonian and Laird's estimate, from a generalized Pareto fit to each cell.
    """
    shapes = {}
    for cell, seen in cells.items():
        tail = seen.above(seen.threshold_for(_COMPARED))
        if len(tail) >= _FEWEST:
            with contextlib.suppress(OpcapError):
                shape = fit_excesses(tail.amounts - tail.lower, "mle", tail.weights)[0]
                shapes[cell] = shape, (1 + max(shape, 0)) ** 2 / tail.effective_size
    if len(shapes) < 2:
        return dict.fromkeys(cells, widest)
    values, variances = np.array(list(shapes.values())).T
    precision = 1 / variances
    squares = (values - np.average(values, weights=precision)) ** 2
    between = (precision @ squares - len(values) + 1) / (
        precision.sum() - precision @ precision / precision.sum()
    )
    own = dict(zip(shapes, squares - 2 * variances, strict=True))
    return {
        cell: float(np.clip(np.sqrt(max(between, own.get(cell, 0), 0)), _LEAST_SPREAD * widest, widest))
        for cell in cells
    }


def _evidence_of_difference(entity: BlendFit, own: BlendFit) -> float:
    """The log Bayes factor of the cell's own members against the entity's severity."""
    rate, ladder = own.settings.learning_rate, own.ladder
    alike = ladder.log_likelihood(entity.severity)
    earned = np.array([member.log_likelihood - member.complexity for member in own.members])
    different = special.softmax(own.log_weights) @ (earned + [each.log_prior / rate for each in own.members])
    return float(np.clip(different - alike, -50, 50)) if np.isfinite(alike) else 50.0


def _credibilities(evidence: Floats) -> Floats:
    """Each cell's probability of differing, where the share of cells that differ is itself unknown."""
    shares = (np.arange(200) + 0.5)[:, None] / 200
    odds = special.logit(shares) + evidence
    posterior = special.softmax((np.log1p(-shares) + np.logaddexp(0, odds)).sum(axis=1))
    return np.clip((posterior @ special.expit(odds) - _NEGLIGIBLE) / (1 - 2 * _NEGLIGIBLE), 0.0, 1.0)


def _averaged(own: BlendFit, entity: Severity, credibility: float) -> Severity:
    if credibility == 1:
        return own.severity
    entity = truncate(entity, own.ladder.seen.lower)
    return Blend([credibility, 1 - credibility], [own.severity, entity]) if credibility else entity
