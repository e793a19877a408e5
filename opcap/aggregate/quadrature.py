"""Integrals of a survival function, for any severity, from a few hundred evaluations of it."""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from opcap.core.arrays import Floats
from opcap.severity.base import Severity

_DEGREE = 10
_PANEL_RATIO = 1.6
_TOLERANCE = 2e-8
_MOST_ROUNDS, _MOST_PANELS = 16, 2_000

# Each panel is mapped to [−1, 1]. The nodes include both ends, so that no steep stretch can hide.
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_TO_INTEGRAL = np.array([chebyshev.cheb2poly(chebyshev.chebint(each, lbnd=-1)) for each in _TO_CHEBYSHEV.T])
_WEIGHTS = _TO_INTEGRAL.sum(axis=1)


class SurvivalTable:
    """The loss above `origin`, up to `top`: its atoms as they are, and the rest as piecewise polynomials.

    Panels grow geometrically from `low`, break at the severity's knots and at `breaks`, and are split until
    the polynomial fits or its misfit is `negligible`. Only what lies below `low` is taken roughly.
    """

    def __init__(
        self,
        severity: Severity,
        low: float,
        top: float,
        *,
        origin: float = 0.0,
        breaks: Floats | None = None,
        negligible: float = 1e-22,
    ) -> None:
        self.low, self.top = low, top
        self._severity, self._origin, self._negligible = severity, origin, negligible
        amounts, self._atom_shares = severity.atoms()
        self._atoms = np.maximum(amounts - origin, 0.0)
        self.atom_share = float(self._atom_shares.sum())
        self.is_discrete = self.atom_share > 1 - 1e-12

        panels = max(math.ceil((math.log(top) - math.log(low)) / math.log(_PANEL_RATIO)), 1)
        ladder = np.exp(np.linspace(math.log(low), math.log(top), panels + 1)[:-1])
        edges = np.concatenate(
            [[0.0, top], ladder, severity.knots() - origin, [] if breaks is None else breaks]
        )
        edges = np.unique(edges[(edges >= 0) & (edges <= top)])
        self.edges, self._values = self._fit(edges, amounts)
        self._half_widths = np.diff(self.edges) / 2
        self._is_steep = np.diff(edges)[np.searchsorted(edges, self.edges[1:]) - 1] > 20 * self._half_widths

    def capped_moment(self, order: int) -> Floats:
        """E[min(X, edge)^order] at each edge but the first."""
        x = self.edges[:-1, None] + self._half_widths[:, None] * (_NODES + 1)
        integrand = self._values if order == 1 else order * x ** (order - 1) * self._values
        moments = np.cumsum((integrand * _WEIGHTS).sum(axis=1) * self._half_widths)
        if len(self._atoms):
            passed = np.searchsorted(self._atoms, self.edges[1:], side="right")
            weighted = self._atom_shares[: passed[-1]] * self._atoms[: passed[-1]] ** order
            moments += np.append(0.0, np.cumsum(weighted))[passed]
            moments += self._atoms_above[passed] * self.edges[1:] ** order
        return moments

    def cell_means(self, step: float, points: int) -> Floats:
        """The mean of S over each cell of a grid from zero.

        That is P(X' > k·step) for the loss X' that splits X between its two neighbouring grid points so as
        to keep its mean.
        """
        means = np.zeros(points) if self.is_discrete else np.diff(self._integral(step, points + 1)) / step
        if len(self._atoms):
            inside = np.searchsorted(self._atoms, step * points)
            position, shares = self._atoms[:inside] / step, self._atom_shares[:inside]
            cell = np.minimum(position.astype(np.intp), points - 1)
            partly = np.bincount(cell, shares * (position - cell))
            means[: len(partly)] += partly
            means += self._atoms_above[: inside + 1].repeat(np.diff(cell, prepend=0, append=points))
        return means

    @cached_property
    def lumps_above(self) -> Floats:
        """The probability above each edge but the first that lies in atoms or in very steep stretches."""
        steep = np.where(self._is_steep, self._values[:, 0] - self._values[:, -1], 0.0)
        atoms = self._atoms_above[np.searchsorted(self._atoms, self.edges[1:], side="right")]
        return atoms + np.append(np.cumsum(steep[:0:-1])[::-1], 0.0)

    @cached_property
    def span(self) -> float | None:
        """The largest amount of which every possible loss is a whole multiple, if there is a useful one."""
        amounts = self._atoms[self._atoms > 0]
        if not self.is_discrete or not len(amounts):
            return None
        span = float(amounts[0])
        for part in (amounts[:64], amounts):
            while span > amounts[-1] * 1e-9:
                multiples = part / span
                stray = multiples[np.abs(multiples - np.rint(multiples)) > 1e-13 * multiples]
                if not len(stray):
                    break
                finer = Fraction(float(stray[0])).limit_denominator(10**6).denominator
                if finer == 1:
                    return None
                span /= finer
            else:
                return None
        return float(amounts[-1] / round(amounts[-1] / span))

    @cached_property
    def _atoms_above(self) -> Floats:
        return np.append(np.cumsum(self._atom_shares[::-1])[::-1], 0.0)

    @cached_property
    def _antiderivatives(self) -> Floats:
        """Power-series coefficients of ∫S from zero, one column per panel."""
        # Taking out the panel's first value keeps the rounding in proportion to how much S changes.
        first = self._values[:, :1]
        series = np.einsum("pn,nk->kp", self._values - first, _TO_INTEGRAL, order="C")
        series[:2] += first[:, 0]
        series *= self._half_widths
        series[0, 1:] += np.cumsum(series.sum(axis=0))[:-1]
        return series

    def _integral(self, step: float, points: int) -> Floats:
        x = np.arange(points) * step
        ends = np.searchsorted(x, self.edges)
        ends[-1] = points
        held = np.diff(ends)
        x -= np.repeat(self.edges[:-1] + self._half_widths, held)
        x /= np.repeat(self._half_widths, held)
        total = np.repeat(self._antiderivatives[-1], held)
        for coefficients in self._antiderivatives[-2::-1]:
            total *= x
            total += coefficients.repeat(held)
        total[0] = 0.0
        return total

    def _fit(self, edges: Floats, amounts: Floats) -> tuple[Floats, Floats]:
        """The final edges, and the continuous part of S at each panel's nodes."""
        if self.is_discrete:
            return edges, np.zeros((len(edges) - 1, len(_NODES)))
        left, right = edges[:-1], edges[1:]
        lefts, tables = [], []
        for round_ in range(_MOST_ROUNDS):
            width = right - left
            x = self._origin + (left[:, None] + width[:, None] * ((_NODES + 1) / 2))
            whole = values = self._severity.sf(x.ravel()).reshape(x.shape)
            if len(self._atoms):
                values = whole - self._atoms_above[np.searchsorted(amounts, x, side="right")]
            misfit = np.abs(np.einsum("pn,kn->pk", values, _TO_CHEBYSHEV[-2:])).sum(axis=1)
            is_poor = (misfit * width > right * (_TOLERANCE * whole[:, 0] + self._negligible)) & (left > 0)
            if round_ == _MOST_ROUNDS - 1 or is_poor.sum() > _MOST_PANELS:
                is_poor[:] = False
            lefts.append(left[~is_poor])
            tables.append(values[~is_poor])
            if not is_poor.any():
                break
            cuts = left[is_poor, None] + width[is_poor, None] * np.linspace(0, 1, 5)
            left, right = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        starts, order = np.unique(np.concatenate(lefts), return_index=True)
        return np.append(starts, self.top), np.concatenate(tables)[order]
