"""The observed losses as a distribution."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opcap.core.arrays import Floats
from opcap.core.errors import ModelError
from opcap.severity.base import Severity
from opcap.severity.numerics import floats

#: Slack for the rounding in a running sum of weights, so that a quantile at an exact step is that step.
_SLACK = 1e-13


class Empirical(Severity):
    """Each value has a probability in proportion to its weight. Equal values are merged."""

    family = "empirical"

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        amounts = checked_list(values, "values", self.family)
        if weights is None:
            # The losses of a fit come sorted, and sorting them again for each candidate would be slow.
            if np.any(amounts[1:] < amounts[:-1]):
                amounts.sort()
            first = np.flatnonzero(np.append(True, amounts[1:] > amounts[:-1]))
            self.values, self.weights = amounts[first], np.diff(first, append=len(amounts)).astype(np.float64)
        else:
            shares = checked_list(weights, "weights", self.family)
            if len(shares) != len(amounts) or not shares.any():
                raise ModelError(
                    f'The empirical severity needs one of "weights" for each of its {len(amounts)} "values", '
                    f"not all zero; it has {len(shares)}."
                )
            order = np.lexsort((shares, amounts))
            order = order[shares[order] > 0]
            self.values, first = np.unique(amounts[order], return_index=True)
            self.weights = np.add.reduceat(shares[order], first)

    @cached_property
    def _below(self) -> Floats:
        below = np.cumsum(self.weights)
        return np.concatenate([[0.0], below / below[-1]])

    @cached_property
    def _above(self) -> Floats:
        above = np.cumsum(self.weights[::-1])[::-1]
        return np.concatenate([above / above[0], [0.0]])

    @cached_property
    def _probabilities(self) -> Floats:
        return self.weights / np.cumsum(self.weights)[-1]

    def __repr__(self) -> str:
        return f"Empirical({len(self.values)} values from {self.values[0]:g} to {self.values[-1]:g})"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Empirical)
            and np.array_equal(self.values, other.values)
            and np.array_equal(self.weights, other.weights)
        )

    def __hash__(self) -> int:
        return hash((len(self.values), self.support()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Empirical, (self.values, self._stated_weights())

    def logpdf(self, x: ArrayLike) -> Floats:
        return np.full(np.shape(x), -np.inf)

    def cdf(self, x: ArrayLike) -> Floats:
        return self._below[np.searchsorted(self.values, floats(x), side="right")]

    def sf(self, x: ArrayLike) -> Floats:
        return self._above[np.searchsorted(self.values, floats(x), side="right")]

    def ppf(self, p: ArrayLike) -> Floats:
        return self.values[np.searchsorted(self._below[1:-1], floats(p) * (1 - _SLACK))]

    def isf(self, q: ArrayLike) -> Floats:
        passed = np.searchsorted(self._above[-2:0:-1], floats(q) * (1 + _SLACK), side="right")
        return self.values[len(self.values) - 1 - passed]

    def partial_mean(self, above: float, up_to: float) -> float:
        first, last = np.searchsorted(self.values, [above, up_to], side="right")
        return float(np.sum(self.values[first:last] * self._probabilities[first:last]))

    def support(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    def atoms(self) -> tuple[Floats, Floats]:
        return self.values, self._probabilities

    def knots(self) -> Floats:
        return np.empty(0)

    def condensed(self, size: int = 300) -> "Empirical":
        """At most about `size` values with the same mean: neighbours are merged, the largest losses kept."""
        count = len(self.values)
        if count <= size:
            return self
        from_top = np.concatenate([np.geomspace(1, count, size // 2), np.linspace(1, count, size // 2)])
        first = np.unique(count - np.round(from_top).astype(int))
        weights = np.add.reduceat(self.weights, first)
        means = np.add.reduceat(self.values * self.weights, first) / weights
        return Empirical(np.clip(means, *self.support()), weights)

    def _stated_weights(self) -> Floats | None:
        return None if np.all(self.weights == 1) else self.weights

    def to_dict(self) -> dict[str, Any]:
        stated = {"family": self.family, "values": self.values.tolist()}
        return stated if self._stated_weights() is None else {**stated, "weights": self.weights.tolist()}


def checked_list(values: ArrayLike, name: str, owner: str) -> Floats:
    """A list of finite numbers that are not negative, or an error that names it."""
    problem = f'"{name}" of the {owner} severity must be a list of one or more numbers'
    try:
        array = np.asarray(values)
    except ValueError:
        raise ModelError(f"{problem}.") from None
    if array.ndim != 1 or not array.size or array.dtype.kind not in "iuf":
        raise ModelError(f"{problem}.")
    is_bad = ~(np.isfinite(array) & (array >= 0))
    if is_bad.any():
        raise ModelError(f"{problem}, each finite and not negative; it holds {array[is_bad][0]}.")
    return array.astype(np.float64)
