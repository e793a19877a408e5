"""Next year's losses as independent streams, each split by cell so that a cell can be changed alone."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from opcap.aggregate.model import Model
from opcap.aggregate.streams import mix
from opcap.core.sample import Cell
from opcap.forward.scope import Scope
from opcap.forward.severities import scaled
from opcap.frequency.base import Frequency
from opcap.frequency.poisson import Poisson
from opcap.severity.base import Severity


@dataclass(frozen=True, eq=False)
class Part:
    """The losses of one cell, or of a scenario's scope: their yearly rate and their size."""

    scope: Scope
    rate: float
    severity: Severity


@dataclass(frozen=True, eq=False)
class Stream:
    """Losses with one count, each of which falls in a part with a chance in proportion to the part's rate."""

    frequency: Frequency
    parts: tuple[Part, ...]

    def model(self) -> Model:
        return Model(self.frequency, mixed(self.parts))


@dataclass(frozen=True, eq=False)
class Year:
    """All of next year's losses. The first stream holds the bank's own."""

    streams: tuple[Stream, ...]
    #: No single loss exceeds this, whatever is added or multiplied.
    maximum_loss: float | None = None

    @classmethod
    def of(cls, model: Model, events: Mapping[Cell, int], maximum_loss: float | None = None) -> Self:
        """A model split among cells by their shares of the events. Without cells it stays whole."""
        rate, total = model.frequency.yearly_mean, sum(events.values())
        parts = [Part(Scope(*cell), rate * count / total, model.severity) for cell, count in events.items()]
        return cls(
            (Stream(model.frequency, tuple(parts or [Part(Scope(), rate, model.severity)])),), maximum_loss
        )

    def parts_in(self, scope: Scope) -> Iterator[Part]:
        return (part for stream in self.streams for part in stream.parts if scope.covers(part.scope))

    def rate_above(self, scope: Scope, amount: float) -> float:
        """The yearly number of the scope's losses above this amount."""
        parts = list(self.parts_in(scope))
        return sum(part.rate for part in parts) * float(mixed(parts).sf(amount)) if parts else 0.0

    def models(self) -> list[Model]:
        """The streams for an engine, the busiest first. Poisson streams add up to one."""
        steady = [part for each in self.streams if isinstance(each.frequency, Poisson) for part in each.parts]
        models = [each.model() for each in self.streams if not isinstance(each.frequency, Poisson)]
        if len(self.streams) == 1:
            return [self.streams[0].model()]
        if steady:
            models.append(Model(Poisson(sum(part.rate for part in steady)), mixed(steady)))
        return sorted(models, key=lambda model: -model.frequency.yearly_mean)

    def with_stream(self, frequency: Frequency, scope: Scope, severity: Severity) -> Self:
        stream = Stream(frequency, (Part(scope, frequency.yearly_mean, severity),))
        return replace(self, streams=(*self.streams, stream))

    def with_severities(self, changed: Callable[[Part], Severity]) -> Self:
        streams = (
            replace(each, parts=tuple(replace(part, severity=changed(part)) for part in each.parts))
            for each in self.streams
        )
        return replace(self, streams=tuple(streams))

    def with_own_count(self, scope: Scope, frequency: Frequency) -> Self:
        """The scope's losses leave their streams for a new one with this count."""
        leaving, streams = list(self.parts_in(scope)), []
        for stream in self.streams:
            if kept := tuple(part for part in stream.parts if not scope.covers(part.scope)):
                share = sum(part.rate for part in kept) / sum(part.rate for part in stream.parts)
                streams.append(Stream(stream.frequency.scaled(share), kept) if share < 1 else stream)
        factor = frequency.yearly_mean / sum(part.rate for part in leaving)
        streams.append(Stream(frequency, tuple(replace(part, rate=part.rate * factor) for part in leaving)))
        return replace(self, streams=tuple(streams))

    def multiplied(self, factors: Callable[[Scope], tuple[float, float]]) -> Self:
        """With each part's number of losses, and their size, multiplied by the two factors of its scope."""
        known: dict[tuple[int, float], Severity] = {}

        def changed(part: Part) -> Part:
            often, large = factors(part.scope)
            if (key := (id(part.severity), large)) not in known:
                known[key] = scaled(part.severity, large, self.maximum_loss)
            return Part(part.scope, part.rate * often, known[key])

        streams = []
        for stream in self.streams:
            parts, before = tuple(map(changed, stream.parts)), sum(part.rate for part in stream.parts)
            factor = sum(part.rate for part in parts) / before if before else 1.0
            streams.append(Stream(lasting(stream.frequency, factor), parts))
        return replace(self, streams=tuple(streams))


def lasting(frequency: Frequency, years: float) -> Frequency:
    """The count of this many years: a Poisson rate, or a negative binomial's r, times that."""
    return replace(frequency, periods_per_year=frequency.periods_per_year * years)


def grouped(parts: Iterable[Part], key: Callable[[Part], object] = lambda _: None) -> list[Part]:
    """Parts that have the same severity, and the same `key`, as one under the scope of the first."""
    groups: dict[tuple[int, object], Part] = {}
    for part in parts:
        first = groups.get(name := (id(part.severity), key(part)))
        groups[name] = replace(first, rate=first.rate + part.rate) if first else part
    return list(groups.values())


def mixed(parts: Sequence[Part]) -> Severity:
    """The size of a loss from any of these parts."""
    groups = grouped(parts)
    if len(groups) == 1 or not any(group.rate for group in groups):
        return groups[0].severity
    return mix([group.rate for group in groups], [group.severity for group in groups])
