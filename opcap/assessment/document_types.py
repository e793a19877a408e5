"""The shape of the run document. A number that is not finite is None in it."""

from typing import Any, Literal, NotRequired, TypedDict

#: The format of the documents that this release writes.
FORMAT = 3
#: What started a run. The extracts of `accept` and `inbox` runs become the history.
Origin = Literal["run", "accept", "demo", "inbox", "monthly"]
Status = Literal["completed", "stopped", "failed"]
#: A result in JSON, with the keys of its dataclass.
JsonObject = dict[str, Any]


class Entity(TypedDict):
    """The figures of record, and the model of all losses."""

    confidence: float
    capital_at_risk: float
    risk_appetite: float
    expected_loss: float | None
    unexpected_loss: float | None
    expected_shortfall: float | None
    risk_tolerance: float
    risk_capacity: float
    capital_error: float | None
    frequency: JsonObject
    severity: JsonObject
    #: From format 2: how the severity was found, and what the other method gives.
    method: NotRequired[str]
    challenger: NotRequired[JsonObject | None]
    #: From format 2: "capital_at_risk" or "unexpected_loss", and its amount.
    measure_of_record: NotRequired[str]
    figure_of_record: NotRequired[float]
    #: From format 3: the decision behind a frozen model, and the capital that a fresh fit gives beside it.
    frozen: NotRequired[JsonObject | None]
    refit: NotRequired[JsonObject | None]


class StudyEntry(TypedDict):
    """A study that the run could make. Its result stands in the details under `key`, or None does."""

    key: str
    #: The heading of its section in the report.
    title: str


class Details(TypedDict):
    """The results of every stage. Each study's result is here too, under the study's key."""

    format: NotRequired[int]
    studies: NotRequired[list[StudyEntry]]
    ticket: str | None
    provenance: NotRequired[JsonObject]
    previous_run_id: str | None
    #: The files that the extract gate judged; in an increment, only the new ones.
    arrived_files: NotRequired[list[str]]
    notes: list[JsonObject]
    sources: list[JsonObject]
    gates: list[JsonObject]
    statistics: JsonObject | None
    fit: JsonObject | None
    #: From format 2: the fit by the other method, and its capital.
    challenger: NotRequired[JsonObject | None]
    #: From format 3: the model of the bank, as `BankModel.to_dict` gives it.
    bank: NotRequired[JsonObject | None]
    cell_fits: list[JsonObject]
    capital: JsonObject | None
    allocation: JsonObject | None
    settings: JsonObject
    #: From format 3: `amount_unit` if it was set, which `settings` cannot tell from its default.
    stated_unit: NotRequired[float | None]
    seed: int
    versions: dict[str, str]
    #: From format 3: the type of processor, as far as it decides how sums are rounded.
    processor: NotRequired[str]


class Document(TypedDict):
    """One JSON value that is archived, printed by `opcap show` and drawn as the report."""

    run_id: str
    status: Status
    #: Why the run did not complete.
    message: str | None
    origin: Origin
    started_at: str
    as_of: str | None
    currency: str | None
    #: The answer of `opcap check`.
    data: JsonObject | None
    warnings: list[str]
    #: The report's path within the home.
    report: str | None
    entity: Entity | None
    cells: list[JsonObject]
    details: Details
