"""Why the capital moved between two runs.

The earlier model's families are refitted after each change to the losses in turn: prices, new events,
revised events, events that left the window. What then still separates the result from the later capital is
due to the model or the settings.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from opcap.aggregate.engines import quantile
from opcap.aggregate.model import Model
from opcap.capital.changes import Cause, CellChange, Changes, EventChange
from opcap.core.errors import FitError, ModelError
from opcap.core.formatting import money
from opcap.core.notes import Note
from opcap.core.reprs import short_repr
from opcap.core.sample import Cell, LossSample
from opcap.fitting.refitting import refit
from opcap.fitting.settings import FitSettings
from opcap.frequency.selection import refit_frequency
from opcap.losses.book import Book
from opcap.severity.empirical import Empirical

if TYPE_CHECKING:
    from opcap.config.settings import Settings

LABELS: dict[Cause, str] = {
    "prices": "Price adjustment",
    "new_events": "New events",
    "revised_events": "Revised events",
    "left_window": "Events that left the window",
    "model_or_settings": "Model or settings",
}
_SURNAMES = ("burr", "dagum", "gaussian", "pareto", "poisson", "weibull")
#: With the same families and settings, a remainder below this share of the capital is numerical.
_NUMERICAL = 5e-4


@dataclass(frozen=True)
class Snapshot:
    """One side of a comparison."""

    book: Book
    model: Model
    settings: "Settings"
    #: The capital of record, in all and by cell. By default it is the model's, by FFT.
    capital: float | None = None
    cell_capital: Mapping[Cell, float] | None = None

    __repr__ = short_repr


@dataclass(frozen=True)
class MovementPart:
    cause: Cause
    label: str
    change: float
    #: Of the earlier capital; NaN if that was zero.
    share: float
    #: How many events it concerns.
    events: int | None


@dataclass(frozen=True)
class SettingChange:
    name: str
    before: Any
    after: Any


@dataclass(frozen=True)
class Movement:
    capital_before: float
    capital_after: float
    change: float
    share: float
    #: All five causes, in the order applied. They add up to `change`.
    parts: tuple[MovementPart, ...]
    family_before: str
    family_after: str
    #: The later losses and settings under the earlier families; None unless the families changed.
    capital_under_previous_family: float | None
    changed_settings: tuple[SettingChange, ...]
    is_matched_by_id: bool
    events: tuple[EventChange, ...]
    cells: tuple[CellChange, ...]
    notes: tuple[Note, ...]

    __repr__ = short_repr


def explain_movement(before: Snapshot, after: Snapshot) -> Movement:
    """Split the change in capital between two runs by cause.

    Args:
        before: The earlier run.
        after: The later run.

    Returns:
        The causes, which add up to the change, and the events and cells that changed most.
    """
    changes = Changes(before.book, after.book)
    first, last = _capital(before), _capital(after)
    families = describe_families(before.model), describe_families(after.model)
    changed_settings = _changed_settings(before.settings, after.settings)
    steps = changes.steps(has_same_threshold=before.settings.threshold == after.settings.threshold)
    amounts, notes = _data_parts(before, steps, first)

    remainder = last - first - math.fsum(amounts.values())
    is_same_method = families[0] == families[1] and not changed_settings
    taker: Cause = "model_or_settings"
    if amounts and is_same_method and abs(remainder) <= _NUMERICAL * max(first, last):
        taker = max(amounts, key=lambda cause: abs(amounts[cause]))
    amounts[taker] = last - first - math.fsum(amount for cause, amount in amounts.items() if cause != taker)

    previous = None
    if families[0] != families[1]:
        previous, note = _under_previous_family(before.model, after, last, families)
        notes.append(note)
    counts, base = changes.counts, first or math.nan
    return Movement(
        capital_before=first,
        capital_after=last,
        change=last - first,
        share=(last - first) / base,
        parts=tuple(
            MovementPart(
                cause, label, amounts.get(cause, 0.0), amounts.get(cause, 0.0) / base, counts.get(cause)
            )
            for cause, label in LABELS.items()
        ),
        family_before=families[0],
        family_after=families[1],
        capital_under_previous_family=previous,
        changed_settings=changed_settings,
        is_matched_by_id=changes.is_matched_by_id,
        events=changes.largest_events(),
        cells=changes.largest_cells(before.cell_capital, after.cell_capital),
        notes=(*_comparability_notes(before.book, after.book, changes), *notes),
    )


def describe_families(model: Model) -> str:
    """The structure of a model without its parameters."""

    def name(stated: Mapping[str, Any]) -> str:
        if stated["family"] == "mixture":
            return f"mixture of {' and '.join(sorted(map(name, stated['components'])))}"
        if stated["family"] == "spliced":
            return f"{name(stated['body'])} body and {name(stated['tail'])} tail"
        return " ".join(word.title() if word in _SURNAMES else word for word in stated["family"].split("_"))

    stated = model.to_dict()
    return f"{name(stated['severity'])}, with {name(stated['frequency'])} counts"


def _capital(side: Snapshot) -> float:
    return quantile(side.model, side.settings.level) if side.capital is None else side.capital


def _data_parts(
    before: Snapshot, steps: Mapping[Cause, LossSample], capital: float
) -> tuple[dict[Cause, float], list[Note]]:
    """Each step's change, scaled so that the first starts from the capital of record."""
    if not steps:
        return {}, []
    samples, notes = [before.book.sample(), *steps.values()], []

    def capitals(fit: Callable[[LossSample], Model]) -> list[float]:
        return [quantile(fit(sample), before.settings.level) for sample in samples]

    try:
        figures = capitals(partial(refit, before.model, settings=before.settings))
    except (FitError, ModelError) as error:
        figures = capitals(partial(_resampled, before.model))
        text = (
            f"The earlier model does not fit the changed losses, so the split uses them as observed. {error}"
        )
        notes.append(Note("movement_fallback", text))
    scale = capital / figures[0] if figures[0] else 1.0
    return {cause: scale * (figures[at + 1] - figures[at]) for at, cause in enumerate(steps)}, notes


def _resampled(like: Model, sample: LossSample) -> Model:
    severity = Empirical(sample.amounts, sample.weights) if len(sample) else Empirical([0.0])
    return Model(refit_frequency(like.frequency, sample), severity)


def _under_previous_family(
    like: Model, after: Snapshot, capital: float, families: tuple[str, str]
) -> tuple[float | None, Note]:
    text = f"The model changed from {families[0]}, to {families[1]}. "
    try:
        previous = quantile(refit(like, after.book.sample(), after.settings), after.settings.level)
    except (FitError, ModelError) as error:
        return None, Note("family_changed", f"{text}The earlier one does not fit the later losses. {error}")
    own = quantile(after.model, after.settings.level)
    previous *= capital / own if own else 1.0
    text += (
        f"Under the earlier one, the later losses would need {money(previous)} and not {money(capital)}: "
        "that difference is a choice of model, not a change in risk."
    )
    return previous, Note(
        "family_changed", text, "warning" if abs(previous - capital) > 0.01 * capital else "info"
    )


def _changed_settings(before: "Settings", after: "Settings") -> tuple[SettingChange, ...]:
    """Of those that bear on the capital once the losses are read."""

    def flat(settings: "Settings") -> dict[str, Any]:
        names = {*FitSettings.model_fields, "threshold", "engine"}
        if settings.engine == "monte-carlo" or settings.capital.figure == "diversified":
            names |= {"simulations", "sampling", "seed"}
        stated = settings.model_dump(mode="json", include=names)
        stated["confidence"] = settings.level
        joining = {"copula", "degrees_of_freedom", "correlation", "correlation_period"}
        joining = joining if settings.capital.figure == "diversified" else set()
        stated["capital"] = settings.capital.model_dump(mode="json", include={"figure", *joining})
        values: dict[str, Any] = {}
        for name, value in stated.items():
            is_table = isinstance(value, dict)
            values |= {f"{name}.{key}": item for key, item in value.items()} if is_table else {name: value}
        return values

    then, now = flat(before), flat(after)
    return tuple(
        SettingChange(name, then[name], now[name]) for name in then if now.get(name, then[name]) != then[name]
    )


def _comparability_notes(before: Book, after: Book, changes: Changes) -> list[Note]:
    notes = []
    if before.currency != after.currency and before.currency and after.currency:
        text = (
            f"The earlier run is in {before.currency} and the later one in {after.currency}. "
            "The figures are compared as they stand, so the change of unit counts as a change in the losses."
        )
        notes.append(Note("currencies_differ", text))
    if not changes.are_related:
        text = (
            "The two runs have few or no events in common, so they are not versions of one history. "
            "The whole effect of the other losses is shown under new events."
        )
        notes.append(Note("unrelated_books", text))
    elif not changes.is_matched_by_id:
        text = (
            "Without lasting event ids, events were matched by date, amount and cell. Where that is "
            "ambiguous, a revised event shows as one withdrawn (under revised events) and one new."
        )
        notes.append(Note("matched_without_ids", text, "info"))
    return notes
