"""Why the capital moved between two runs.

The model is found again, by the earlier settings, after each change to the losses in turn: prices, new
events, revised events, events that left the window. So a family that flips counts with the losses that
flipped it. What then still separates the result from the later capital is due to the settings.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from opcap.aggregate.engines import quantile
from opcap.aggregate.model import Model
from opcap.capital.changes import Cause, CellChange, Changes, EventChange
from opcap.capital.data_effects import (
    NUMERICAL,
    Modelling,
    agree,
    differences,
    with_effects,
    with_families_kept,
    with_model_chosen,
)
from opcap.capital.recalibration import HeldModel, ModelFeature, compare_models
from opcap.core.errors import FitError, InputError, ModelError
from opcap.core.formatting import money, percent, stated
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.core.sample import Cell, LossSample
from opcap.fitting.refitting import as_fitted, method_of, refit
from opcap.fitting.settings import FitSettings, Pins
from opcap.losses.book import Book
from opcap.severity.registry import SHIFTABLE

if TYPE_CHECKING:
    from opcap.config.settings import Settings

LABELS: dict[Cause, str] = {
    "prices": "Price adjustment",
    "new_events": "New events",
    "revised_events": "Revised events",
    "left_window": "Events that left the window",
    "recalibration": "Recalibration",
    "model_or_settings": "Model or settings",
}
_THRESHOLDS = ("threshold", "thresholds", "differing_thresholds")
_CELL_PINS = ("business_line", "event_type", "frequency", *Pins.model_fields)
_SURNAMES = ("burr", "dagum", "gaussian", "pareto", "poisson", "weibull")
#: A move of this share has its events weighed and named, and one of the larger share is a warning.
_NOTABLE, _LARGE = 0.05, 0.25


@dataclass(frozen=True)
class Snapshot(ShortRepr):
    """A run's losses, model and settings: one of the two that `explain_movement` compares."""

    book: Book
    model: Model
    settings: "Settings"
    #: The capital of record, in all and by cell. By default it is the model's, by FFT.
    capital: float | None = None
    cell_capital: Mapping[Cell, float] | None = None
    #: The run's frozen model, if it had one.
    held: HeldModel | None = None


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
class Movement(ShortRepr):
    """The change in capital between two runs, split by cause."""

    capital_before: float
    capital_after: float
    change: float
    share: float
    #: The five causes, in the order applied, and under a frozen model a recalibration. They add up to
    #: `change`.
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
    #: Where a frozen model was taken up, replaced or given up: the earlier and the later model side by side.
    recalibration: tuple[ModelFeature, ...] = ()


def explain_movement(before: Snapshot, after: Snapshot) -> Movement:
    """Split the change in capital between two runs by cause.

    Args:
        before: The earlier run.
        after: The later run.

    Returns:
        The causes, which add up to the change, and the events and cells that changed most.
    """
    return split_movement(before, after, keeps_families=False)


def split_movement(before: Snapshot, after: Snapshot, *, keeps_families: bool) -> Movement:
    """With `keeps_families`, as in runs of format 1, a flip of family counts as a change of model."""
    cells_matter = any(side.settings.cell_models == "joint" or side.held for side in (before, after))
    changes = Changes(before.book, after.book, cells_matter=cells_matter)
    first, last = _capital(before), _capital(after)
    families = describe_families(before.model), describe_families(after.model)
    changed_settings = _changed_settings(before, after)
    steps = changes.steps(has_same_threshold=all(each.name not in _THRESHOLDS for each in changed_settings))
    compared: tuple[ModelFeature, ...] = ()
    if held := after.held or before.held:
        amounts, compared = _under_frozen_model(
            held, before, after, steps, has_new_settings=_bear_on_frozen(changed_settings)
        )
        is_data, notes = False, list[Note]()
    else:
        amounts, is_data, notes = _under_refits(before, after, changes, steps, keeps_families=keeps_families)

    events, previous = changes.largest_events(), None
    is_data = is_data and not (keeps_families or before.held or after.held)
    if is_data and changes.are_related and events and abs(last - first) > _NOTABLE * first > 0:
        events = with_effects(events, _modelling(after), after.book.sample(), last)
        notes.append(_events_note(events, first, last))
    if families[0] != families[1] and not (before.held or after.held):
        previous, note = _under_previous_family(before.model, after, last, families, is_data=is_data)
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
            if cause != "recalibration" or before.held or after.held
        ),
        family_before=families[0],
        family_after=families[1],
        capital_under_previous_family=previous,
        changed_settings=changed_settings,
        is_matched_by_id=changes.is_matched_by_id,
        events=events,
        cells=changes.largest_cells(before.cell_capital, after.cell_capital),
        notes=(*_comparability_notes(before.book, after.book, changes), *notes),
        recalibration=compared,
    )


def _under_refits(
    before: Snapshot,
    after: Snapshot,
    changes: Changes,
    steps: dict[Cause, LossSample],
    *,
    keeps_families: bool,
) -> tuple[dict[Cause, float], bool, list[Note]]:
    """The change from each cause, whether the losses alone explain it, and the notes."""
    first, last, changed_settings = _capital(before), _capital(after), _changed_settings(before, after)
    families = describe_families(before.model), describe_families(after.model)
    figures, notes = _figures(before, after, list(steps.values()), keeps_families=keeps_families)
    amounts = differences(list(steps), figures, first) if steps else {}

    remainder = last - first - math.fsum(amounts.values())
    is_numerical = families[0] == families[1] and abs(remainder) <= NUMERICAL * max(first, last)
    is_data = bool(amounts) and is_numerical and not changed_settings
    if not (keeps_families or changed_settings or is_data):
        # The models are explained, so what remains comes from the cells' models or from a simulation.
        is_data = agree(figures[-1] if steps else _modelling(before).capital, _modelling(after).capital)
        is_data = is_data and (bool(steps) or changes.has_moved_cells)
    taker: Cause = "model_or_settings"
    if is_data:
        taker = max(amounts, key=lambda cause: abs(amounts[cause]), default="revised_events")
    amounts[taker] = last - first - math.fsum(amount for cause, amount in amounts.items() if cause != taker)
    return amounts, is_data, notes


def _under_frozen_model(
    held: HeldModel,
    before: Snapshot,
    after: Snapshot,
    steps: dict[Cause, LossSample],
    *,
    has_new_settings: bool,
) -> tuple[dict[Cause, float], tuple[ModelFeature, ...]]:
    """The losses change under a frozen model, the later run's if it has one. The rest is recalibration."""
    first, last, level = _capital(before), _capital(after), after.settings.level
    is_comparable = before.book.currency == after.book.currency
    try:
        models = [held.at(before.book.sample(), before.book.as_of)] if is_comparable else []
        models += [held.at(sample, after.book.as_of) for sample in steps.values() if models]
    except InputError:  # The frozen model cannot describe one side's losses.
        models = []
    if not models:
        return {"recalibration": last - first}, compare_models(before.model, after.model, level)
    figures = [quantile(model, level) for model in models]
    amounts = differences(
        list(steps), figures, last * figures[0] / figures[-1] if after.held and figures[-1] else first
    )
    pair = (before.model, models[0]) if after.held else (models[-1], after.model)
    is_same = agree(*(quantile(model, level) for model in pair))
    data: Cause = max(amounts, key=lambda cause: abs(amounts[cause]), default="revised_events")
    taker: Cause = ("model_or_settings" if has_new_settings else data) if is_same else "recalibration"
    if not is_same and has_new_settings:
        amounts["recalibration"] = quantile(pair[1], level) - quantile(pair[0], level)
        taker = "model_or_settings"
    amounts[taker] = last - first - math.fsum(amount for cause, amount in amounts.items() if cause != taker)
    return amounts, () if is_same else compare_models(*pair, level)


def _bear_on_frozen(changed: tuple[SettingChange, ...]) -> bool:
    """The settings of the fit reach only the fresh fit beside a frozen model."""
    return any(not each.name.startswith(("severity.", "frequency.", "period")) for each in changed)


def describe_families(model: Model) -> str:
    """The structure of a model without its parameters."""

    def name(stated: Mapping[str, Any]) -> str:
        if stated["family"] == "mixture":
            return f"mixture of {' and '.join(sorted(map(name, stated['components'])))}"
        if stated["family"] == "spliced":
            return f"{name(stated['body'])} body and {name(stated['tail'])} tail"
        words = ["shifted"] * ("location" in stated and stated["family"] in SHIFTABLE) + stated[
            "family"
        ].split("_")
        return " ".join(word.title() if word in _SURNAMES else word for word in words)

    severity = "blend" if method_of(model.severity) == "blend" else name(as_fitted(model.severity).to_dict())
    return f"{severity}, with {name(model.frequency.to_dict())} counts"


def _capital(side: Snapshot) -> float:
    return quantile(side.model, side.settings.level) if side.capital is None else side.capital


def _modelling(side: Snapshot) -> Modelling:
    return Modelling(side.model, side.settings, side.settings.level, side.settings.seed)


def _figures(
    before: Snapshot, after: Snapshot, steps: list[LossSample], *, keeps_families: bool
) -> tuple[list[float], list[Note]]:
    """The capital of the earlier losses, and after each step."""
    if not steps:
        return [], []
    earlier, samples = _modelling(before), [before.book.sample(), *steps]
    if (
        not keeps_families
        and method_of(before.model.severity) == "blend"
        and (found := with_model_chosen(earlier, samples))
    ):
        return found, []
    figures, notes = with_families_kept(earlier, samples)
    # The cascade is slow, so it is run again only where the earlier families do not reach the later model.
    if keeps_families or (not notes and agree(figures[-1], _modelling(after).capital)):
        return figures, notes
    found = with_model_chosen(earlier, samples)
    if found and (_changed_settings(before, after) or agree(found[-1], _modelling(after).capital)):
        return found, []
    return figures, notes


def _events_note(events: tuple[EventChange, ...], first: float, last: float) -> Note:
    def named(event: EventChange) -> str:
        before, after = stated(event.amount_before), stated(event.amount_after)
        what = {"new_events": f"new at {after}", "revised_events": f"revised from {before} to {after}"}
        effect = "" if event.effect is None else f", alone {percent(event.effect / first, signed=True)}"
        place = f"{event.file}, row {event.row}"
        title = f"{event.event_id} ({place})" if event.event_id else place
        return f"{title}, {what.get(event.cause, f'out of the window at {before}')}{effect}"

    weighed = sorted(events[:3], key=lambda event: -abs(event.effect or 0))
    text = (
        f"No setting changed, so the move of {percent(last / first - 1, signed=True)} in the capital from "
        "the bank's own losses comes from those losses. The events that changed most: "
        f"{'; '.join(map(named, weighed))}."
    )
    return Note("moved_by_events", text, "warning" if abs(last - first) > _LARGE * first else "info")


def _under_previous_family(
    like: Model, after: Snapshot, capital: float, families: tuple[str, str], *, is_data: bool
) -> tuple[float | None, Note]:
    text = f"The model changed from {families[0]}, to {families[1]}. "
    try:
        previous = quantile(refit(like, after.book.sample(), after.settings), after.settings.level)
    except (FitError, ModelError) as error:
        return None, Note("family_changed", f"{text}The earlier one does not fit the later losses. {error}")
    own = quantile(after.model, after.settings.level)
    previous *= capital / own if own else 1.0
    text += f"Under the earlier one, the later losses would need {money(previous)} and not {money(capital)}"
    text += (
        ". No setting changed: the changes to the losses tipped the choice."
        if is_data
        else ": that difference is a choice of model, not a change in risk."
    )
    return previous, Note(
        "family_changed", text, "warning" if abs(previous - capital) > 0.01 * capital else "info"
    )


def _changed_settings(before: Snapshot, after: Snapshot) -> tuple[SettingChange, ...]:
    """Of those that bear on the capital once the losses are read."""

    def flat(side: Snapshot) -> dict[str, Any]:
        settings = side.settings
        names = {*FitSettings.model_fields, "threshold", "thresholds", "engine"}
        if before.book.has_own_thresholds or after.book.has_own_thresholds:
            names.add("differing_thresholds")
        if settings.engine == "monte-carlo" or settings.capital.figure == "diversified":
            names |= {"simulations", "sampling", "seed"}
        stated = settings.model_dump(mode="json", include=names)
        stated["confidence"] = settings.level
        # What experts state for a cell is a step of its own, after the capital from internal data.
        stated["cells"] = [{name: row[name] for name in _CELL_PINS} for row in stated["cells"]]
        stated["cells"] = stated["cells"] if settings.cell_models == "separate" else []
        priors = stated["severity"].pop("blend")
        if method_of(side.model.severity) == "blend":
            stated["severity.blend"] = priors
            stated["severity"] = {name: stated["severity"][name] for name in ("method", *Pins.model_fields)}
        elif settings.severity.is_pinned:
            del stated["severity"]["method"]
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
    lowest = before.collection_threshold, after.collection_threshold
    if (before.has_own_thresholds or after.has_own_thresholds) and not math.isclose(*lowest, rel_tol=0.1):
        text = (
            f"The earlier capital covers losses of {stated(lowest[0])} or more, and the later one those of "
            f"{stated(lowest[1])} or more. Part of the move is the losses between the two."
        )
        notes.append(Note("lowest_threshold_moved", text))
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
