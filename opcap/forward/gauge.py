"""Taking the measures of a year of losses, before and after insurance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from opcap.aggregate.engines import yearly_loss_of
from opcap.aggregate.model import Model
from opcap.aggregate.results import YearlyLoss
from opcap.capital.measures import Measures
from opcap.core.parallel import Mapper, in_threads
from opcap.core.sample import Cell, LossSample
from opcap.forward.insurance import Cover, Insured, Simulation
from opcap.forward.policy_file import Policies
from opcap.forward.settings import OutlookSettings
from opcap.forward.year import Year


@dataclass(frozen=True, eq=False)
class Internal:
    """What the bank's own losses give."""

    model: Model
    sample: LossSample
    events: Mapping[Cell, int]
    currency: str | None


class Gauge:
    """Takes the measures of a year at the settings' levels, once for each year."""

    def __init__(self, settings: OutlookSettings) -> None:
        self._settings = settings
        self._losses: dict[Year, YearlyLoss] = {}

    def loss(self, year: Year) -> YearlyLoss:
        if year not in self._losses:
            levels = sorted({self._settings.level, self._settings.appetite_level})
            self._losses[year] = yearly_loss_of(year.models(), levels)
        return self._losses[year]

    def measures(self, year: Year) -> Measures:
        return Measures.from_loss(self.loss(year), self._settings.level, self._settings.appetite_level)

    def of_record(
        self, year: Year, policies: Policies | None, internal: Internal, horizon: float = 1.0
    ) -> Measures:
        """The measures after insurance, and nothing else."""
        whole = year.multiplied(lambda _: (horizon, 1.0))
        if not policies:
            return self.measures(whole)
        cover, gross, settings = (
            self.cover(year, policies, internal, in_threads, horizon),
            self.loss(whole),
            self._settings,
        )
        return self.net(
            gross, cover.measure(gross, settings.level, settings.forward.largest_relief, by_policy=False)
        )

    def cover(
        self, year: Year, policies: Policies | None, internal: Internal, mapper: Mapper, horizon: float = 1.0
    ) -> Cover:
        simulation = Simulation(self._settings.simulations, self._settings.seed, mapper)
        return Cover(year, policies.policies if policies else (), internal.sample.end, simulation, horizon)

    def net(self, gross: YearlyLoss, insured: Insured) -> Measures:
        """The cap holds for the appetite and the shortfall too. The expected loss is plainly net."""
        net, kept = replace(gross, quantiles=insured.quantiles), 1 - self._settings.forward.largest_relief
        level, appetite = self._settings.level, self._settings.appetite_level
        mean = gross.expected_loss - insured.mean_recovery if math.isfinite(gross.expected_loss) else math.inf
        return Measures.of(
            insured.capped,
            max(net.at(appetite).value, kept * gross.at(appetite).value),
            mean,
            max(net.at(level).expected_shortfall, kept * gross.at(level).expected_shortfall),
            (net if insured.capped == insured.net else gross).at(level).error,
        )
