"""What experts state about single cells, and the cells' pinned models, in place of what was fitted."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from opcap.aggregate.model import Model
from opcap.aggregate.streams import stand_in
from opcap.capital.year import PartLoss, Year, cell_of, mixed
from opcap.core.errors import InputError, ModelError
from opcap.core.formatting import number, percent, stated
from opcap.core.notes import Note
from opcap.core.sample import Cell, LossSample
from opcap.core.scope import Scope
from opcap.extracts.settings import ExtractSettings
from opcap.fitting.settings import CellPins, FitSettings
from opcap.forward.agreement import LossAgreement, agreement
from opcap.forward.labels import named_scope
from opcap.frequency.poisson import Poisson
from opcap.severity.base import Severity
from opcap.severity.families.generalized_pareto import GeneralizedPareto
from opcap.severity.registry import severity_from_dict
from opcap.severity.spliced import Spliced
from opcap.severity.truncated import truncate

#: The losses contradict a statement when a test of it has a p-value below this.
CONTRADICTED = 0.005
#: A stated tail shape holds from the amount that this many of the window's losses exceed, or from the median.
_TAIL_LOSSES = 10
_PINS = ("family", "stage", "threshold", "location", "frequency")


@dataclass(frozen=True, eq=False)
class Judgement:
    """One row of `[[cells]]`, ready to be applied to any year of losses."""

    pins: CellPins
    scope: Scope
    #: The cell's own fit under its pins, if it has both.
    pinned: Model | None
    #: The collection threshold, and whether the model also holds the losses below it.
    threshold: float
    is_ground_up: bool
    #: The length of the window.
    years: float

    def applied(self, year: Year) -> Year:
        pins, scope = self.pins, self.scope
        if not year.parts_in(scope):
            year = year.with_stream(Poisson(pins.rate or 0.0), scope, mixed(year.parts))
        rate = self._recorded_rate(year) if pins.rate is None else pins.rate
        if self.pinned and pins.is_pinned:
            year = year.with_severity(scope, self.pinned.severity)
        if pins.severity is not None:
            year = year.with_severity(scope, self._stated_severity(year.maximum_loss))
        if pins.tail_shape is not None:
            year = year.with_severity(scope, self._with_tail_shape(year, pins.tail_shape, rate))
        if pins.maximum_loss is not None:
            year = self._with_maximum(year, pins.maximum_loss)
        # Whatever the severity now is, the cell keeps its number of recorded losses.
        if not math.isclose(factor := rate / (self._recorded_rate(year) or math.inf), 1, rel_tol=1e-9):
            year = year.multiplied(lambda part: (factor if scope.covers(part) else 1.0, 1.0))
        if self.pinned and pins.frequency and (count := self.pinned.frequency).yearly_mean and rate:
            total = sum(part.rate for part in year.parts_in(scope))
            year = year.with_own_count(scope, count.scaled(total / count.yearly_mean))
        return year

    def _recorded_rate(self, year: Year) -> float:
        return year.rate_above(self.scope, math.nextafter(self.threshold, 0) if self.is_ground_up else 0.0)

    def _stated_severity(self, maximum_loss: float | None) -> Severity:
        """The model holds the recorded losses only, so the stated law is conditioned on the threshold."""
        law = severity_from_dict(self.pins.severity or {})
        try:
            return truncate(law, 0.0 if self.is_ground_up else self.threshold, maximum_loss or math.inf)
        except ModelError as error:
            raise InputError(
                f"The severity stated for {self.pins.title} gives no loss between the collection threshold "
                f"of {stated(self.threshold)} and maximum_loss. Check its unit."
            ) from error

    def _with_tail_shape(self, year: Year, shape: float, rate: float) -> Severity:
        """A generalized Pareto tail that starts with the fitted slope, so the density has no jump."""
        parts = year.parts_in(self.scope)
        body, total = mixed(parts), sum(part.rate for part in parts)
        recorded = self._recorded_rate(year) / total if total else 1.0
        share = recorded * min(_TAIL_LOSSES / max(rate * self.years, 1), 0.5)
        lower, start, higher = body.isf(share * np.exp([0.5, 0.0, -0.5])).tolist()
        tail = GeneralizedPareto(shape, start * max(math.log(higher / lower), 0.05), start)
        return Spliced(start, share, body, truncate(tail, upper=year.maximum_loss or math.inf))

    def _with_maximum(self, year: Year, maximum: float) -> Year:
        try:
            year = year.with_severity(self.scope, truncate(mixed(year.parts_in(self.scope)), upper=maximum))
        except ModelError as error:
            raise InputError(
                f"The maximum_loss of {self.pins.title}, {stated(maximum)}, is below every loss of its "
                "model. Check its unit."
            ) from error

        def bounded(part: PartLoss) -> PartLoss:
            return replace(part, maximum_loss=maximum) if self.scope.covers(part.scope) else part

        return year.with_parts(bounded)


@dataclass(frozen=True)
class JudgementEffect:
    business_line: str
    event_type: str
    #: The row's settings, by name.
    statements: dict[str, Any]
    reason: str | None
    #: The change in the capital if this were the only judgement.
    capital_change: float
    #: The cell's own losses against its model under the judgement.
    agreement: LossAgreement
    is_contradicted: bool


def read_judgements(
    settings: FitSettings,
    labels: ExtractSettings,
    parts: Collection[Scope],
    separate: Mapping[Cell, Model],
    sample: LossSample,
    years: float,
) -> tuple[list[Judgement], list[Note]]:
    """Where the cells are fitted separately, a pin concerns that fit alone, and a note says so."""
    found, notes, cells = list[Judgement](), [], sorted({cell_of(part) for part in parts})
    for pins in settings.cells:
        cell = next((cell for cell in cells if pins.names(cell)), None)
        pinned = separate.get(cell) if cell and settings.cell_models == "joint" else None
        if not (pins.judged or pinned):
            continue
        place = f"The settings' row of cells for {pins.title}"
        scope = (
            Scope(*cell)
            if cell
            else named_scope((pins.business_line, pins.event_type, None), parts, labels, place)
        )
        if cell is None and scope.width > 1 and cell_of(scope) not in cells:
            raise InputError(f"{place} must name one business line and one event type.")
        if any(cell_of(each.scope) == cell_of(scope) for each in found):
            raise InputError(f"{place} names a cell that an earlier row does too. Merge the two.")
        if cell_of(scope) not in cells and not pins.rate:
            text = (
                f"{pins.title} has no losses and no stated rate, so its judgement changes nothing. State a "
                "rate."
            )
            notes.append(Note("judgement_unused", text, "major"))
            continue
        if cell_of(scope) not in cells and pins.severity is None:
            text = f"{pins.title} has no losses and no stated severity, so it borrows the whole bank's."
            notes.append(Note("judgement_borrows_severity", text))
        found.append(Judgement(pins, scope, pinned, sample.collection_threshold, settings.ground_up, years))
    return found, notes


def judgement_effect(judgement: Judgement, year: Year, losses: LossSample, change: float) -> JudgementEffect:
    """`year` is the one under this judgement, and `losses` are the cell's."""
    pins = judgement.pins
    found = agreement(stand_in(year.within(judgement.scope).models()), losses)
    sizes = (found.sizes_p, found.largest_p) if pins.judged != ["rate"] or pins.is_pinned else ()
    p_values = (*sizes, found.number_p if pins.rate is not None else None)
    is_contradicted = any(p is not None and p < CONTRADICTED for p in p_values)
    statements = pins.model_dump(mode="json", include={*pins.judged, *_PINS}, exclude_none=True)
    return JudgementEffect(*cell_of(judgement.scope), statements, pins.reason, change, found, is_contradicted)


def judgement_notes(judgement: Judgement, effect: JudgementEffect) -> Iterator[Note]:
    pins, found, reasons = judgement.pins, effect.agreement, []
    if pins.rate is not None and found.number_p < CONTRADICTED:
        reasons.append(
            f"it expects {number(found.expected_events)} losses in the window, and there were "
            f"{found.events:,}"
        )
    if found.sizes_p is not None and found.sizes_p < CONTRADICTED:
        reasons.append("the sizes of the losses do not follow it")
    if found.largest_p is not None and found.largest_p < CONTRADICTED:
        chance = "next to no" if found.largest_p else "no"
        reasons.append(
            f"it gives {chance} chance to a loss of {stated(found.largest_loss or 0)}, which has happened"
        )
    if effect.is_contradicted and pins.judged:
        text = (
            f"The losses contradict the judgement on {pins.title}: {'; '.join(reasons)}. It is used all the "
            "same."
        )
        yield Note("judgement_contradicted", text, "major")
    if pins.severity is not None and not judgement.is_ground_up:
        below = float(severity_from_dict(pins.severity).cdf(math.nextafter(judgement.threshold, 0)))
        text = (
            f"The severity stated for {pins.title} has {percent(below)} of its losses under the collection "
            f"threshold of {stated(judgement.threshold)}. The cell's rate counts those above it, and only "
            "they are used."
        )
        yield from [Note("judgement_above_threshold", text, "info")] if below > 0.01 else []
