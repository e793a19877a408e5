"""Settings of the model fit."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from opcap.core.errors import ModelError
from opcap.core.sample import Cell, Period
from opcap.core.section import Section
from opcap.fitting.blend.settings import BlendSettings
from opcap.fitting.pareto_estimators import Estimator
from opcap.frequency.settings import FrequencySettings
from opcap.severity.registry import FAMILIES, SHIFTABLE, severity_from_dict, unknown_family

Method = Literal["blend", "cascade"]
#: The two forms of g in the g-and-h law.
Skewness = Literal["constant", "polynomial"]
Stage = Literal["single", "spliced", "mixture", "empirical_body", "empirical"]
#: In the order of the selection, so that stage 1 is "single".
STAGES: tuple[Stage, ...] = ("single", "spliced", "mixture", "empirical_body", "empirical")
SINGLE_FAMILIES = (*FAMILIES, "g_and_h")
_STAGES_OF: dict[str, tuple[Stage, ...]] = {
    "spliced": ("spliced", "empirical_body"),
    "mixture": ("mixture",),
    "empirical": ("empirical",),
}


def _among(known: tuple[str, ...]) -> AfterValidator:
    def check(name: str) -> str:
        if name not in known:
            raise ValueError(unknown_family(name, known))
        return name

    return AfterValidator(check)


def _stage_name(value: Any) -> Any:
    return STAGES[int(value) - 1] if str(value) in ("1", "2", "3", "4", "5") else value


_AnyFamily = Annotated[str, _among((*SINGLE_FAMILIES, "mixture", "spliced", "empirical"))]
_SingleFamily = Annotated[str, _among(SINGLE_FAMILIES)]
_LikelihoodFamily = Annotated[str, _among(tuple(FAMILIES))]


class Pins(Section):
    """What the user decides in place of the tests."""

    family: _AnyFamily | None = None
    """Use this severity family whatever the tests say."""
    stage: Annotated[Stage, BeforeValidator(_stage_name)] | None = None
    """Take the severity from this stage, given by name or as 1 to 5."""
    threshold: float | None = Field(default=None, gt=0)
    """Join the body and the tail at this amount, and skip the search for one."""
    location: bool | None = None
    """Use a single family, and fit a location too: an amount that is added to every loss."""

    @model_validator(mode="after")
    def _check_pins_agree(self) -> Self:
        if self.location and self.family in set(SINGLE_FAMILIES) - set(SHIFTABLE):
            raise ValueError(
                f"{self.family} has a location of its own. One can be added to {', '.join(SHIFTABLE)}."
            )
        if not self.stages:
            names = [name for name in ("family", "stage", "threshold") if getattr(self, name) is not None]
            names += ["location"] * bool(self.location)
            stated = " and ".join(f"{name} = {getattr(self, name)}" for name in names)
            raise ValueError(
                f"No model has {stated}. A threshold belongs to a spliced model, whose parts are "
                "named in body_families and tail_families."
                + " A location belongs to a single family."
                * bool(self.location)
            )
        return self

    @property
    def is_pinned(self) -> bool:
        return self.stages != STAGES

    @property
    def stages(self) -> tuple[Stage, ...]:
        """The stages that the pins leave open."""
        return tuple(
            stage
            for stage in STAGES
            if self.stage in (None, stage)
            and (self.family is None or stage in _STAGES_OF.get(self.family, ("single",)))
            and (self.threshold is None or stage in _STAGES_OF["spliced"])
            and (not self.location or stage == "single")
        )


class SeveritySettings(Pins):
    """How the distribution of one loss is chosen. The pins hold for the bank, not for its cells."""

    method: Method = "blend"
    """Blend many models, or pick one by the cascade. A home that has used the cascade keeps it until set."""
    order: Literal["best", "strict"] = "best"
    """Let single families, splices and mixtures compete on BIC, or stop at the first stage with a pass."""
    prefer_finite_mean: bool = True
    """Take any passing model with a finite mean before one with an infinite mean."""
    families: tuple[_SingleFamily, ...] = Field(default=SINGLE_FAMILIES, min_length=1)
    """The families tried on their own."""
    body_families: tuple[_LikelihoodFamily, ...] = Field(
        default=("lognormal", "loglogistic", "weibull"), min_length=1
    )
    """The families tried as the body of a splice."""
    tail_families: tuple[_LikelihoodFamily, ...] = Field(
        default=("generalized_pareto", "lognormal"), min_length=1
    )
    """The families tried as a tail, above a fitted or an empirical body."""
    mixtures: tuple[tuple[_LikelihoodFamily, _LikelihoodFamily], ...] = Field(
        default=(("lognormal", "lognormal"), ("lognormal", "loglogistic"), ("lognormal", "weibull")),
        min_length=1,
    )
    """The pairs of families tried as a mixture."""
    tail_estimator: Estimator = "mle"
    """How a generalized Pareto tail is estimated."""
    fewest_tail_losses: int = Field(default=25, ge=10)
    """The threshold search leaves at least this many losses in the tail."""
    stability: float = Field(default=0.25, gt=0)
    """The capital at neighbouring thresholds may differ by this share and still count as stable."""
    significance: float = Field(default=0.01, ge=0.002, le=0.5)
    """A model is rejected when its Kolmogorov–Smirnov or Anderson–Darling p-value is at or below this."""
    bootstrap: Literal["scoring", "full"] = "scoring"
    """Refit each bootstrap sample of a test by one scoring step, or by the whole optimisation (slow)."""
    blend: BlendSettings = BlendSettings()
    g_and_h: Skewness | None = None
    """Keep the g of a g-and-h law constant, or make it a polynomial in z². By default both are tried."""

    @property
    def method_in_use(self) -> Method:
        """A pin names one model, so it implies the cascade."""
        return "cascade" if self.is_pinned else self.method


class CellPins(Pins):
    """What is pinned or stated by judgement for one cell."""

    business_line: str
    """The cell's business line, as the report names it."""
    event_type: str
    """The cell's event type, as the report names it."""
    frequency: FrequencySettings | None = None
    """The cell's own frequency settings."""
    rate: float | None = Field(default=None, ge=0, le=1e9)
    """By judgement: the number of losses a year, at or above the collection threshold."""
    tail_shape: float | None = Field(default=None, ge=0, le=3)
    """By judgement: the shape ξ of the tail beyond the cell's larger losses."""
    maximum_loss: float | None = Field(default=None, gt=0)
    """By judgement: no single loss of the cell exceeds this amount."""
    severity: dict[str, Any] | None = None
    """By judgement: the whole distribution of one loss, as in a model's JSON."""
    reason: str | None = Field(default=None, max_length=2000)
    """Why the judgement was made. The report shows it."""

    @model_validator(mode="after")
    def _check_judgement(self) -> Self:
        if self.judged and not (self.reason or "").strip():
            raise ValueError(f'{self.title} states {self.judged[0]} without a reason. Add reason = "…".')
        if self.severity is not None:
            if self.is_pinned or self.tail_shape is not None:
                raise ValueError(
                    f"{self.title} states a whole severity, so it takes no pin and no tail_shape."
                )
            try:
                severity_from_dict(self.severity)
            except ModelError as error:
                raise ValueError(f"{self.title}: {error}") from error
        return self

    @property
    def title(self) -> str:
        return f"{self.business_line} / {self.event_type}"

    @property
    def judged(self) -> list[str]:
        """The names of what is stated by judgement."""
        names = ("rate", "severity", "tail_shape", "maximum_loss")
        return [name for name in names if getattr(self, name) is not None]

    def names(self, cell: Cell) -> bool:
        own = (self.business_line, self.event_type)
        return all(a.strip().casefold() == b.strip().casefold() for a, b in zip(own, cell, strict=True))


class FitSettings(Section):
    """How the model of the bank and of each cell is fitted."""

    period: Period | None = None
    """The period in which losses are counted; by default the week, or what the dates allow."""
    maximum_loss: float | None = Field(default=None, gt=0)
    """No single loss can exceed this amount; it gives a very heavy tail a finite mean."""
    ground_up: bool = False
    """Add the unrecorded losses below the collection threshold to the model."""
    severity: SeveritySettings = SeveritySettings()
    frequency: FrequencySettings = FrequencySettings()
    cell_models: Literal["joint", "separate"] = "joint"
    """Fit the cells together, so that they inform the total, or each on its own beside a pooled total."""
    cells: tuple[CellPins, ...] = ()
    """For single cells: the severity's pins, a frequency, or a rate, tail_shape, maximum_loss or severity."""

    @model_validator(mode="after")
    def _check_each_cell_once(self) -> Self:
        for index, pins in enumerate(self.cells):
            if any(other.names(Cell(pins.business_line, pins.event_type)) for other in self.cells[:index]):
                raise ValueError(
                    f"cells names {pins.business_line} / {pins.event_type} twice; merge the two."
                )
        return self

    def by_method(self, method: Method) -> Self:
        """These settings with that method in use. The blend takes no pins."""
        pins = dict.fromkeys(Pins.model_fields) if method == "blend" else {}
        return self.model_copy(
            update={"severity": self.severity.model_copy(update={"method": method, **pins})}
        )

    def pins_of(self, cell: Cell) -> CellPins | None:
        return next((pins for pins in self.cells if pins.names(cell)), None)

    def for_cell(self, cell: Cell) -> Self:
        """These settings with the cell's pins, or none, in place of the bank's."""
        own = self.pins_of(cell)
        pins = {name: getattr(own, name, None) for name in Pins.model_fields}
        frequency = own.frequency if own and own.frequency else self.frequency
        return self.model_copy(
            update={"severity": self.severity.model_copy(update=pins), "frequency": frequency}
        )
