"""Formulas of the generalized Pareto excess, for whole arrays of shapes and scales.

Searches use the coordinates `reach` = ln(1 + θ·largest excess), with θ = shape/scale, and ln scale.
Every point in them is a law under which all the excesses are possible.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from opcap.core.arrays import Floats


def straightened(values: ArrayLike, theta: ArrayLike) -> Floats:
    """ln(1 + θy)/θ, which is y at θ = 0. It turns an excess into an exponential with mean `scale`."""
    theta = np.where(np.equal(theta, 0), 1e-100, theta)
    with np.errstate(divide="ignore"):
        return np.log1p(np.maximum(theta * values, -1.0)) / theta


def hazard(excesses: ArrayLike, shape: ArrayLike, scale: ArrayLike) -> Floats:
    """−ln P(excess > y); infinite beyond the end of a short tail."""
    return straightened(np.divide(excesses, scale), shape)


def excess_at(hazards: ArrayLike, shape: ArrayLike, scale: ArrayLike) -> Floats:
    """The inverse of `hazard`: the excess that is passed with probability exp(−hazard)."""
    with np.errstate(over="ignore"):
        return np.multiply(scale, hazards) * exprel(np.multiply(shape, hazards))


def anderson_darling(hazards: Floats, weights: Floats | None = None) -> Floats:
    """The statistic per observation, from ascending hazards in each row and weights that add up to 1."""
    if weights is None:
        weights = np.full(hazards.shape[-1], 1 / hazards.shape[-1])
    below = np.cumsum(weights) - weights / 2
    with np.errstate(divide="ignore"):
        terms = (1 - below) * hazards - below * np.log(-np.expm1(-hazards))
    return 2 * (weights * terms).sum(axis=-1) - 1
