"""The losses by quarter, by year and in total under each path, with the supervisory floors beside them."""

import datetime as dt
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from opcap.capital.year import cell_of
from opcap.core.errors import InputError
from opcap.core.jsonable import to_jsonable
from opcap.core.notes import Note
from opcap.core.sample import DAYS_PER_YEAR
from opcap.core.scope import Scope
from opcap.core.wording import listed
from opcap.forward.projection.drivers import DriverModel, calendar_quarter
from opcap.forward.projection.files import BASELINE, Drivers, Plan, Shock
from opcap.forward.projection.settings import ProjectionSettings
from opcap.forward.projection.spans import LossFigures, Selection, Span, SpanCalculator, span_of
from opcap.losses.book import Book

#: The lower edge of a fan chart.
_FAN_LEVEL = 0.1
FLOORS_CAVEAT = (
    "The floors are our reading of the European Banking Authority's stress test, which we have not checked "
    "against its text. Every number in them is a setting under [projection]."
)


@dataclass(frozen=True)
class ProjectedQuarter(LossFigures):
    """The losses of one quarter. `end` is its last day."""

    end: dt.date = dt.date.min
    #: What the drivers multiply the rate of losses by.
    driver_multiplier: float = 1.0

    def to_dict(self) -> dict[str, Any]:
        own = {"end": self.end, "driver_multiplier": self.driver_multiplier}
        return to_jsonable(own) | super().to_dict()


@dataclass(frozen=True)
class ProjectedLosses:
    """The losses of a year of the projection, or of a line or a legal entity over all of it."""

    name: str
    total: LossFigures
    conduct: LossFigures
    other: LossFigures


@dataclass(frozen=True)
class SupervisoryFloor:
    """A path's conduct or other losses before insurance, against a multiple of their past mean."""

    losses: str
    yearly_mean: float
    multiplier: float
    floor: float
    level: float
    projected: float
    #: The larger of the two, and whether that is the floor.
    floored: float
    is_binding: bool


@dataclass(frozen=True)
class ProjectedPath:
    name: str
    quarters: tuple[ProjectedQuarter, ...]
    #: Four quarters at a time, named by their last day. The last may be shorter.
    years: tuple[ProjectedLosses, ...]
    total: LossFigures
    conduct: LossFigures
    other: LossFigures
    business_lines: tuple[ProjectedLosses, ...]
    legal_entities: tuple[ProjectedLosses, ...]
    floors: tuple[SupervisoryFloor, ...]


def quarter_ends(as_of: dt.date, quarters: int) -> list[dt.date]:
    """Every three months from the as-of date, which need not end a calendar quarter."""
    start = pd.Timestamp(as_of) + pd.Timedelta(days=1)
    return [(start + pd.DateOffset(months=3 * at)).date() - dt.timedelta(1) for at in range(1, quarters + 1)]


def unreached_notes(parts: Sequence[Scope], scope: Scope, subject: str) -> Iterator[Note]:
    """A scenario for a wider scope cannot be divided, so a narrower row leaves it out."""
    if wider := {part.title: None for part in parts if scope.overlaps(part) and not scope.covers(part)}:
        text = (
            f"{subject} leaves out the losses modelled for {listed(wider)}, which reach beyond {scope.title}."
        )
        yield Note("wider_losses_left_out", text, "info")


class Projector:
    """Projects the model's losses along the paths of a plan and of drivers."""

    def __init__(
        self, calculator: SpanCalculator, book: Book, conduct: Sequence[str], settings: ProjectionSettings
    ) -> None:
        """`conduct` holds the event types of conduct losses, as the book spells them."""
        self._calculator, self._conduct, self._settings = calculator, conduct, settings
        self._scopes = [part.scope for part in calculator.year.parts]
        self._ends = quarter_ends(book.as_of, settings.quarters)
        self.levels = sorted({0.5, 0.9, *settings.levels, settings.baseline_level, settings.adverse_level})
        self.history_years, self._past_means = _past_means(book, conduct, settings.floor_years)
        self.notes = [Note("floors_unverified", FLOORS_CAVEAT, "info")]
        if self.history_years < settings.floor_years - 0.01:
            text = (
                f"The floors rest on the window's {self.history_years:.1f} years of losses, and not on "
                f"{settings.floor_years}."
            )
            self.notes.append(Note("floors_short_history", text))
        if not any(map(self._is_conduct, self._scopes)):
            text = "The model has no conduct losses. The setting projection.conduct names their event types."
            self.notes.append(Note("no_conduct_losses", text, "info"))

    def paths(
        self, plan: Plan | None, drivers: Drivers | None, model: DriverModel | None
    ) -> tuple[ProjectedPath, ...]:
        """The baseline first. A path that the two files spell alike, but for capitals, is one path."""
        shocks = plan.shocks if plan else ()
        futures = {row.path.casefold(): row.path for row in (drivers.rows if drivers else ()) if row.path}
        names = {BASELINE: BASELINE} | {each.path.casefold(): each.path for each in shocks}
        names |= {key: name for key, name in futures.items() if key not in names}
        self._check(shocks)
        found, quarters = [], [calendar_quarter(end) for end in self._ends]
        for key, name in names.items():
            multipliers, future = [1.0] * len(quarters), futures.get(key) or futures.get(BASELINE)
            if model:
                multipliers, notes = model.multipliers(future, quarters)
                self.notes += notes
            if drivers and key not in futures:
                instead = "those of the baseline" if future else "no change in them"
                text = f'{drivers.source.name} has no drivers for the path "{name}", so it assumes {instead}.'
                self.notes.append(Note("path_without_drivers", text, "info"))
            found.append(self._path(name, [each for each in shocks if each.path == name], multipliers))
        return tuple(found)

    def _check(self, shocks: Sequence[Shock]) -> None:
        for shock in shocks:
            if not any(map(shock.scope.covers, self._scopes)):
                raise InputError(
                    f"{shock.place}: there are no losses and no scenarios in {shock.scope.title} to "
                    "multiply. Correct the row, or delete it."
                )
            self.notes += unreached_notes(self._scopes, shock.scope, shock.place)
        if late := [each.place for each in shocks if each.first > len(self._ends)]:
            text = f"These rows start after quarter {len(self._ends)}, and change nothing: {listed(late)}."
            self.notes.append(Note("plan_beyond_horizon", text))

    def _path(self, name: str, shocks: Sequence[Shock], multipliers: Sequence[float]) -> ProjectedPath:
        calculator, ends = self._calculator, self._ends
        factors = [
            calculator.factors(partial(_factors, [each for each in shocks if each.holds_in(at)], multiplier))
            for at, multiplier in enumerate(multipliers, start=1)
        ]
        years = [span_of(factors[at : at + 4]) for at in range(0, len(ends), 4)]
        levels, quarters = sorted({_FAN_LEVEL, *self.levels}), []
        for at, (end, own, multiplier) in enumerate(zip(ends, factors, multipliers, strict=True)):
            figures = calculator.figures([span_of([own])], Scope().covers, levels, years[at // 4])
            quarters.append(ProjectedQuarter(**vars(figures), end=end, driver_multiplier=multiplier))
        whole = self._split(name, years, Scope().covers)
        return ProjectedPath(
            name,
            tuple(quarters),
            tuple(
                self._split(str(ends[: 4 * at + 4][-1]), [year], Scope().covers)
                for at, year in enumerate(years)
            ),
            whole.total,
            whole.conduct,
            whole.other,
            self._by(lambda scope: cell_of(scope).business_line, years),
            self._by(lambda scope: scope.legal_entity, years),
            (self._floor(name, "conduct", whole.conduct), self._floor(name, "other", whole.other)),
        )

    def _by(self, label: Callable[[Scope], str | None], years: Sequence[Span]) -> tuple[ProjectedLosses, ...]:
        def has(name: str, scope: Scope) -> bool:
            return label(scope) == name

        names = sorted(set(filter(None, map(label, self._scopes))))
        return tuple(self._split(name, years, partial(has, name)) for name in names)

    def _split(self, name: str, years: Sequence[Span], is_kept: Selection) -> ProjectedLosses:
        figures = partial(self._calculator.figures, years, levels=self.levels)
        return ProjectedLosses(
            name,
            figures(is_kept),
            figures(lambda scope: is_kept(scope) and self._is_conduct(scope)),
            figures(lambda scope: is_kept(scope) and not self._is_conduct(scope)),
        )

    def _is_conduct(self, scope: Scope) -> bool:
        return scope.event_type in self._conduct

    def _floor(self, path: str, losses: str, figures: LossFigures) -> SupervisoryFloor:
        settings, mean = self._settings, self._past_means[losses]
        multiplier, level = (
            (settings.baseline_floor, settings.baseline_level)
            if path == BASELINE
            else (getattr(settings, f"{losses}_floor"), settings.adverse_level)
        )
        floor = settings.quarters / 4 * mean * multiplier
        projected = (figures.before_insurance or figures).percentiles[level]
        return SupervisoryFloor(
            losses, mean, multiplier, floor, level, projected, max(floor, projected), floor > projected
        )


def _factors(shocks: Sequence[Shock], driver_multiplier: float, scope: Scope) -> tuple[float, float]:
    """Rows that cover one part in one quarter multiply together."""
    own = [each for each in shocks if each.scope.covers(scope)]
    return (
        driver_multiplier * math.prod(each.frequency for each in own),
        math.prod((each.severity for each in own), start=1.0),
    )


def _past_means(book: Book, conduct: Sequence[str], most_years: int) -> tuple[float, dict[str, float]]:
    """The years of the window that count, and the mean yearly conduct and other loss in them."""
    after = pd.Timestamp(book.as_of) + pd.Timedelta(days=1)
    start, years = after - pd.DateOffset(years=most_years), float(most_years)
    if start < pd.Timestamp(book.start):
        start = pd.Timestamp(book.start)
        months = 12 * (after.year - start.year) + after.month - start.month
        years = months / 12 + (after.day - start.day) / DAYS_PER_YEAR
    parts = book.parts[book.parts["is_in_window"] & (book.parts["date"] >= start)]
    is_conduct = parts["event_type"].isin(conduct)
    totals = {"conduct": parts["amount"][is_conduct].sum(), "other": parts["amount"][~is_conduct].sum()}
    return years, {name: float(total) / years for name, total in totals.items()}
