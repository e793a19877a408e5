"""The scenarios of a workshop's spreadsheet, each turned into the parameters that it implies."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Literal

from scipy import optimize, special

from opcap.core.errors import InputError
from opcap.core.formatting import stated
from opcap.core.notes import Note
from opcap.core.scope import Scope
from opcap.extracts.extract import Extract
from opcap.extracts.settings import ExtractSettings
from opcap.extracts.sheets import Row
from opcap.forward.sheets import figure, read_entries
from opcap.severity.pareto_excess import excess_at
from opcap.tables.record import Recorded
from opcap.tables.source import SourceFile
from opcap.tables.words import fold

Use = Literal["added", "floor", "tail", "prior"]
_USES: dict[str, Use] = {
    **dict.fromkeys(("added", "add", "additional", "adicional", "anadido"), "added"),
    **dict.fromkeys(("floor", "minimum", "suelo", "piso"), "floor"),
    **dict.fromkeys(("tail", "7 20 100", "cola"), "tail"),
    **dict.fromkeys(("prior", "a priori"), "prior"),
}
_FIGURES = ("rate", "typical", "worst", "low", "high", "probability", "amount", "once_in_years")
_SHAPES = (-5.0, 5.0)


@dataclass(frozen=True)
class Point:
    """A single loss of this amount or more, once in so many years."""

    amount: float
    years: float


@dataclass(frozen=True)
class Scenario:
    name: str
    use: Use
    scope: Scope
    #: The file and row, for messages.
    place: str
    #: What the experts stated about amounts, smallest first.
    points: tuple[Point, ...] = ()
    #: `rate`, `mu` and `sigma` if added; `shape` and `scale` for a tail; `alpha` and `beta` for a prior.
    parameters: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Scenarios(Recorded):
    source: SourceFile
    scenarios: tuple[Scenario, ...]
    currencies: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()


def read_scenarios(path: Path, settings: ExtractSettings, extract: Extract | None = None) -> Scenarios:
    """Every scenario of the file. One that cannot be is refused with its row and the remedy."""
    table = read_entries(path, ("name", "use"), _FIGURES, settings, extract)
    named: dict[tuple[str, Use, Scope], list[Row]] = {}
    for row, scope in table.rows:
        if (use := _USES.get(fold(row.texts["use"]))) is None:
            raise InputError(
                f'{row.place}: the use is "{row.texts["use"]}". Give added, floor, tail or prior.'
            )
        if not row.texts["name"]:
            raise InputError(f"{row.place}: the name is blank. Give the scenario one.")
        named.setdefault((row.texts["name"], use, scope), []).append(row)
    scenarios = []
    for (name, use, scope), rows in named.items():
        if use in ("added", "prior") and len(rows) > 1:
            raise InputError(
                f'{rows[1].place} repeats the scenario "{name}". Remove it, or give it its own name.'
            )
        for group in [[row] for row in rows] if use == "floor" else [rows]:
            scenarios.append(Scenario(name, use, scope, group[0].place, *_READERS[use](group)))
    _refuse_rivals(scenarios)
    return Scenarios(table.source, tuple(scenarios), table.currencies, table.notes)


_Stated = tuple[tuple[Point, ...], dict[str, float]]


def _added(rows: list[Row]) -> _Stated:
    [row] = rows
    rate = figure(row, "rate", "an added scenario")
    if "typical" in row.numbers or "worst" in row.numbers or not {"low", "high"} & set(row.numbers):
        _only(row, "a typical and a worst loss", "rate", "typical", "worst", "once_in_years")
        typical, worst, years = (
            figure(row, name, "an added scenario without low and high")
            for name in ("typical", "worst", "once_in_years")
        )
        if worst <= typical:
            raise InputError(
                f"{row.place}: the worst loss, {stated(worst)}, must be above the typical one, "
                f"{stated(typical)}. "
                "Correct or swap them."
            )
        if rate * years <= 2:
            raise InputError(
                f"{row.place}: at a rate of {rate:g} a year the typical loss is itself exceeded once in "
                f"{2 / rate:g} years, so the worst must be rarer than that. Raise once_in_years or the rate."
            )
        sigma = math.log(worst / typical) / -special.ndtri(1 / (rate * years))
        return (Point(worst, years),), {"rate": rate, "mu": math.log(typical), "sigma": float(sigma)}
    _only(row, "a range", "rate", "low", "high", "probability")
    low, high = _range(row, "a range")
    inside = figure(row, "probability", "a range", below=1) if "probability" in row.numbers else 0.9
    sigma = math.log(high / low) / (2 * special.ndtri((1 + inside) / 2))
    parameters = {"rate": rate, "mu": (math.log(low) + math.log(high)) / 2, "sigma": float(sigma)}
    return (Point(high, 2 / (1 - inside) / rate),), parameters


def _floor(rows: list[Row]) -> _Stated:
    return (_point(rows[0], "a floor"),), {}


def _tail(rows: list[Row]) -> _Stated:
    """The generalized Pareto law above the first point that passes through the other two."""
    if len(rows) != 3:
        raise InputError(
            f"{rows[0].place}: a tail is three rows of one name and cell, such as the losses exceeded once "
            "in 7, "
            f'20 and 100 years, and "{rows[0].texts["name"]}" has {len(rows)}.'
        )
    ordered = sorted(((_point(row, "a tail"), row) for row in rows), key=lambda pair: pair[0].years)
    for (lower, _), (point, row) in pairwise(ordered):
        if point.amount <= lower.amount or point.years == lower.years:
            raise InputError(
                f"{row.place}: {stated(point.amount)} once in {point.years:g} years is out of order with "
                f"{stated(lower.amount)} once in {lower.years:g}. The rarer loss must be the larger."
            )
    first, second, third = (point for point, _ in ordered)
    near, far = math.log(second.years / first.years), math.log(third.years / first.years)
    ratio = (third.amount - first.amount) / (second.amount - first.amount)

    def gap(shape: float) -> float:
        return float(excess_at(far, shape, 1.0) / excess_at(near, shape, 1.0)) - ratio

    if not gap(_SHAPES[0]) < 0 < gap(_SHAPES[1]):
        raise InputError(
            f"{rows[0].place}: no tail passes through these three amounts. Check them for zeros."
        )
    shape = optimize.brentq(gap, *_SHAPES, xtol=1e-14)
    scale = (second.amount - first.amount) / float(excess_at(near, shape, 1.0))
    return (first, second, third), {"shape": shape, "scale": scale}


def _prior(rows: list[Row]) -> _Stated:
    """The gamma law with the stated mean that gives the range its probability."""
    [row] = rows
    _only(row, "a prior", "rate", "low", "high", "probability")
    mean, (low, high) = figure(row, "rate", "a prior"), _range(row, "a prior")
    probability = figure(row, "probability", "a prior", below=1)
    if not low < mean < high:
        raise InputError(f"{row.place}: the rate, {mean:g}, must lie between low and high. Correct them.")

    def gap(log_alpha: float) -> float:
        alpha = math.exp(log_alpha)
        return (
            special.gammainc(alpha, alpha * high / mean)
            - special.gammainc(alpha, alpha * low / mean)
            - probability
        )

    if not gap(-12) < 0 < gap(25):
        raise InputError(f"{row.place}: no prior gives that range this probability. Widen the range.")
    alpha = math.exp(optimize.brentq(gap, -12, 25, xtol=1e-13))
    return (), {"alpha": alpha, "beta": mean / alpha}


_READERS: dict[Use, Callable[[list[Row]], _Stated]] = {
    "added": _added,
    "floor": _floor,
    "tail": _tail,
    "prior": _prior,
}


def _point(row: Row, purpose: str) -> Point:
    _only(row, purpose, "amount", "once_in_years")
    return Point(figure(row, "amount", purpose), figure(row, "once_in_years", purpose))


def _range(row: Row, purpose: str) -> tuple[float, float]:
    low, high = figure(row, "low", purpose), figure(row, "high", purpose)
    if high <= low:
        raise InputError(
            f"{row.place}: high, {stated(high)}, must be above low, {stated(low)}. Correct or swap them."
        )
    return low, high


def _only(row: Row, purpose: str, *used: str) -> None:
    """A figure that would be ignored is refused, since whoever wrote it meant it to count."""
    if others := [name for name, value in row.numbers.items() if name not in used and value]:
        raise InputError(
            f"{row.place}: {purpose} takes {', '.join(used)}, and not {others[0]}. Clear it, or change the "
            "use."
        )


def _refuse_rivals(scenarios: list[Scenario]) -> None:
    """Two tails, or two priors, for the same losses would leave the second to replace the first."""
    single = [each for each in scenarios if each.use in ("tail", "prior")]
    for at, later in enumerate(single):
        for earlier in single[:at]:
            if earlier.use == later.use and earlier.scope.overlaps(later.scope):
                raise InputError(
                    f'{later.place}: "{later.name}" and "{earlier.name}" both give a {later.use} for some '
                    "of the "
                    "same losses. Keep one, or give each its own cell."
                )
