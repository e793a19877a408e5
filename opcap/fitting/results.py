"""What a fit hands back."""

from dataclasses import dataclass, field
from typing import Literal

from opcap.aggregate.model import Model
from opcap.core.arrays import Floats
from opcap.core.jsonable import NOT_IN_JSON
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.fitting.settings import Method, Stage
from opcap.frequency.selection import FrequencySelection
from opcap.severity.base import Severity


@dataclass(frozen=True)
class Goodness:
    """The tests of one fitted distribution against its losses."""

    passed: bool
    #: "textbook" p-values are upper limits, given where they already reject the fit.
    method: Literal["textbook", "bootstrap"]
    ks: float
    ks_p: float
    ad: float
    ad_p: float
    upper_ad: float
    upper_ad_p: float | None
    chi_square: float
    chi_square_p: float | None


@dataclass(frozen=True)
class PartTests(ShortRepr):
    """The tests of a whole model, or of the body or the tail of a splice."""

    part: Literal["whole", "body", "tail"]
    family: str
    events: int
    log_likelihood: float
    goodness: Goodness


@dataclass(frozen=True)
class Candidate(ShortRepr):
    """One severity that was fitted, and why it won or lost.

    A splice has the smaller p-value of its parts. A model with an empirical part has no likelihood
    on the scale of the others, and that part is condensed to a few hundred values here.
    """

    name: str
    stage: Stage | Literal["blend"]
    #: The distribution of a loss at or above the collection threshold.
    model: Severity
    passed: bool
    has_finite_mean: bool
    reason: str = ""
    is_chosen: bool = False
    #: The capital with the chosen frequency, for a model that passed or was chosen.
    capital: float | None = None
    #: Where the body ends and the tail begins.
    threshold: float | None = None
    #: The parameters whose optimum lies on the edge of their range; empty for an ordinary fit.
    boundary: tuple[str, ...] = ()
    parameters: int | None = None
    log_likelihood: float | None = None
    aic: float | None = None
    aicc: float | None = None
    bic: float | None = None
    ks_p: float | None = None
    ad_p: float | None = None
    upper_ad_p: float | None = None
    chi_square_p: float | None = None
    tests: tuple[PartTests, ...] = ()
    #: For a member of the blend: its weight, and its tail shape ξ well beyond the largest losses.
    weight: float | None = None
    tail_shape: float | None = None


@dataclass(frozen=True)
class Unfitted:
    """A model that has no fit to these losses, or a stage that was not tried."""

    name: str
    stage: Stage
    reason: str


@dataclass(frozen=True)
class ThresholdTrial:
    """One tail family above one threshold. The capital is with the observed losses as the body."""

    threshold: float
    exceedances: int
    tail: str
    tail_passed: bool
    capital: float | None
    #: The fitted body that passed with the best likelihood; None when none passed or none was tried.
    body: str | None
    #: None where the check was not needed.
    is_stable: bool | None


@dataclass(frozen=True, eq=False)
class TailCurve(ShortRepr):
    name: str
    is_chosen: bool
    survival: Floats


@dataclass(frozen=True, eq=False)
class SeverityPlots(ShortRepr):
    """Q–Q: `observed` against `fitted`. Tail: `observed_survival` at `observed`, `curves` at `amounts`."""

    observed: Floats
    fitted: Floats
    observed_survival: Floats
    amounts: Floats
    curves: tuple[TailCurve, ...]


@dataclass(frozen=True)
class PriorEffect:
    """The blend's capital without one of its priors, and the relative change. None if it has none."""

    name: str
    capital: float | None
    change: float | None


@dataclass(frozen=True)
class SeveritySelection(ShortRepr):
    #: The chosen candidate's model, with any empirical part in full. `ModelFit.model` archives it.
    chosen: Severity = field(metadata=NOT_IN_JSON)
    name: str
    stage: Stage | Literal["blend"]
    #: The chosen one first, then those that passed, then the rest. The blend is followed by its members.
    candidates: tuple[Candidate, ...]
    unfitted: tuple[Unfitted, ...] = ()
    thresholds: tuple[ThresholdTrial, ...] = ()
    #: The unit to which the booked amounts are rounded, where that matters to the fit.
    rounding_unit: float | None = None
    notes: tuple[Note, ...] = ()
    priors: tuple[PriorEffect, ...] = ()
    #: For a cell under the blend: the weight of its own losses, against the entity's severity.
    credibility: float | None = None


@dataclass(frozen=True)
class CountComparison:
    """What over-dispersed counts add. The unexpected losses are None when the mean loss is infinite."""

    poisson_capital: float
    negative_binomial_capital: float
    poisson_unexpected_loss: float | None
    negative_binomial_unexpected_loss: float | None
    #: The relative change in unexpected loss, or in capital when there is none.
    change: float | None


@dataclass(frozen=True)
class ModelFit(ShortRepr):
    """A fitted frequency and severity, with the candidates, tests and notes behind each."""

    model: Model
    #: The observed losses and counts as a model.
    empirical: Model = field(metadata=NOT_IN_JSON)
    events: int
    is_thin: bool
    collection_threshold: float
    is_threshold_stated: bool
    #: The level of every capital figure in this fit.
    level: float
    severity: SeveritySelection
    frequency: FrequencySelection
    #: Every note, those of the severity and the frequency included.
    notes: tuple[Note, ...]
    #: With `ground_up`, the share of all losses that reach the collection threshold.
    share_recorded: float | None = None
    #: None when the counts are not over-dispersed.
    count_comparison: CountComparison | None = None
    plots: SeverityPlots | None = None
    #: Where the losses' own thresholds differ, the highest. `collection_threshold` is then the lowest.
    highest_threshold: float | None = None

    @property
    def method(self) -> Method:
        """How the severity was found."""
        return "blend" if self.severity.stage == "blend" else "cascade"
