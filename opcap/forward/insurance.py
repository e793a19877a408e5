"""The yearly loss net of insurance, and the relief that each policy gives."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from opcap.aggregate.engines import yearly_loss_of
from opcap.aggregate.results import Quantile, YearlyLoss
from opcap.aggregate.simulation import order_statistics
from opcap.aggregate.streams import stand_in
from opcap.core.arrays import Floats
from opcap.core.formatting import percent
from opcap.core.notes import Note
from opcap.core.parallel import Mapper
from opcap.core.reprs import short_repr
from opcap.forward.insured_years import MOST_DRAWN, InsuredYears, simulate_insured
from opcap.forward.policy_file import Policy
from opcap.forward.severities import Mapped
from opcap.forward.year import Part, Year
from opcap.severity.base import Severity
from opcap.severity.mixture import Mixture

#: Each policy whose payment is unsure doubles the parts of the net severity.
_MOST_UNSURE = 5


@dataclass(frozen=True)
class Simulation:
    """How years are simulated. With `is_of_record`, every figure is the simulation's own."""

    years: int
    seed: int
    mapper: Mapper
    is_of_record: bool = False


@dataclass(frozen=True)
class PolicyRelief:
    """What one policy would do if it were the only one."""

    name: str
    covers: str
    #: The share of its recoveries that counts, by the days of cover left.
    term_factor: float
    mean_recovery: float
    #: The capital less the capital net of this policy, before the cap.
    relief: float


@dataclass(frozen=True)
class Insured:
    """The capital before insurance, net of it, and with the relief capped."""

    gross: float
    net: float
    capped: float
    mean_recovery: float
    #: "fft" where per-loss terms alone make that exact, otherwise "simulation".
    method: str
    #: The net yearly loss at every level that was asked for.
    quantiles: tuple[Quantile, ...]
    policies: tuple[PolicyRelief, ...]
    notes: tuple[Note, ...]

    __repr__ = short_repr


class Cover:
    """The policies in force, on the losses of one year or of a longer horizon."""

    def __init__(
        self,
        year: Year,
        policies: Sequence[Policy],
        as_of: dt.date,
        simulation: Simulation,
        horizon: float = 1.0,
    ) -> None:
        self._year, self._all, self._as_of, self._horizon = year, policies, as_of, horizon
        self._simulation = simulation
        self._policies = [each for each in policies if each.term_factor(as_of) and self._is_used(each)]
        self._factors = np.array([each.term_factor(as_of) for each in self._policies])
        self._simulated: InsuredYears | None = None

    @property
    def simulated(self) -> InsuredYears:
        if self._simulated is None:
            how = self._simulation
            self._simulated = simulate_insured(
                self._year, self._policies, self._factors, self._horizon, how.years, how.seed, how.mapper
            )
        return self._simulated

    def measure(
        self, gross: YearlyLoss, level: float, largest_relief: float, *, by_policy: bool = True
    ) -> Insured:
        """`gross` is the yearly loss before insurance, at `level` among others."""
        quantiles, recovery, method = self._net(gross, None)
        before, net = gross.at(level).value, next(each.value for each in quantiles if each.level == level)
        reliefs = []
        for policy in self._all if by_policy else ():
            relief = own_recovery = 0.0
            if policy in self._policies:
                own, own_recovery, _ = (
                    (quantiles, recovery, method) if len(self._policies) == 1 else self._net(gross, policy)
                )
                relief = before - next(each.value for each in own if each.level == level)
            covers = "; ".join(scope.title for scope in policy.scopes)
            reliefs.append(
                PolicyRelief(policy.name, covers, policy.term_factor(self._as_of), own_recovery, relief)
            )
        capped = max(net, (1 - largest_relief) * before)
        notes = list(self._notes())
        if capped > net:
            text = (
                f"Insurance would lower the capital by {percent(1 - net / before)}. The relief is capped at "
                f"{percent(largest_relief, 0)}."
            )
            notes.append(Note("relief_capped", text, "info"))
        return Insured(before, net, capped, recovery, method, quantiles, tuple(reliefs), tuple(notes))

    def _is_used(self, policy: Policy) -> bool:
        return any(policy.covers(part.scope) for stream in self._year.streams for part in stream.parts)

    def _net(self, gross: YearlyLoss, only: Policy | None) -> tuple[tuple[Quantile, ...], float, str]:
        """The net quantiles, the mean recovery and the method, for one policy or for all."""
        policies, levels = [only] if only else self._policies, [each.level for each in gross.quantiles]
        if not policies:
            return gross.quantiles, 0.0, "fft"
        per_loss = None if self._simulation.is_of_record else self._net_per_loss(policies, levels)
        if per_loss and not any(policy.has_yearly_terms for policy in policies):
            return per_loss[0].quantiles, per_loss[1], "fft"
        drawn, at = self.simulated, self._policies.index(only) if only else None
        recovered, without_yearly_terms = (
            (drawn.recovered, drawn.recovered_per_loss)
            if at is None
            else (drawn.alone[at], drawn.alone_per_loss[at])
        )
        net, recovery = self._quantiles(drawn.gross - recovered, levels), float(recovered.mean())
        if self._simulation.is_of_record:
            return net, recovery, "simulation"
        # The same draws give figures that the FFT knows exactly, and the nearest of them corrects their luck.
        controls = [(gross.quantiles, self._quantiles(drawn.gross, levels))]
        if per_loss:
            controls.append(
                (per_loss[0].quantiles, self._quantiles(drawn.gross - without_yearly_terms, levels))
            )
            plain = float(without_yearly_terms.mean())
            if math.isfinite(per_loss[1]) and abs(recovery - plain) < plain / 2:
                recovery *= per_loss[1] / plain
        corrected = (
            _corrected(own, [(exact[at], seen[at]) for exact, seen in controls]) for at, own in enumerate(net)
        )
        return tuple(corrected), recovery, "simulation"

    def _quantiles(self, totals: Floats, levels: Sequence[float]) -> tuple[Quantile, ...]:
        return tuple(order_statistics(stand_in(self._year.models()), totals, np.array(levels)))

    def _net_per_loss(
        self, policies: Sequence[Policy], levels: Sequence[float]
    ) -> tuple[YearlyLoss, float] | None:
        """By FFT, with the mean recovery, leaving out yearly terms. None if the policies' layers overlap."""
        known: dict[tuple[int, tuple[Policy, ...]], Severity | None] = {}
        recovery = 0.0
        for part in (part for stream in self._year.streams for part in stream.parts):
            own = tuple(each for each in policies if each.covers(part.scope))
            if (key := (id(part.severity), own)) not in known:
                known[key] = net_severity(part.severity, own, self._as_of)
            if known[key] is None:
                return None
            recovery += part.rate * sum(_mean_payment(part.severity, each, self._as_of) for each in own)

        def net(part: Part) -> Severity:
            own = tuple(each for each in policies if each.covers(part.scope))
            return known[id(part.severity), own] or part.severity

        year = self._year.with_severities(net).multiplied(lambda _: (self._horizon, 1.0))
        return yearly_loss_of(year.models(), levels), recovery * self._horizon

    def _notes(self) -> Iterator[Note]:
        for policy in self._all:
            name, factor = f'The policy "{policy.name}"', policy.term_factor(self._as_of)
            if policy.expires and policy.expires <= self._as_of:
                yield Note("policy_expired", f"{name} expired on {policy.expires}, and gives no relief.")
            elif not factor:
                text = (
                    f"{name} expires on {policy.expires}, within 90 days of {self._as_of}, and gives no "
                    "relief."
                )
                yield Note("policy_expiring", text)
            elif not self._is_used(policy):
                yield Note("policy_unused", f"{name} covers no loss of the model, and gives no relief.")
            elif factor < 1:
                text = f"{name} expires on {policy.expires}, so {percent(factor, 0)} of its recoveries count."
                yield Note("policy_haircut", text, "info")
        if self._simulated and self._simulated.is_approximate:
            text = (
                f"Over {MOST_DRAWN:g} losses a year pass a deductible. In the simulation, the claims for "
                "the smaller of them are taken from their number and their sum."
            )
            yield Note("claims_summed", text, "info")


def net_severity(severity: Severity, policies: Sequence[Policy], as_of: dt.date) -> Severity | None:
    """A loss less its recoveries by per-loss terms. None if the policies could pay more than a loss."""
    if not policies:
        return severity
    bottoms = np.array([policy.deductible for policy in policies])
    tops = bottoms + [policy.most_per_loss for policy in policies]
    starts = np.unique([0.0, *bottoms, *tops[tops < np.inf]])
    paid = ((bottoms <= starts[:, None]) & (starts[:, None] < tops)) * [policy.share for policy in policies]
    chances = np.array([policy.payment_probability for policy in policies])
    if paid.sum(axis=1).max() > 1 + 1e-12 or np.count_nonzero(chances % 1) > _MOST_UNSURE:
        return None
    paid = paid * [policy.term_factor(as_of) for policy in policies]
    outcomes = np.array(list(product(*([0, 1] if chance % 1 else [chance] for chance in chances))))
    weights = np.where(outcomes == 1, chances, 1 - chances).prod(axis=1)
    kept = 1 - outcomes @ paid.T
    parts = [Mapped(severity, starts, np.where(slopes < 1e-12, 0.0, slopes)) for slopes in kept]
    return parts[0] if len(parts) == 1 else Mixture(weights.tolist(), parts)


def _mean_payment(severity: Severity, policy: Policy, as_of: dt.date) -> float:
    low, high = policy.deductible, policy.deductible + policy.most_per_loss
    claim = severity.partial_mean(low, high) - low * float(severity.probability(low, high))
    claim += policy.limit * float(severity.sf(high)) if policy.limit else 0.0
    weight = policy.share * policy.payment_probability * policy.term_factor(as_of)
    return claim * weight if weight else 0.0


def _corrected(simulated: Quantile, controls: Sequence[tuple[Quantile, Quantile]]) -> Quantile:
    """Each control is a quantile as the FFT gives it and as the same draws did; the gross one is first."""
    exact, seen = min(controls, key=lambda pair: abs(pair[1].value - simulated.value))
    if not (seen.value and exact.value):
        return simulated
    ratio = (
        exact.expected_shortfall / seen.expected_shortfall if math.isfinite(seen.expected_shortfall) else 1.0
    )
    value = min(simulated.value * exact.value / seen.value, controls[0][0].value)
    return replace(
        simulated,
        value=value,
        expected_shortfall=max(simulated.expected_shortfall * ratio, value),
        interval=None,
    )
