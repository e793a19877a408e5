"""What the forward-looking inputs did to the capital."""

from dataclasses import dataclass
from typing import Literal, Self

from opcap.capital.measures import Measures
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.forward.controls import Multipliers
from opcap.forward.external import ExternalEvidence
from opcap.forward.insurance import Insured
from opcap.forward.judgements import JudgementEffect
from opcap.forward.scenario_file import Scenario
from opcap.forward.scenarios import Implied

Cause = Literal[
    "internal_data", "recent_rate", "external_data", "judgements", "scenarios", "environment", "insurance"
]
LABELS: dict[Cause, str] = {
    "internal_data": "Internal data",
    "recent_rate": "Recent rate",
    "external_data": "External data",
    "judgements": "Judgement by cell",
    "scenarios": "Scenarios",
    "environment": "Business environment and controls",
    "insurance": "Insurance",
}


@dataclass(frozen=True)
class Step:
    """One bar of the waterfall: the capital once this is included, and the change that it made."""

    cause: Cause
    label: str
    capital_at_risk: float
    change: float
    #: The same in two runs if this step's file and settings are, so that a move can be put down to them.
    fingerprint: str


@dataclass(frozen=True)
class ScenarioEffect:
    name: str
    use: str
    business_line: str | None
    event_type: str | None
    implied: Implied
    #: The change in the capital if this were the only scenario.
    capital_change: float
    legal_entity: str | None = None

    @classmethod
    def of(cls, scenario: Scenario, implied: Implied, change: float) -> Self:
        line, kind, entity = scenario.scope.labels
        return cls(scenario.name, scenario.use, line, kind, implied, change, entity)


@dataclass(frozen=True)
class SimulationCheck:
    """The capital before insurance by FFT, against that of simulated years."""

    fft: float
    simulated: float
    p_value: float
    passed: bool


@dataclass(frozen=True, eq=False)
class Outlook(ShortRepr):
    """The figures of record, and how the forward-looking inputs lead to them from those of internal data."""

    measures: Measures
    internal: Measures
    steps: tuple[Step, ...]
    external: ExternalEvidence | None
    judgements: tuple[JudgementEffect, ...]
    scenarios: tuple[ScenarioEffect, ...]
    environment: tuple[Multipliers, ...]
    insurance: Insured | None
    check: SimulationCheck
    notes: tuple[Note, ...]
