"""The one list of inputs: the files besides the extracts that a run reads.

An input is a setting of `InputFiles` that carries an `Input`. Reading, the inbox's hash, the archive, the
replay, the report's list of files and `opcap init` all go by that, so a new input is declared here and
nowhere else.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import model_validator

from opcap.config.team_suites import EXAMPLE_SUITE, TeamSuites, read_suites
from opcap.core.section import Section
from opcap.extracts.extract import Extract
from opcap.forward import templates as forward_templates
from opcap.forward.controls import Controls, read_controls
from opcap.forward.external_file import ExternalLosses, read_external
from opcap.forward.frozen import FrozenModel, read_frozen
from opcap.forward.policy_file import Policies, read_policies
from opcap.forward.projection import templates as projection_templates
from opcap.forward.projection.files import Drivers, LossLimits, Plan, read_drivers, read_limits, read_plan
from opcap.forward.scenario_file import Scenarios, read_scenarios
from opcap.losses.exclusions import TEMPLATE, Exclusions, read_exclusions
from opcap.prices.index import PriceIndex
from opcap.prices.index_reading import read_prices
from opcap.prices.rate_reading import read_rates
from opcap.prices.rates import ExchangeRates
from opcap.regulatory.inputs import RegulatoryInputs, read_inputs
from opcap.regulatory.settings import RegulatorySettings
from opcap.regulatory.templates import TEMPLATES
from opcap.tables.record import Recorded

if TYPE_CHECKING:
    from opcap.config.settings import Settings


@dataclass(frozen=True, eq=False)
class Input:
    """How the file, or files, that one setting names are read and kept."""

    #: Its name in the archive and in the report's list of files.
    key: str
    #: Its archived form. It has the file's description in `source`, or those of several in `sources`.
    kind: type[Recorded]
    #: Takes the setting's value, all settings and the extract. It is only called if a file is named.
    read: Callable[[Any, "Settings", Extract], Recorded]
    #: Example files for `opcap init` to write, by name.
    templates: Mapping[str, str] = field(default_factory=dict)
    #: The folder in the home that they go to.
    folder: str = "templates"
    #: Most inputs are read once the extract has passed its gate; this one is needed at that gate.
    is_needed_first: bool = False


_PRICES = Input(
    "prices", PriceIndex, lambda path, settings, rows: read_prices(path, settings, rows.countries)
)
_RATES = Input(
    "rates", ExchangeRates, lambda path, settings, rows: read_rates(path, settings, rows.currencies)
)
_REGULATORY = Input(
    "regulatory", RegulatoryInputs, lambda group, settings, _: read_inputs(group, settings), TEMPLATES
)
_EXCLUSIONS = Input(
    "exclusions", Exclusions, lambda path, settings, _: read_exclusions(path, settings), TEMPLATE
)
_SUITES = Input(
    "expectations", TeamSuites, lambda folder, *_: read_suites(folder), EXAMPLE_SUITE, "expectations", True
)
_SCENARIOS = Input("scenarios", Scenarios, read_scenarios, {"scenarios.csv": forward_templates.SCENARIOS})
_POLICIES = Input("insurance", Policies, read_policies, {"insurance.csv": forward_templates.INSURANCE})
_EXTERNAL = Input(
    "external",
    ExternalLosses,
    lambda path, settings, rows: read_external(path, settings, settings.forward, rows),
    {"external.csv": forward_templates.EXTERNAL},
)
_CONTROLS = Input(
    "controls",
    Controls,
    lambda path, settings, rows: read_controls(path, settings, settings.forward, rows),
    {"controls.csv": forward_templates.CONTROLS},
)
_PLAN = Input("plan", Plan, read_plan, {"plan.csv": projection_templates.PLAN})
_DRIVERS = Input("drivers", Drivers, read_drivers, {"drivers.csv": projection_templates.DRIVERS})
_LIMITS = Input("limits", LossLimits, read_limits, {"limits.csv": projection_templates.LIMITS})
#: The key of a frozen model among the inputs.
FROZEN = "frozen_model"
_MODEL = Input(FROZEN, FrozenModel, lambda path, *_: read_frozen(path))


class InputFiles(Section):
    """The settings that name input files."""

    cpi: Annotated[Path | None, _PRICES] = None
    """The price index file; without one, amounts stay in the money of their day."""
    fx: Annotated[Path | None, _RATES] = None
    """The exchange-rate file, as a central bank publishes it, or a table of date, currency and rate."""
    exclusions: Annotated[Path | None, _EXCLUSIONS] = None
    """The file of events that are left out of the regulatory figure, the model or both, by approval."""
    scenarios: Annotated[Path | None, _SCENARIOS] = None
    """The file of scenarios: added risks, floors, tails and priors on a rate."""
    external: Annotated[Path | None, _EXTERNAL] = None
    """An extract of other banks' losses, as evidence on the shape of the tail."""
    controls: Annotated[Path | None, _CONTROLS] = None
    """The file of scores of the business environment and its controls, by cell."""
    insurance: Annotated[Path | None, _POLICIES] = None
    """The file of insurance policies."""
    plan: Annotated[Path | None, _PLAN] = None
    """The file of stress paths: multipliers on the number and the size of losses, by quarter and part."""
    drivers: Annotated[Path | None, _DRIVERS] = None
    """The file of drivers of the number of losses, such as unemployment: their history and their paths."""
    limits: Annotated[Path | None, _LIMITS] = None
    """The file of limits on a calendar year's losses."""
    model: Annotated[Path | None, _MODEL] = None
    """A model that `save_model` wrote, to be held as a frozen one is. A home's own freeze goes before it."""
    expectations: Annotated[Path | None, _SUITES] = None
    """The folder of the team's own Great Expectations suites; by default `expectations` in the home."""
    regulatory: Annotated[RegulatorySettings, _REGULATORY] = RegulatorySettings()

    @model_validator(mode="after")
    def _scores_count_once(self) -> Self:
        if self.controls and self.regulatory.scorecard:
            raise ValueError(
                "controls and regulatory.scorecard would both scale the capital by scores; keep one"
            )
        return self


def declared_inputs(settings: type[InputFiles]) -> dict[str, Input]:
    """Every input, by the name of its setting."""
    fields = settings.model_fields.items()
    return {name: each for name, info in fields for each in info.metadata if isinstance(each, Input)}


def named_files(value: object) -> Iterator[Path]:
    """The files that a setting names: itself, those in its folder, or those in its group of settings."""
    if isinstance(value, Section):
        for inner in vars(value).values():
            yield from named_files(inner)
    elif isinstance(value, Path):
        yield from sorted(each for each in value.iterdir() if each.is_file()) if value.is_dir() else [value]
