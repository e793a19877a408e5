"""One severity up to a threshold and another above it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from opcap.core.arrays import Floats
from opcap.core.errors import ModelError
from opcap.severity.base import Severity
from opcap.severity.family import checked_number
from opcap.severity.numerics import floats
from opcap.severity.truncated import truncate


@dataclass(frozen=True)
class Spliced(Severity):
    """With `tail_probability` a loss is `tail` given X > threshold, else `body` given X ≤ threshold."""

    threshold: float
    tail_probability: float
    body: Severity
    tail: Severity
    _body: Severity = field(init=False, repr=False, compare=False)
    _tail: Severity = field(init=False, repr=False, compare=False)

    family = "spliced"

    def __post_init__(self) -> None:
        for name in ("threshold", "tail_probability"):
            number = checked_number(getattr(self, name), name, self.family, is_positive=True)
            object.__setattr__(self, name, number)
        if self.tail_probability >= 1:
            raise ModelError(
                f'"tail_probability" of the spliced severity must be below 1, not {self.tail_probability!r}.'
            )
        if not self.body.cdf(self.threshold) > 0:
            raise ModelError(f'The "body" has no probability at or below "threshold" ({self.threshold:g}).')
        if not self.tail.sf(self.threshold) > 0:
            raise ModelError(f'The "tail" has no probability above "threshold" ({self.threshold:g}).')
        first = float(np.nextafter(self.threshold, np.inf)) if self.tail.atoms()[0].size else self.threshold
        object.__setattr__(self, "_body", truncate(self.body, upper=self.threshold))
        object.__setattr__(self, "_tail", truncate(self.tail, lower=first))

    def logpdf(self, x: ArrayLike) -> Floats:
        x, share = floats(x), self.tail_probability
        pieces = [
            lambda x: np.log(share) + self._tail.logpdf(x),
            lambda x: np.log1p(-share) + self._body.logpdf(x),
        ]
        return np.piecewise(x, [x > self.threshold], pieces)

    def cdf(self, x: ArrayLike) -> Floats:
        x, share = floats(x), self.tail_probability
        pieces = [lambda x: 1 - share * self._tail.sf(x), lambda x: (1 - share) * self._body.cdf(x)]
        return np.piecewise(x, [x > self.threshold], pieces)

    def sf(self, x: ArrayLike) -> Floats:
        x, share = floats(x), self.tail_probability
        pieces = [lambda x: share * self._tail.sf(x), lambda x: share + (1 - share) * self._body.sf(x)]
        return np.piecewise(x, [x > self.threshold], pieces)

    def ppf(self, p: ArrayLike) -> Floats:
        p, share = floats(p), self.tail_probability
        pieces = [
            lambda p: self._tail.isf(np.minimum((1 - p) / share, 1.0)),
            lambda p: self._body.ppf(p / (1 - share)),
        ]
        return np.piecewise(p, [p > 1 - share], pieces)

    def isf(self, q: ArrayLike) -> Floats:
        q, share = floats(q), self.tail_probability
        pieces = [lambda q: self._tail.isf(q / share), lambda q: self._body.isf((q - share) / (1 - share))]
        return np.piecewise(q, [q < share], pieces)

    def partial_mean(self, above: float, up_to: float) -> float:
        body, tail = self._body.partial_mean(above, up_to), self._tail.partial_mean(above, up_to)
        return (1 - self.tail_probability) * body + self.tail_probability * tail

    def support(self) -> tuple[float, float]:
        return self._body.support()[0], self._tail.support()[1]

    def atoms(self) -> tuple[Floats, Floats]:
        (low, in_body), (high, in_tail) = self._body.atoms(), self._tail.atoms()
        share = self.tail_probability
        return np.concatenate([low, high]), np.concatenate([(1 - share) * in_body, share * in_tail])

    def knots(self) -> Floats:
        return np.union1d(self._body.knots(), self._tail.knots())
