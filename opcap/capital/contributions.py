"""What each part costs, on average, in a year whose total is a given amount: its Euler contribution.

For a part with the share w of a stream's losses and the loss density f, the contribution to a year of q is

    w ∫ x f(x) g(q − x) dx ÷ f_S(q)

where f_S is the density of the year's total. For Poisson counts g is λ·f_S. In general its transform is that
of the year with the stream's generating function replaced by its derivative. The contributions add up to q.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from opcap.aggregate.quadrature import SurvivalTable
from opcap.capital.measures import Measures
from opcap.capital.year import PartLoss, Year
from opcap.core.arrays import Floats
from opcap.core.scope import Scope

#: The grid's points, its length as a multiple of q, and the exponential tilt against wrap-around.
_POINTS, _LENGTH, _TILT = 2**15, 2.5, 20.0
#: A year "costs q" within a normal window of this share of q's distance from an ordinary year, so that a
#: total with jumps has contributions too.
_WINDOW = 0.01
#: By part: its capital, its risk appetite and its expected loss.
PartFigures = dict[Scope, Floats]


class YearsAt:
    """The years whose total is about `amount`."""

    def __init__(self, year: Year, amount: float) -> None:
        self._year, self._amount, self._kernels = year, amount, dict[PartLoss, Floats]()
        self._edges = self._sizes = np.zeros(1)
        if amount > 0:
            self._solve()
        self._unscaled = {part: self._mean(part, self._sizes) for part in year.parts}
        self._scale = amount / (sum(self._unscaled.values()) or np.inf)

    def contribution(self, part: PartLoss) -> float:
        return self._scale * self._unscaled[part]

    def mean_of(self, part: PartLoss, payment: Callable[[Floats], Floats]) -> float:
        """The mean, in such a year, of what is paid on the part's losses by a rule such as a policy's."""
        return self._scale * self._mean(part, payment(self._sizes))

    def _mean(self, part: PartLoss, values: Floats) -> float:
        if part not in self._kernels:
            return 0.0
        return max(
            part.rate * float(np.sum(-np.diff(part.severity.sf(self._edges)) * values * self._kernels[part])),
            0.0,
        )

    def _solve(self) -> None:
        streams, amount = [each for each in self._year.streams if each.rate], self._amount
        step = _LENGTH * amount / _POINTS
        damping = np.exp(-_TILT * np.arange(_POINTS) / _POINTS)
        z_less_one = np.expm1(-(_TILT + 2j * np.pi * np.arange(_POINTS // 2 + 1)) / _POINTS)
        transforms, ordinary = [], 0.0
        for stream in streams:
            share = 1e-8 / max(stream.rate, 1)
            table = SurvivalTable(
                stream.model().severity, share * amount, 2 * _LENGTH * amount, negligible=1e-4 * share
            )
            survival = table.cell_means(step, _POINTS)
            transforms.append(fft.rfft(survival * damping) * z_less_one)
            ordinary += stream.rate * step * survival[: int(amount / step / 10)].sum()
        window = max(_WINDOW * (amount - ordinary), 2 * step)
        reach = int(5 * window / step)
        bell = np.exp(-((np.arange(-reach, reach + 1) * step / window) ** 2) / 2)
        linear = np.linspace(0, amount + 5 * window, int(min(4 * amount / window, 4000)))[1:]
        self._edges = np.union1d(np.geomspace(1e-10 * amount, amount, 1000), linear)
        self._sizes = np.sqrt(self._edges[1:] * self._edges[:-1])

        logs = [stream.frequency.yearly_log_pgf(u) for stream, u in zip(streams, transforms, strict=True)]
        for at, (stream, u) in enumerate(zip(streams, transforms, strict=True)):
            others, nudge = (
                sum(logs[:at] + logs[at + 1 :]),
                0.01 / max(stream.frequency.yearly_variance, stream.rate, 1),
            )
            above, below = (
                np.exp(stream.frequency.yearly_log_pgf(u + each) + others) for each in (nudge, -nudge)
            )
            masses = fft.irfft((above - below) / (2 * nudge * stream.rate), _POINTS) / damping
            smooth = np.convolve(masses[: int(amount / step) + reach + 2], bell)
            kernel = np.interp(
                (amount - self._sizes) / step + reach, np.arange(len(smooth)), smooth, left=0.0
            )
            self._kernels |= dict.fromkeys(stream.parts, np.maximum(kernel, 0.0))


def contributions(year: Year, total: Measures) -> PartFigures:
    """Each part's contribution to the year's capital and appetite, and its expected loss."""
    years = YearsAt(year, total.capital_at_risk), YearsAt(year, total.risk_appetite)
    found: PartFigures = {}
    for part in year.parts:
        mean = part.rate * part.severity.mean() if part.rate else 0.0
        found[part.scope] = found.get(part.scope, 0) + np.array(
            [*(each.contribution(part) for each in years), mean]
        )
    return found
