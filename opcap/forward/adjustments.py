"""Next year's losses after each step from internal data to insurance. Nothing here computes a capital.

internal data → recent rate → external data → judgement by cell → scenarios → controls
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

from opcap.aggregate.model import Model
from opcap.capital.bank import share_recorded
from opcap.capital.year import Year
from opcap.core.notes import Note
from opcap.core.section import group_of
from opcap.extracts.settings import ExtractSettings
from opcap.forward.controls import Controls
from opcap.forward.external import ExternalEvidence, with_external
from opcap.forward.external_file import ExternalLosses
from opcap.forward.internal import InternalData
from opcap.forward.judgements import Judgement, read_judgements
from opcap.forward.policy_file import Policies
from opcap.forward.recent_rate import at_recent_rate, find_shift
from opcap.forward.results import Cause
from opcap.forward.scenario_file import Scenarios
from opcap.forward.scenarios import ObservedCounts, with_scenarios
from opcap.forward.settings import ForwardSettings, OutlookSettings
from opcap.forward.sheets import check_currency


@dataclass(frozen=True)
class ForwardInputs:
    """Those of the four files that the run has."""

    external: ExternalLosses | None = None
    scenarios: Scenarios | None = None
    controls: Controls | None = None
    policies: Policies | None = None


@dataclass(frozen=True, eq=False)
class ExpertInputs:
    """The steps that experts state. They apply to any year of losses, such as that of a refit."""

    judgements: tuple[Judgement, ...]
    scenarios: Scenarios | None
    controls: Controls | None
    counts: ObservedCounts
    options: ForwardSettings

    def years(self, year: Year) -> dict[Cause, Year]:
        """The year after each step that there is."""
        years: dict[Cause, Year] = {}
        for judgement in self.judgements:
            year = years["judgements"] = judgement.applied(year)
        if self.scenarios:
            year = years["scenarios"] = with_scenarios(year, self.scenarios.scenarios, self.counts)
        if self.controls:
            years["environment"] = year.multiplied(partial(self.controls.factors, settings=self.options))
        return years

    def applied(self, year: Year) -> Year:
        return [year, *self.years(year).values()][-1]


@dataclass(frozen=True, eq=False)
class Adjustments:
    #: In order. The first is that of internal data.
    years: dict[Cause, Year]
    experts: ExpertInputs
    #: The model of all losses after the external data, at the window's rate, and their evidence.
    informed: Model | None
    external: ExternalEvidence | None
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, internal: InternalData, inputs: ForwardInputs, settings: OutlookSettings) -> Self:
        if inputs.scenarios:
            check_currency(inputs.scenarios.source, inputs.scenarios.currencies, internal.currency)
        if inputs.policies:
            check_currency(inputs.policies.source, inputs.policies.currencies, internal.currency)
        bank, sample, options = internal.bank, internal.sample, settings.forward
        years: dict[Cause, Year] = {"internal_data": bank.year}
        model, informed, external = bank.model, None, None
        if options.rate == "recent" and (shift := find_shift(sample)):
            model = at_recent_rate(model, sample, shift)
            years["recent_rate"] = bank.with_model(model).year
        if inputs.external:
            informed, external = with_external(
                bank.model, sample, inputs.external, settings, options.shape_spread, settings.seed
            )
            # Under ground_up, another severity also implies another number of unrecorded losses.
            factor = informed.frequency.yearly_mean / bank.model.frequency.yearly_mean
            frequency = model.frequency if math.isclose(factor, 1) else model.frequency.scaled(factor)
            years["external_data"] = bank.with_model(Model(frequency, informed.severity)).year

        labels = settings if isinstance(settings, ExtractSettings) else group_of(None, ExtractSettings)
        judgements, notes = read_judgements(
            settings, labels, bank.shares.parts, bank.separate, sample, internal.years
        )
        recorded = share_recorded(bank.model, sample.collection_threshold) if settings.ground_up else 1.0
        counts = ObservedCounts(internal.events, internal.years, recorded)
        experts = ExpertInputs(tuple(judgements), inputs.scenarios, inputs.controls, counts, options)
        return cls(years | experts.years([*years.values()][-1]), experts, informed, external, tuple(notes))

    @property
    def last(self) -> Year:
        """The year of record, before insurance."""
        return next(reversed(self.years.values()))

    def before(self, cause: Cause) -> Year:
        return list(self.years.values())[list(self.years).index(cause) - 1]
