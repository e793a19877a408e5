"""The yearly loss net of insurance, and the relief that each policy gives."""

import datetime as dt
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from opcap.aggregate.engines import yearly_loss_of
from opcap.aggregate.results import Quantile, YearlyLoss
from opcap.aggregate.simulation import order_statistics
from opcap.aggregate.streams import stand_in
from opcap.capital.year import PartLoss, Year, mixed
from opcap.core.arrays import Floats
from opcap.core.formatting import percent, stated
from opcap.core.notes import Note
from opcap.core.parallel import Mapper
from opcap.core.reprs import ShortRepr
from opcap.core.scope import Scope
from opcap.forward.insured_years import MOST_DRAWN, InsuredYears, simulate_insured
from opcap.forward.policy_file import Policy
from opcap.severity.base import Severity
from opcap.severity.mapped import Mapped
from opcap.severity.mixture import Mixture

#: Each policy whose payment is unsure doubles the parts of the net severity.
_MOST_UNSURE = 5
#: A term that is out of proportion by this factor may be in another unit.
_SLIP = 100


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
    scopes: tuple[Scope, ...] = ()


@dataclass(frozen=True)
class Insured(ShortRepr):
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
        self._year, self.policies, self._as_of, self.horizon = year, policies, as_of, horizon
        self._simulation = simulation
        self._policies = [each for each in policies if each.term_factor(as_of) and self._is_used(each)]
        self._factors = np.array([each.term_factor(as_of) for each in self._policies])
        self._simulated: InsuredYears | None = None

    @property
    def simulated(self) -> InsuredYears:
        if self._simulated is None:
            how = self._simulation
            self._simulated = simulate_insured(
                self._year, self._policies, self._factors, self.horizon, how.years, how.seed, how.mapper
            )
        return self._simulated

    def measure(
        self, gross: YearlyLoss, level: float, largest_relief: float, *, by_policy: bool = True
    ) -> Insured:
        """`gross` is the yearly loss before insurance, at `level` among others."""
        quantiles, recovery, method = self._net(gross, None)
        before, net = gross.at(level).value, next(each.value for each in quantiles if each.level == level)
        reliefs = []
        for policy in self.policies if by_policy else ():
            relief = own_recovery = 0.0
            if policy in self._policies:
                own, own_recovery, _ = (
                    (quantiles, recovery, method) if len(self._policies) == 1 else self._net(gross, policy)
                )
                relief = before - next(each.value for each in own if each.level == level)
            covers = "; ".join(scope.title for scope in policy.scopes)
            reliefs.append(
                PolicyRelief(
                    policy.name, covers, policy.term_factor(self._as_of), own_recovery, relief, policy.scopes
                )
            )
        capped = max(net, (1 - largest_relief) * before)
        notes = (*self._notes(), *relief_notes(before, net, largest_relief))
        return Insured(before, net, capped, recovery, method, quantiles, tuple(reliefs), notes)

    def covers(self, part: PartLoss) -> bool:
        return any(each.covers(part.scope) for each in self._policies)

    def payment(self, part: PartLoss) -> Callable[[Floats], Floats]:
        """What the policies pay on average for this part's loss of each size, before yearly terms."""

        def paid(losses: Floats) -> Floats:
            claims = (
                _weight(each, self._as_of) * np.clip(losses - each.deductible, 0, each.most_per_loss)
                for each in self._policies
                if each.covers(part.scope)
            )
            return np.minimum(sum(claims, np.zeros(len(losses))), losses)

        return paid

    def mean_payment(self, part: PartLoss) -> float:
        return sum(
            _mean_payment(part.severity, each, self._as_of)
            for each in self._policies
            if each.covers(part.scope)
        )

    def _is_used(self, policy: Policy) -> bool:
        return any(policy.covers(part.scope) for part in self._year.parts)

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
        nets, recovery = {}, 0.0
        for part in self._year.parts:
            own = [each for each in policies if each.covers(part.scope)]
            if (net := net_severity(part.severity, own, self._as_of)) is None:
                return None
            nets[part] = replace(part, severity=net)
            recovery += part.rate * sum(_mean_payment(part.severity, each, self._as_of) for each in own)
        year = self._year.with_parts(nets.__getitem__).over(self.horizon)
        return yearly_loss_of(year.models(), levels), recovery * self.horizon

    def _notes(self) -> Iterator[Note]:
        for policy in self.policies:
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


def relief_notes(gross: float, net: float, largest_relief: float) -> list[Note]:
    if net >= (1 - largest_relief) * gross:
        return []
    text = (
        f"Insurance would lower the capital by {percent(1 - net / gross)}. The relief is capped at "
        f"{percent(largest_relief, 0)}."
    )
    return [Note("relief_capped", text, "info")]


def unit_slip_notes(policies: Sequence[Policy], year: Year, capital: float) -> Iterator[Note]:
    """For terms that look as if they were in millions, in cents or in per cent of a per cent."""
    for policy in policies:
        if not (parts := [part for part in year.parts if policy.covers(part.scope)]):
            continue
        typical, doubts = float(mixed(parts).isf(0.5)), []
        for name in ("deductible", "limit", "aggregate_deductible", "aggregate_limit"):
            amount, is_limit = getattr(policy, name), name.endswith("limit")
            if amount and amount < typical / (1 if is_limit else _SLIP):
                doubts.append(
                    f"its {name} is {stated(amount)}, where a typical loss that it covers is "
                    f"{stated(typical)}"
                )
            elif amount and amount > capital * (_SLIP if is_limit else 1) and capital:
                doubts.append(
                    f"its {name} is {stated(amount)}, where the bank's capital is {stated(capital)}"
                )
            elif is_limit and amount and amount < policy.deductible / _SLIP:
                doubts.append(
                    f"its {name} is {stated(amount)}, and its deductible {stated(policy.deductible)}"
                )
        for name in ("share", "payment_probability"):
            if 0 < (value := getattr(policy, name)) <= 1 / _SLIP:
                doubts.append(f"its {name} is {percent(value)}")
        if doubts:
            text = (
                f'The terms of the policy "{policy.name}" look like a slip of units: {"; ".join(doubts)}. '
                "They are used as they stand. Write amounts out in full."
            )
            yield Note("policy_unit_slip", text, "major")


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
    return claim * weight if (weight := _weight(policy, as_of)) else 0.0


def _weight(policy: Policy, as_of: dt.date) -> float:
    """The share of a claim that counts as paid."""
    return policy.share * policy.payment_probability * policy.term_factor(as_of)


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
