"""Next year's losses as independent streams, each split into parts so that one can change alone."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from opcap.aggregate.model import Model
from opcap.aggregate.streams import mix
from opcap.core.sample import Cell
from opcap.core.scope import Scope
from opcap.extracts.taxonomy import UNDIVIDED
from opcap.frequency.base import Frequency
from opcap.frequency.poisson import Poisson
from opcap.severity.base import Severity
from opcap.severity.mapped import Mapped, scaled
from opcap.severity.mixture import Mixture
from opcap.severity.reweighted import Bands, Reweighted, reweighted

#: Where a severity is replaced, its parts are ranked against one another at these probabilities.
_RANKS = np.exp(-np.concatenate([np.arange(0, 16, 0.25), np.arange(16, 28, 1.0)]))


@dataclass(frozen=True, eq=False)
class PartLoss:
    """The losses of one part of the bank, or of a scenario's scope: their yearly rate and their size."""

    scope: Scope
    rate: float
    severity: Severity
    #: By judgement, no loss of this part exceeds this amount, however it is multiplied.
    maximum_loss: float | None = None


@dataclass(frozen=True, eq=False)
class Stream:
    """Losses with one count, each of which falls in a part with a chance in proportion to the part's rate."""

    frequency: Frequency
    parts: tuple[PartLoss, ...]

    @property
    def rate(self) -> float:
        return sum(part.rate for part in self.parts)

    def model(self) -> Model:
        return Model(self.frequency, mixed(self.parts))

    def thinned(self, kept: Sequence[PartLoss]) -> Self:
        """With only these of its parts. Each loss is kept or dropped on its own."""
        share = sum(part.rate for part in kept) / self.rate if self.rate else 1.0
        frequency = self.frequency if share >= 1 else self.frequency.scaled(share) if share else Poisson(0.0)
        return type(self)(frequency, tuple(kept))


@dataclass(frozen=True, eq=False)
class Year:
    """All of next year's losses. The first stream holds the bank's own."""

    streams: tuple[Stream, ...]
    #: No single loss exceeds this, whatever is added or multiplied.
    maximum_loss: float | None = None

    @classmethod
    def of(cls, model: Model, maximum_loss: float | None = None) -> Self:
        """A model that has no parts."""
        whole = PartLoss(Scope(), model.frequency.yearly_mean, model.severity)
        return cls((Stream(model.frequency, (whole,)),), maximum_loss)

    @property
    def parts(self) -> list[PartLoss]:
        return [part for stream in self.streams for part in stream.parts]

    def parts_in(self, scope: Scope) -> list[PartLoss]:
        return [part for part in self.parts if scope.covers(part.scope)]

    def rate_above(self, scope: Scope, amount: float) -> float:
        """The yearly number of the scope's losses above this amount."""
        return sum(part.rate * float(part.severity.sf(amount)) for part in merged(self.parts_in(scope)))

    def where(self, is_kept: Callable[[Scope], bool]) -> Self:
        """Only the losses of the parts whose scope is kept; there may be none."""
        kept = ((each, [part for part in each.parts if is_kept(part.scope)]) for each in self.streams)
        return replace(self, streams=tuple(each.thinned(parts) for each, parts in kept if parts))

    def within(self, scope: Scope) -> Self:
        return self.where(scope.covers)

    def by_cell(self) -> dict[Cell, Self]:
        """In the order of their names."""
        streams: dict[Cell, list[Stream]] = defaultdict(list)
        for stream in self.streams:
            parts: dict[Cell, list[PartLoss]] = defaultdict(list)
            for part in stream.parts:
                parts[cell_of(part.scope)].append(part)
            for cell, own in parts.items():
                streams[cell].append(stream.thinned(own))
        return {cell: replace(self, streams=tuple(streams[cell])) for cell in sorted(streams)}

    def models(self) -> list[Model]:
        """The streams for an engine, the busiest first. Poisson streams add up to one."""
        if len(self.streams) == 1:
            return [self.streams[0].model()]
        steady = [part for each in self.streams if isinstance(each.frequency, Poisson) for part in each.parts]
        models = [each.model() for each in self.streams if not isinstance(each.frequency, Poisson)]
        if steady:
            models.append(Model(Poisson(sum(part.rate for part in steady)), mixed(steady)))
        return sorted(models, key=lambda model: -model.frequency.yearly_mean)

    def with_stream(self, frequency: Frequency, scope: Scope, severity: Severity) -> Self:
        """With further losses. Unless they name a legal entity, each gets its present share of them."""
        rates: dict[str | None, float] = defaultdict(float)
        for part in () if scope.legal_entity else self.parts_in(scope) or self.parts:
            rates[part.scope.legal_entity] += part.rate
        shares = {name: rate / sum(rates.values()) for name, rate in rates.items() if rate}
        parts = tuple(
            PartLoss(replace(scope, legal_entity=name), share * frequency.yearly_mean, severity)
            for name, share in (shares or {scope.legal_entity: 1.0}).items()
        )
        return replace(self, streams=(*self.streams, Stream(frequency, parts)))

    def with_parts(self, changed: Callable[[PartLoss], PartLoss]) -> Self:
        """With each part changed. Where rates change, the count is that of a longer or shorter year."""
        streams = []
        for stream in self.streams:
            after = replace(stream, parts=tuple(map(changed, stream.parts)))
            if after.rate != stream.rate:
                is_empty = not (after.rate and stream.rate)
                count = (
                    Poisson(after.rate)
                    if is_empty
                    else scale_to_horizon(stream.frequency, after.rate / stream.rate)
                )
                after = replace(after, frequency=count)
            streams.append(after)
        return replace(self, streams=tuple(streams))

    def with_severity(self, scope: Scope, severity: Severity) -> Self:
        """The scope's losses together get this severity. Each keeps its rank among them, and so its part."""
        parts = self.parts_in(scope)
        own = dict(zip(parts, _ranked(parts, severity), strict=True))
        return self.with_parts(lambda part: replace(part, severity=own[part]) if part in own else part)

    def with_own_count(self, scope: Scope, frequency: Frequency) -> Self:
        """The scope's losses leave their streams for a new one with this count."""
        leaving, rest = self.parts_in(scope), self.where(lambda other: not scope.covers(other))
        rates = np.array([part.rate for part in leaving])
        rates = frequency.yearly_mean * (
            rates / rates.sum() if rates.any() else np.full(len(rates), 1 / len(rates))
        )
        parts = tuple(replace(part, rate=rate) for part, rate in zip(leaving, rates.tolist(), strict=True))
        return replace(self, streams=(*rest.streams, Stream(frequency, parts)))

    def multiplied(self, factors: Callable[[Scope], tuple[float, float]]) -> Self:
        """With each part's number of losses, and their size, multiplied by the two factors of its scope."""

        def changed(part: PartLoss) -> PartLoss:
            if (found := factors(part.scope)) == (1, 1):
                return part
            maximum = min(filter(None, (part.maximum_loss, self.maximum_loss)), default=None)
            return replace(part, rate=part.rate * found[0], severity=scaled(part.severity, found[1], maximum))

        return self.with_parts(changed)

    def over(self, years: float) -> Self:
        """The losses of this many years, or of a fraction of one."""
        return self if years == 1 else self.multiplied(lambda _: (years, 1.0))


def cell_of(scope: Scope) -> Cell:
    """A scope wider than a cell has a row of its own, such as "All business lines / Internal fraud"."""
    return Cell(
        scope.business_line or UNDIVIDED["business_line"], scope.event_type or UNDIVIDED["event_type"]
    )


def scale_to_horizon(frequency: Frequency, years: float) -> Frequency:
    """The count of this many years: a Poisson rate, or a negative binomial's r, times that."""
    return replace(frequency, periods_per_year=frequency.periods_per_year * years)


def mixed(parts: Sequence[PartLoss]) -> Severity:
    """The size of a loss from any of these parts."""
    groups = merged(parts)
    if len(groups) < 2:
        return (groups or parts)[0].severity
    return mix([group.rate for group in groups], [group.severity for group in groups])


def merged(parts: Iterable[PartLoss]) -> list[PartLoss]:
    """The same losses in as few severities as possible, each under the scope of its first part.

    Parts of one severity are one reweighting of it, also under a common multiplier or common policy terms.
    """
    groups: dict[Hashable, list[PartLoss]] = defaultdict(list)
    for piece in (each for part in parts if part.rate for each in _opened(part)):
        groups[_kinship(piece.severity)].append(piece)
    return [piece for group in groups.values() for piece in _joined(group)]


def _opened(part: PartLoss) -> Iterator[PartLoss]:
    """A mixture of policy terms, some paid and some not, comes apart so that like can join like."""
    severity = part.severity
    if isinstance(severity, Mixture) and isinstance(severity.components[0], Mapped):
        for weight, component in zip(severity.weights, severity.components, strict=True):
            yield replace(part, rate=weight * part.rate, severity=component)
    else:
        yield part


def _kinship(severity: Severity) -> Hashable:
    if isinstance(severity, Mapped):
        return severity.starts.tobytes(), severity.slopes.tobytes()
    return id(severity.bands if isinstance(severity, Reweighted) else severity)


def _joined(group: list[PartLoss]) -> list[PartLoss]:
    first, rate = group[0], sum(part.rate for part in group)
    severities = [part.severity for part in group]
    if len(group) > 1 and isinstance(rule := first.severity, Mapped):
        bases = merged(
            replace(part, severity=each.base)
            for part, each in zip(group, severities, strict=True)
            if isinstance(each, Mapped)
        )
        return [replace(part, severity=replace(rule, base=part.severity)) for part in bases]
    if len(group) > 1 and isinstance(first.severity, Reweighted):
        weights = sum(
            part.rate * each.weights
            for part, each in zip(group, severities, strict=True)
            if isinstance(each, Reweighted)
        )
        return [replace(first, rate=rate, severity=reweighted(first.severity.bands, np.asarray(weights)))]
    return [replace(first, rate=rate)]


def _ranked(parts: Sequence[PartLoss], severity: Severity) -> list[Severity]:
    """For each part: the severity, weighted by the share of each rank that the part has now."""
    if len(parts) == 1:
        return [severity]
    amounts, rates = mixed(parts).isf(_RANKS[:0:-1]), np.array([part.rate for part in parts])
    beyond = np.array([[0.0, *part.severity.sf(amounts), 1.0] for part in parts])
    ranks, bands = rates @ beyond / rates.sum(), Bands(severity, _RANKS)
    shares = [np.diff(np.interp(bands.borders[::-1], ranks, own), prepend=0)[::-1] for own in beyond]
    return [
        reweighted(bands, np.maximum(np.append(own[:-2], own[-2] + own[-1]), 0) / bands.widths)
        for own in shares
    ]
