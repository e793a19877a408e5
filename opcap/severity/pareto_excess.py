"""Formulas of the generalized Pareto excess, for whole arrays of shapes and scales.

Searches use the coordinates `reach` = ln(1 + θ·largest excess), with θ = shape/scale, and ln scale.
Every point in them is a law under which all the excesses are possible.
"""

import numpy as np
from numpy.typing import ArrayLike

from opcap.core.arrays import Floats

#: Stands in for a shape of zero. It is so small that the exponential limit is exact.
_VANISHING = 1e-100


def hazard(excesses: ArrayLike, shape: ArrayLike, scale: ArrayLike) -> Floats:
    """−ln P(excess > y); infinite beyond the end of a short tail."""
    shape = np.where(np.abs(shape) < _VANISHING, _VANISHING, shape)
    with np.errstate(divide="ignore"):
        return np.log1p(np.maximum(np.divide(shape, scale) * np.asarray(excesses), -1.0)) / shape


def to_exponential(values: ArrayLike, theta: ArrayLike) -> Floats:
    """ln(1 + θy)/θ, which is y at θ = 0. It turns an excess into an exponential with mean `scale`."""
    return hazard(values, theta, 1.0)


def excess_at(hazards: ArrayLike, shape: ArrayLike, scale: ArrayLike) -> Floats:
    """The inverse of `hazard`: the excess that is passed with probability exp(−hazard)."""
    with np.errstate(over="ignore", invalid="ignore"):
        stretched = np.expm1(np.multiply(shape, hazards)) / shape
        return np.multiply(scale, np.where(np.abs(shape) <= _VANISHING, hazards, stretched))


def log_density(hazards: Floats, shape: ArrayLike, scale: ArrayLike) -> Floats:
    """At the excesses with these hazards. Their mean gives the mean log-likelihood, as it is linear."""
    return -np.log(scale) - np.add(1, shape) * hazards


def anderson_darling(hazards: Floats, weights: Floats | None = None) -> Floats:
    """The statistic per observation, from ascending hazards in each row and weights that add up to 1."""
    if weights is None:
        weights = np.full(hazards.shape[-1], 1 / hazards.shape[-1])
    below = np.cumsum(weights) - weights / 2
    with np.errstate(divide="ignore"):
        terms = (1 - below) * hazards - below * np.log(-np.expm1(-hazards))
    return 2 * (weights * terms).sum(axis=-1) - 1
