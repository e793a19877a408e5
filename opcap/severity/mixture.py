"""A weighted mixture of severities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from opcap.core.arrays import Floats
from opcap.core.errors import ModelError
from opcap.severity.base import Severity
from opcap.severity.empirical import checked_list
from opcap.severity.inversion import invert
from opcap.severity.numerics import floats


@dataclass(frozen=True)
class Mixture(Severity):
    """A loss comes from each component with the probability in `weights`."""

    weights: Sequence[float]
    components: Sequence[Severity]

    family = "mixture"

    def __post_init__(self) -> None:
        weights = checked_list(self.weights, "weights", self.family)
        if len(weights) != len(self.components):
            raise ModelError(
                f'The mixture has {len(weights)} "weights" for {len(self.components)} "components".'
            )
        total = weights.sum()
        if abs(total - 1) > 1e-6:
            raise ModelError(f'"weights" of the mixture must add up to 1, not {total:.7g}.')
        # Weights that are already right stay as they are, so that the JSON reads back bit for bit.
        weights = weights if abs(total - 1) < 1e-15 else weights / total
        kept = np.flatnonzero(weights).tolist()
        object.__setattr__(self, "weights", tuple(weights[kept].tolist()))
        object.__setattr__(self, "components", tuple(self.components[index] for index in kept))

    def _parts(self) -> list[tuple[float, Severity]]:
        return list(zip(self.weights, self.components, strict=True))

    def _average(self, of: Callable[[Severity], Floats]) -> Floats:
        return np.minimum(sum(weight * of(part) for weight, part in self._parts()), 1.0)

    @np.errstate(all="ignore")
    def logpdf(self, x: ArrayLike) -> Floats:
        return reduce(np.logaddexp, (np.log(weight) + part.logpdf(x) for weight, part in self._parts()))

    def cdf(self, x: ArrayLike) -> Floats:
        return self._average(lambda part: part.cdf(x))

    def sf(self, x: ArrayLike) -> Floats:
        return self._average(lambda part: part.sf(x))

    def ppf(self, p: ArrayLike) -> Floats:
        return self._quantile(floats(p), 1 - floats(p))

    def isf(self, q: ArrayLike) -> Floats:
        return self._quantile(1 - floats(q), floats(q))

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        """A quantile of the mixture lies between the same quantiles of its components."""
        least, most = (np.min(side, where=side > 0, initial=0.5) for side in (below, above))
        low = min(float(part.ppf(least)) for part in self.components)
        high = max(float(part.isf(most)) for part in self.components)
        return invert(self, floats(below), floats(above), (low, high))

    def partial_mean(self, above: float, up_to: float) -> float:
        return sum(weight * part.partial_mean(above, up_to) for weight, part in self._parts())

    def support(self) -> tuple[float, float]:
        starts, ends = zip(*(part.support() for part in self.components), strict=True)
        return min(starts), max(ends)

    def atoms(self) -> tuple[Floats, Floats]:
        each = [(weight, *part.atoms()) for weight, part in self._parts()]
        if not any(len(atoms) for _, atoms, _ in each):
            return super().atoms()
        amounts, position = np.unique(np.concatenate([atoms for _, atoms, _ in each]), return_inverse=True)
        shares = np.concatenate([weight * probabilities for weight, _, probabilities in each])
        return amounts, floats(np.bincount(position, shares))

    def knots(self) -> Floats:
        return np.unique(np.concatenate([part.knots() for part in self.components]))

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        source = np.searchsorted(np.cumsum(self.weights)[:-1], rng.random(size), side="right")
        amounts = np.empty(size)
        for index, part in enumerate(self.components):
            amounts[source == index] = part.sample(int(np.sum(source == index)), rng)
        return amounts
