"""The losses of a span of quarters in any part of the bank, before and after insurance.

Quarters are independent given their multipliers, so a span is one compound sum whose rate is the sum of the
quarters' rates. It is held as a `Year`, which is what the engines and the policies take.
"""

import datetime as dt
import math
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from opcap.aggregate.engines import quantiles_of
from opcap.aggregate.tabulation import SCORES, tabulate
from opcap.capital.year import PartLoss, Stream, Year, scale_to_horizon
from opcap.core.arrays import Floats
from opcap.core.jsonable import to_jsonable
from opcap.core.notes import Note
from opcap.core.parallel import generator
from opcap.core.scope import Scope
from opcap.forward.insurance import Cover, Simulation, net_severity
from opcap.forward.insured_years import InsuredYears, simulate_insured
from opcap.forward.policy_file import Policy
from opcap.forward.projection.settings import level_key
from opcap.severity.base import Severity
from opcap.severity.mapped import Mapped

#: The multipliers on the number and the size of losses, for each of the year's parts in turn.
Factors = tuple[tuple[float, float], ...]
#: Quarters within one year of insurance, each with its length in years.
Span = tuple[tuple[Factors, float], ...]
#: Says which parts belong to the losses in question.
Selection = Callable[[Scope], bool]

TOLERANCE = 1e-3
#: The relative width of the step that lifts a loss over a single-loss limit.
_STEP = 1e-7


@dataclass(frozen=True)
class LossFigures:
    """The mean and the percentiles of some losses, after any insurance."""

    #: Infinite where the severity has no mean.
    mean: float
    #: By level.
    percentiles: Mapping[float, float]
    #: None if the run has no policies.
    before_insurance: "LossFigures | None" = None
    #: Whether the percentiles spread the yearly terms of a policy evenly over its claims.
    is_approximate: bool = False

    @property
    def median(self) -> float:
        return self.percentiles[0.5]

    @property
    def p90(self) -> float:
        return self.percentiles[0.9]

    def to_dict(self) -> dict[str, Any]:
        found: dict[str, Any] = {"mean": self.mean}
        found |= {level_key(level): value for level, value in self.percentiles.items()}
        if self.before_insurance:
            found |= {"before_insurance": self.before_insurance, "is_approximate": self.is_approximate}
        return to_jsonable(found)


@dataclass(frozen=True, eq=False)
class _Net:
    """Some losses after insurance."""

    #: What the FFT can take: the net losses with yearly terms spread evenly, or the gross ones where the
    #: layers of two policies overlap.
    stand_in: Year
    #: The mean of what the policies pay.
    recovery: float
    #: Where the stand-in is not exact: simulated net totals, and the stand-in's totals in the same draws.
    draws: tuple[Floats, Floats] | None = None
    is_approximate: bool = False


class SpanCalculator:
    """Takes figures of spans of one year of losses, and remembers them, since paths share many."""

    def __init__(
        self, year: Year, policies: Sequence[Policy], as_of: dt.date, simulation: Simulation
    ) -> None:
        self.year, self.has_policies, self._as_of = year, bool(policies), as_of
        self._simulation = simulation
        self._policies = [_bounded(each) for each in policies if each.term_factor(as_of)]
        self._scopes = list(dict.fromkeys(part.scope for part in year.parts))
        self._multiplied: dict[Factors, Year] = {}
        self._figures: dict[Hashable, LossFigures] = {}
        self._draws: dict[Hashable, InsuredYears] = {}
        #: By the identity of a severity, which `_means` keeps alive.
        self._means: dict[int, tuple[Severity, float]] = {}
        self._payments: dict[tuple[int, Scope], Floats] = {}
        self._notes: dict[str, Note] = {}

    @property
    def notes(self) -> tuple[Note, ...]:
        return tuple(self._notes.values())

    def factors(self, rule: Callable[[Scope], tuple[float, float]]) -> Factors:
        """Losses of size zero are no losses."""
        return tuple(pair if pair[1] else (0.0, 1.0) for pair in map(rule, self._scopes))

    def unchanged(self, years: float = 1.0) -> Span:
        return ((self.factors(lambda _: (1.0, 1.0)), years),)

    def figures(
        self, spans: Sequence[Span], is_kept: Selection, levels: Sequence[float], year: Span | None = None
    ) -> LossFigures:
        """Of the spans together; yearly terms renew with each. `year` is the one that a quarter lies in."""
        kept = frozenset(filter(is_kept, self._scopes))
        key = tuple(spans), kept, tuple(levels), year if self._policies else None
        if key not in self._figures:
            self._figures[key] = self._measured(spans, kept, levels, year)
        return self._figures[key]

    def chances_above(
        self, span: Span, is_kept: Selection, amount: float, single_loss: float | None = None
    ) -> tuple[float, float]:
        """That the total exceeds the amount, or one loss `single_loss`: after and before insurance."""
        kept = frozenset(filter(is_kept, self._scopes))
        gross = self._joined([span], kept)
        before = _chance_above(gross, amount, single_loss)
        if (net := self._net([span], kept, gross, None, is_alone=True)) is None:
            return before, before
        after = before if net.stand_in is gross else _chance_above(net.stand_in, amount, single_loss)
        if net.draws:
            own, seen = (float(np.mean(totals > amount)) for totals in net.draws)
            after = after + own - seen if own > seen else after * own / seen if seen else after
        return min(after, before), before

    def _measured(
        self, spans: Sequence[Span], kept: frozenset[Scope], levels: Sequence[float], year: Span | None
    ) -> LossFigures:
        gross = self._joined(spans, kept)
        before = LossFigures(
            self._mean(gross), dict(zip(levels, self._quantiles(gross, levels), strict=True))
        )
        if (net := self._net(spans, kept, gross, year)) is None:
            return replace(before, before_insurance=before if self.has_policies else None)
        most = np.array(list(before.percentiles.values()))
        values = most if net.stand_in is gross else np.array(self._quantiles(net.stand_in, levels))
        if net.draws:
            own, seen = (np.quantile(totals, levels) for totals in net.draws)
            values = np.where(seen * values > 0, own * values / np.where(seen > 0, seen, 1), own)
        values = np.minimum(np.maximum.accumulate(values), most)
        # A policy without a limit can leave a finite mean of an infinite one.
        is_finite = math.isfinite(before.mean)
        mean = max(before.mean - net.recovery, 0.0) if is_finite else self._mean(net.stand_in)
        return LossFigures(mean, dict(zip(levels, values.tolist(), strict=True)), before, net.is_approximate)

    def _mean(self, losses: Year) -> float:
        for part in losses.parts:
            if (key := id(part.severity)) not in self._means:
                self._means[key] = part.severity, part.severity.mean()
        return math.fsum(part.rate * self._means[id(part.severity)][1] for part in losses.parts)

    def _mean_payments(self, gross: Year) -> Floats:
        """What each policy would pay on average without its yearly terms."""
        total = np.zeros(len(self._policies))
        for part in gross.parts:
            if (key := (id(part.severity), part.scope)) not in self._payments:
                covers = (Cover(self.year, [each], self._as_of, self._simulation) for each in self._policies)
                self._payments[key] = np.array([each.mean_payment(part) for each in covers])
            total += part.rate * self._payments[key]
        return total

    def _quantiles(self, losses: Year, levels: Sequence[float]) -> list[float]:
        if not losses.streams:
            return [0.0] * len(levels)
        values, errors = quantiles_of(losses.models(), levels, TOLERANCE)
        if np.any(errors > 10 * TOLERANCE * values):
            text = "The FFT could not bring every projected percentile or suggested limit to within 1%."
            self._notes["tolerance"] = Note("tolerance_not_met", text)
        return values.tolist()

    def _joined(self, spans: Sequence[Span], kept: frozenset[Scope]) -> Year:
        """The kept parts' losses in all these quarters. A stream's count is that of a longer year."""
        rates: dict[tuple[float, ...], Floats] = {}
        for factors, length in (quarter for span in spans for quarter in span):
            frequencies, severities = zip(*factors, strict=True)
            rates[severities] = rates.get(severities, 0.0) + length * np.array(frequencies)
        places, streams = {scope: at for at, scope in enumerate(self._scopes)}, []
        for at, stream in enumerate(self.year.streams):
            parts = [
                replace(part, rate=rate)
                for severities, times in rates.items()
                for part in self._resized(severities).streams[at].parts
                if (rate := part.rate * float(times[places[part.scope]]))
            ]
            if parts:
                years = sum(part.rate for part in parts) / stream.rate
                streams.append(
                    Stream(scale_to_horizon(stream.frequency, round(years, 12) or years), tuple(parts))
                )
        return replace(self.year, streams=tuple(streams)).where(kept.__contains__)

    def _resized(self, severities: tuple[float, ...]) -> Year:
        if (factors := tuple((1.0, each) for each in severities)) not in self._multiplied:
            by_scope = dict(zip(self._scopes, factors, strict=True))
            self._multiplied[factors] = self.year.multiplied(by_scope.__getitem__)
        return self._multiplied[factors]

    def _net(
        self,
        spans: Sequence[Span],
        kept: frozenset[Scope],
        gross: Year,
        year: Span | None,
        *,
        is_alone: bool = False,
    ) -> _Net | None:
        """None if no policy covers these losses. With `is_alone`, no other losses use up the yearly terms."""
        used = [any(each.covers(part.scope) for part in gross.parts) for each in self._policies]
        if not any(used):
            return None
        yearly = [each for each, is_used in zip(self._policies, used, strict=True) if is_used]
        yearly = [each for each in yearly if each.has_yearly_terms]
        is_shared = not is_alone and (
            year is not None
            or any(each.covers(scope) for each in yearly for scope in self._scopes if scope not in kept)
        )
        whole = kept if is_alone else frozenset(self._scopes)
        shares = self._shares_paid([year] if year else spans, whole) if yearly else np.ones(len(used))
        spread = [
            replace(each, share=each.share * share, aggregate_deductible=0.0, aggregate_limit=None)
            for each, share in zip(self._policies, shares.tolist(), strict=True)
        ]
        is_approximate = bool(yearly) and is_shared
        if stand_in := self._per_loss(gross, spread):
            recovery = float(shares[shares > 0] @ self._mean_payments(gross)[shares > 0])
            if is_shared or not yearly:
                return _Net(stand_in, recovery, None, is_approximate)
            total, recovered, by_policy = self._simulated(spans, kept, self._policies)
            return _Net(stand_in, recovery, (total - recovered, total - shares @ by_policy))
        total, recovered, _ = self._simulated(spans, kept, spread if is_shared else self._policies)
        return _Net(gross, float(recovered.mean()), (total - recovered, total), is_approximate)

    def _per_loss(self, gross: Year, policies: Sequence[Policy]) -> Year | None:
        """The losses less what per-loss terms pay. None if the policies' layers overlap."""
        nets = {}
        for part in gross.parts:
            own = [each for each in policies if each.covers(part.scope)]
            if (net := net_severity(part.severity, own, self._as_of)) is None:
                return None
            nets[part] = replace(part, severity=net)
        return gross.with_parts(nets.__getitem__)

    def _shares_paid(self, spans: Sequence[Span], kept: frozenset[Scope]) -> Floats:
        """For each policy, the share of its mean claims that its yearly terms leave."""
        draws = [self._drawn(span, kept, self._policies) for span in spans]
        paid, claimed = (
            sum(getattr(each, name).mean(axis=1) for each in draws) for name in ("alone", "alone_per_loss")
        )
        # A claim too rare to be simulated counts in full, unless there is a yearly deductible.
        unseen = np.array([float(not each.aggregate_deductible) for each in self._policies])
        return np.minimum(np.divide(paid, claimed, out=unseen, where=np.asarray(claimed) > 0), 1.0)

    def _simulated(
        self, spans: Sequence[Span], kept: frozenset[Scope], policies: Sequence[Policy]
    ) -> tuple[Floats, Floats, Floats]:
        """The spans' total, its recovery, and each policy's recovery if it had no yearly terms."""
        draws = [self._drawn(span, kept, policies) for span in spans]
        # All spans are drawn with one seed, so each is shifted against the others to make them independent.
        total, recovered, by_policy = (
            np.sum([np.roll(getattr(each, name), at, axis=-1) for at, each in enumerate(draws)], axis=0)
            for name in ("gross", "recovered", "alone_per_loss")
        )
        return total, recovered, by_policy

    def _drawn(self, span: Span, kept: frozenset[Scope], policies: Sequence[Policy]) -> InsuredYears:
        if (key := (span, kept, tuple(policies))) not in self._draws:
            how, haircuts = self._simulation, np.array([each.term_factor(self._as_of) for each in policies])
            seed = int(generator(how.seed, "projections").integers(2**63))
            self._draws[key] = simulate_insured(
                self._joined([span], kept), policies, haircuts, 1.0, how.years, seed, how.mapper
            )
        return self._draws[key]


def span_of(quarters: Sequence[Factors]) -> Span:
    """Quarters with the same multipliers count as one longer period, so that equal spans are seen to be."""
    return tuple((factors, count / 4) for factors, count in Counter(quarters).items())


def _bounded(policy: Policy) -> Policy:
    """The same cover, with no single claim larger than what a whole year can use."""
    if policy.aggregate_limit is None:
        return policy
    return replace(
        policy, limit=min(policy.most_per_loss, policy.aggregate_deductible + policy.aggregate_limit)
    )


def _chance_above(losses: Year, amount: float, single_loss: float | None) -> float:
    """Chances under one in ten million are given as 0.

    A loss above `single_loss` is lifted by the whole amount, so that the total alone tells of both breaches.
    """
    if not losses.streams:
        return 0.0
    if single_loss and single_loss < amount:
        starts = np.array([0, single_loss, single_loss * (1 + _STEP)])
        slopes = np.array([1, 1.1 * amount / (single_loss * _STEP), 1])

        def lifted(part: PartLoss) -> PartLoss:
            return replace(part, severity=Mapped(part.severity, starts, slopes))

        losses = losses.with_parts(lifted)
    first, *others = losses.models()
    amounts = tabulate(first, TOLERANCE * amount or 1e-9, TOLERANCE, others).amounts
    at = int(np.searchsorted(amounts, amount, side="right"))
    if at in (0, len(amounts)):
        return float(at == 0)
    return float(special.ndtr(-np.interp(amount, amounts[at - 1 : at + 1], SCORES[at - 1 : at + 1])))
