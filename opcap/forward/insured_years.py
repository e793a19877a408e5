"""Simulated years with each policy's recovery, from the same draws as the losses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from opcap.aggregate.large_losses import LossByRarity
from opcap.aggregate.model import Model
from opcap.aggregate.simulation import in_blocks
from opcap.aggregate.years import YearSampler
from opcap.capital.year import PartLoss, Stream, Year, merged, scale_to_horizon
from opcap.core.arrays import Floats
from opcap.core.parallel import Mapper, generator
from opcap.forward.policy_file import Policy
from opcap.frequency.base import Counts
from opcap.severity.truncated import truncate

#: At most about this many insured losses a year are drawn one by one. Smaller ones are claimed for by their
#: sum.
MOST_DRAWN = 20.0
_LEAST_SHARE = 1e-12


@dataclass(frozen=True, eq=False)
class InsuredYears:
    gross: Floats
    #: What all policies together recover in each year, and what each would recover on its own.
    recovered: Floats
    alone: Floats
    #: The same two without the policies' yearly terms.
    recovered_per_loss: Floats
    alone_per_loss: Floats
    #: Whether some losses above a deductible were too many to draw one by one.
    is_approximate: bool


def simulate_insured(
    year: Year,
    policies: Sequence[Policy],
    factors: Floats,
    horizon: float,
    years: int,
    seed: int,
    mapper: Mapper,
) -> InsuredYears:
    """`factors` are the policies' haircuts. Over a horizon of several years, their yearly terms renew."""
    lengths = [1.0] * math.floor(horizon) + ([horizon % 1] if horizon % 1 else [])
    streams = [_StreamSampler(stream, policies, years) for stream in year.streams]
    table = np.empty((3 + 2 * len(policies), years))
    for rows, drawn in in_blocks(
        partial(_draw_block, streams, policies, factors, lengths, seed), years, mapper
    ):
        table[:, rows] = drawn
    count = len(policies)
    is_approximate = any(part.is_approximate for stream in streams for part in stream.parts)
    return InsuredYears(
        table[0], table[1], table[3 : 3 + count], table[2], table[3 + count :], is_approximate
    )


def _draw_block(
    streams: Sequence["_StreamSampler"],
    policies: Sequence[Policy],
    factors: Floats,
    lengths: Sequence[float],
    seed: int,
    block: range,
) -> Floats:
    rng, count = generator(seed, "insured years", block.start), len(policies)
    counted = factors[:, None] * np.array([[policy.share] for policy in policies]).reshape(count, 1)
    deductibles = np.array([policy.aggregate_deductible for policy in policies])[:, None]
    limits = np.array([policy.aggregate_limit or np.inf for policy in policies])[:, None]
    table = np.zeros((3 + 2 * count, len(block)))
    for length in lengths:
        claims = np.zeros((2, count, len(block)))
        for stream in streams:
            table[0] += stream.draw(length, claims, rng)
        together, alone = counted * np.clip(claims - deductibles, 0, limits)
        table[1] += together.sum(axis=0)
        table[2] += (counted * claims[0]).sum(axis=0)
        table[3:] += np.concatenate([alone, counted * claims[1]])
    return table


class _StreamSampler:
    def __init__(self, stream: Stream, policies: Sequence[Policy], years: int) -> None:
        self._frequency = stream.frequency
        groups: dict[tuple[bool, ...], list[PartLoss]] = {}
        for part in stream.parts:
            groups.setdefault(tuple(policy.covers(part.scope) for policy in policies), []).append(part)
        self.parts = [
            _PartSampler(part, stream, policies, years) for group in groups.values() for part in merged(group)
        ]

    def draw(self, length: float, claims: Floats, rng: np.random.Generator) -> Floats:
        """Each year's total. Its claims are added to `claims`: as shared out, and as if each stood alone."""
        left = scale_to_horizon(self._frequency, length).sample_years(claims.shape[-1], rng)
        rate_left, totals = sum(part.rate for part in self.parts), np.zeros(len(left))
        for part in self.parts:
            counts = left if part is self.parts[-1] else rng.binomial(left, min(part.rate / rate_left, 1))
            left, rate_left = left - counts, rate_left - part.rate
            totals += part.draw(counts, claims, rng)
        return totals


class _PartSampler:
    """Losses above a cut are drawn one by one and claimed for; those below it are summed in one step."""

    def __init__(self, part: PartLoss, stream: Stream, policies: Sequence[Policy], years: int) -> None:
        severity, self.rate = part.severity, part.rate
        self._policies = [(at, policy) for at, policy in enumerate(policies) if policy.covers(part.scope)]
        lowest = min((policy.deductible for _, policy in self._policies), default=math.inf)
        allowed = MOST_DRAWN / max(stream.frequency.yearly_mean, MOST_DRAWN)
        self.is_approximate = float(severity.sf(lowest)) > allowed
        cut = float(severity.isf(allowed)) if self.is_approximate else lowest
        self._large_share = float(severity.sf(cut))
        self._large = LossByRarity(severity, math.log(max(part.rate, 1)) + 12) if self._large_share else None
        self._small = None
        if self._large_share < 1 - _LEAST_SHARE:
            small = truncate(severity, upper=cut)
            share = part.rate / stream.frequency.yearly_mean * (1 - self._large_share)
            self._small = YearSampler(Model(stream.frequency.scaled(share), small), years)
        if self.is_approximate and self._small:
            self._small_claims = self._regressed_claims(small.isf(np.geomspace(1, 1e-7, 4001)))

    def draw(self, counts: Counts, claims: Floats, rng: np.random.Generator) -> Floats:
        large = counts if self._small is None else rng.binomial(counts, self._large_share)
        totals = self._small.draw(counts - large, rng) if self._small else np.zeros(len(counts))
        if self.is_approximate and self._small:
            each, per_amount = self._small_claims
            claims[:, [at for at, _ in self._policies]] += np.maximum(
                each * (counts - large) + per_amount * totals, 0
            )
        if self._large is None:
            return totals
        year = np.repeat(np.arange(len(counts)), large)
        losses = self._large(rng.standard_exponential(len(year)) - math.log(self._large_share))
        is_honoured = [rng.random(len(year)) < policy.payment_probability for _, policy in self._policies]
        for kind, claimed in enumerate(self._claims(losses, np.array(is_honoured))):
            for (at, _), amounts in zip(self._policies, claimed, strict=True):
                claims[kind, at] += np.bincount(year, amounts, len(counts))
        return totals + np.bincount(year, losses, len(counts))

    def _claims(self, losses: Floats, honoured: Floats) -> tuple[Floats, Floats]:
        """Each policy's claim for each loss: cut back where together they would overpay it, and uncut."""
        terms = [(policy.deductible, policy.most_per_loss, policy.share) for _, policy in self._policies]
        deductibles, limits, shares = np.array(terms).T[:, :, None]
        alone = np.clip(losses - deductibles, 0, limits) * honoured
        return alone * (losses / np.maximum((shares * alone).sum(axis=0), np.maximum(losses, 1e-300))), alone

    def _regressed_claims(self, amounts: Floats) -> tuple[Floats, Floats]:
        """The mean claim for a small loss as a straight line in its amount, from their quantiles."""
        weights = -np.diff(np.geomspace(1, 1e-7, len(amounts)))
        amounts, weights = (amounts[1:] + amounts[:-1]) / 2, weights / weights.sum()
        chances = np.array([[policy.payment_probability] for _, policy in self._policies])
        claimed, centred = np.array(self._claims(amounts, chances)), amounts - amounts @ weights
        slopes = claimed @ (weights * centred) / max(weights @ centred**2, 1e-300)
        return (claimed @ weights - slopes * (amounts @ weights))[..., None], slopes[..., None]
