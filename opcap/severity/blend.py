"""One severity averaged from many: its log quantile function is a weighted mean of theirs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opcap.core.arrays import Floats
from opcap.core.errors import ModelError
from opcap.severity.base import Severity
from opcap.severity.empirical import checked_list
from opcap.severity.numerics import softplus
from opcap.severity.piecewise_pareto import LogLinear

#: The values of −ln P(X > x) at which the members' quantiles are averaged. Between them the blend is a
#: Pareto law, which keeps it within about 1e-4 of the exact average in the tail, and 1e-3 below the median.
#: The last such law, from a probability of 1e-12, holds for ever, and decides whether the mean is finite.
_RARITIES = softplus(
    np.concatenate([np.arange(-14, -9, 0.25), np.arange(-9, 20, 1 / 12), np.arange(20, 28.1, 0.25)])
)
_LEAST_RISE = 1e-12


@dataclass(frozen=True, repr=False)
class Blend(LogLinear):
    """At every probability, ln(quantile) is the mean of the members' ln(quantile), by `weights`.

    A member may describe only the largest losses: its `tail_probabilities` entry is then the share of all
    losses that it covers. Below that share it follows the body, which all such members have in common: a
    loss exceeds each of `body_amounts` with the matching probability in `body_probabilities`.
    """

    weights: Sequence[float]
    members: Sequence[Severity]
    tail_probabilities: Sequence[float] = ()
    body_amounts: Sequence[float] = ()
    body_probabilities: Sequence[float] = ()

    family = "blend"

    def __post_init__(self) -> None:
        object.__setattr__(self, "members", tuple(self.members))
        for name in ("weights", "tail_probabilities", "body_amounts", "body_probabilities"):
            stated = getattr(self, name)
            is_left_out = name != "weights" and isinstance(stated, tuple | list) and not stated
            numbers = () if is_left_out else tuple(checked_list(stated, name, self.family).tolist())
            object.__setattr__(self, name, numbers)
        self._check()

    def _check(self) -> None:
        for name in ("weights", "tail_probabilities"):
            if (count := len(getattr(self, name))) not in (0, len(self.members)):
                raise ModelError(f'The blend has {count} "{name}" for {len(self.members)} "members".')
        if abs(sum(self.weights) - 1) > 1e-6:
            raise ModelError(f'"weights" of the blend must add up to 1, not {sum(self.weights):.7g}.')
        if not all(0 < share <= 1 for share in self.tail_probabilities):
            raise ModelError('"tail_probabilities" of the blend must be above 0 and at most 1.')
        if any(member.support()[0] <= 0 < member.cdf(0.0) for member in self.members):
            raise ModelError('The "members" of a blend must give no probability to a loss of zero.')
        if min(self.tail_probabilities, default=1) == 1:
            return
        amounts, shares = np.array(self.body_amounts), np.array(self.body_probabilities)
        if not (
            len(amounts) == len(shares) > 1
            and amounts[0] > 0 < shares[-1]
            and shares[0] == 1
            and np.all(np.diff(amounts) >= 0)
            and np.all(np.diff(shares) < 0)
        ):
            raise ModelError(
                'A blend with "tail_probabilities" below 1 needs "body_amounts" that rise from above zero, '
                'and as many "body_probabilities" that fall from 1 and stay above zero.'
            )

    def __repr__(self) -> str:
        return f"Blend({len(self.members)} members)"

    def _member_logs(self, member: Severity, share: float, rarities: Floats) -> Floats:
        """One member's ln(quantile) at each rarity. The first rarity is zero, where the losses start."""
        within = np.maximum(rarities + np.log(share), 0.0)
        is_low = within < np.log(2)
        amounts = np.append(member.ppf(-np.expm1(-within[is_low])), member.isf(np.exp(-within[~is_low])))
        amounts[0] = member.support()[0] or amounts[1] * (1 - 1e-3)
        amounts[-1] = member.support()[1] if self._is_bounded else amounts[-1]
        logs = np.log(np.clip(amounts, 1e-300, None))
        if share == 1:
            return logs
        body = np.interp(rarities, -np.log(self.body_probabilities), np.log(self.body_amounts))
        return np.where(within > 0, logs, np.minimum(body, logs[0]))

    @cached_property
    @np.errstate(all="ignore")
    def _table(self) -> tuple[Floats, Floats]:
        """Rising rarities, and the log of the amount at each."""
        rarities = np.append(0.0, np.union1d(_RARITIES, -np.log(self.body_probabilities[1:])))
        shares = self.tail_probabilities or (1.0,) * len(self.members)
        logs = np.zeros(len(rarities))
        for weight, member, share in zip(self.weights, self.members, shares, strict=True):
            if weight:
                logs += weight / sum(self.weights) * self._member_logs(member, share, rarities)
        is_known = np.logical_and.accumulate(logs < 690)
        if is_known.sum() < 2:
            raise ModelError("The quantiles of the blend's members are too large to compute.")
        logs, ramp = np.maximum.accumulate(logs[is_known]), _LEAST_RISE * np.arange(is_known.sum())
        return rarities[is_known], np.minimum.accumulate((logs - ramp)[::-1])[::-1] + ramp

    @cached_property
    def _is_bounded(self) -> bool:
        ends = (
            member.support()[1] for weight, member in zip(self.weights, self.members, strict=True) if weight
        )
        return max(ends) < np.inf

    @cached_property
    def _support(self) -> tuple[float, float]:
        """Ends that the members share are kept to the last digit, which their logarithms would lose."""
        shared = [*(end for member in self.members for end in member.support()), *self.body_amounts[:1]]
        start, end = (
            next((each for each in shared if abs(each / amount - 1) < 1e-8), amount)
            for amount in np.exp(self._table[1][[0, -1]]).tolist()
        )
        return start, end if self._is_bounded else np.inf
