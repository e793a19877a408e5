"""The figures that the regulatory formulas need, read and checked."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path

from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.core.section import Section, group_of
from opcap.extracts.sheets import Layout, Row, Sheet, read_sheet
from opcap.extracts.taxonomy import Kind, basel_name, label_key, label_map
from opcap.losses.settings import LossSettings
from opcap.regulatory.basel2 import BETAS, LOAN_LINES, CellExposure, LineIncome
from opcap.regulatory.basel3 import IndicatorYear, thresholds_rate
from opcap.regulatory.scorecard import Answer
from opcap.regulatory.settings import RegulatorySettings
from opcap.tables.currencies import SHARED_SIGNS
from opcap.tables.record import Recorded
from opcap.tables.source import SourceFile
from opcap.tables.words import quoted

_LAYOUT = Layout("opcap.regulatory", texts=("year", "business_line", "event_type"), most_rows=20_000)
INDICATOR_ITEMS = tuple(item.name for item in fields(IndicatorYear) if item.name != "year")


@dataclass(frozen=True)
class RegulatoryInputs(Recorded, ShortRepr):
    """The content of the regulatory files.

    Amounts are in single units, and incomes and indicators are those of the three years that count.
    """

    sources: tuple[SourceFile, ...] = ()
    currency: str | None = None
    income: tuple[LineIncome, ...] = ()
    indicator: tuple[IndicatorYear, ...] = ()
    exposures: tuple[CellExposure, ...] = ()
    scorecard: tuple[Answer, ...] = ()
    notes: tuple[Note, ...] = ()


def read_inputs(settings: Section, losses: LossSettings | None = None) -> RegulatoryInputs:
    """Read the files of income, business indicator, exposures and scores that the settings name.

    Args:
        settings: The whole `Settings`, or only its `regulatory` group.
        losses: Gives the currency, the maps of labels and the decimal mark; by default the whole `settings`
            do.

    Returns:
        The figures of the three years that count, in single units.

    Raises:
        InputError: A file cannot be read, lacks a column or a year, or holds a figure that cannot be right.
    """
    losses = losses or (settings if isinstance(settings, LossSettings) else LossSettings())
    settings = group_of(settings, RegulatorySettings)
    reader = _Reader(settings, losses)
    income = reader.income(settings.income) if settings.income else ()
    indicator = reader.indicator(settings.indicator) if settings.indicator else ()
    exposures = reader.exposures(settings.exposures) if settings.exposures else ()
    scorecard = reader.scorecard(settings.scorecard) if settings.scorecard else ()
    currency = reader.currency()
    if indicator:
        thresholds_rate(currency, settings)  # Refuse now, not after the model has been fitted.
    sources = tuple(sheet.source for sheet in reader.sheets)
    return RegulatoryInputs(sources, currency, income, indicator, exposures, scorecard, tuple(reader.notes))


class _Reader:
    def __init__(self, settings: RegulatorySettings, losses: LossSettings) -> None:
        self.settings, self.losses = settings, losses
        self.sheets: list[Sheet] = []
        self.notes: list[Note] = []

    def income(self, path: Path) -> tuple[LineIncome, ...]:
        rows = self._last_three_years(self._rows(path, ("year", "gross_income"), ("business_line", "loans")))
        _refuse_repeats(rows)
        has_loans, unit = any("loans" in row.numbers for row in rows), self.settings.unit
        years, income = {row.year for row in rows}, []
        for row in rows:
            line = self._label(row, "business_line") if "business_line" in row.texts else None
            if line is not None and line not in BETAS:
                raise InputError(
                    f'{row.place}: "{row.texts["business_line"]}" is not one of Basel\'s eight business '
                    "lines, so it has no beta. Rename it, or map it under [business_lines] in the settings."
                )
            own = label_key(row.texts.get("business_line", ""))
            if lacking := years - {
                one.year for one in rows if label_key(one.texts.get("business_line", "")) == own
            }:
                raise InputError(
                    f'{row.place}: "{row.texts["business_line"]}" has no row for {min(lacking)}. Add it, '
                    "with 0 if the line had no income."
                )
            loans = _within(row, "loans", 0) * unit if has_loans and line in LOAN_LINES else None
            income.append(LineIncome(row.year, line, row.number("gross_income") * unit, loans))
        return tuple(income)

    def indicator(self, path: Path) -> tuple[IndicatorYear, ...]:
        rows = self._last_three_years(self._rows(path, ("year", *INDICATOR_ITEMS)))
        _refuse_repeats(rows)
        expenses = [item for item in INDICATOR_ITEMS if item.endswith("expense")]
        negated = [item for item in expenses if all(row.number(item) <= 0 for row in rows)]
        if shown := [item for item in negated if any(row.number(item) for row in rows)]:
            text = (
                f"{path.name}: {quoted(shown)} is negative in every year, and was taken as a positive "
                "expense."
            )
            self.notes.append(Note("expenses_negative", text, "info"))
        for row in rows:
            _within(row, "interest_earning_assets", 0)
        scale = {
            item: -self.settings.unit if item in negated else self.settings.unit for item in INDICATOR_ITEMS
        }
        return tuple(
            IndicatorYear(row.year, **{item: row.number(item) * scale[item] for item in scale})
            for row in rows
        )

    def exposures(self, path: Path) -> tuple[CellExposure, ...]:
        needed = ("business_line", "event_type", "exposure", "event_probability", "loss_given_event", "gamma")
        rows = self._rows(path, needed, ("risk_profile_index",))
        _refuse_repeats(rows)
        return tuple(
            CellExposure(
                self._label(row, "business_line"),
                self._label(row, "event_type"),
                _within(row, "exposure", 0) * self.settings.unit,
                _within(row, "event_probability", 0, 1),
                _within(row, "loss_given_event", 0),
                _within(row, "gamma", 0),
                _within(row, "risk_profile_index", 0) if "risk_profile_index" in row.numbers else 1.0,
            )
            for row in rows
        )

    def scorecard(self, path: Path) -> tuple[Answer, ...]:
        lowest, highest = sorted((self.settings.worst_score, self.settings.best_score))
        remedy = " If the scale is another, set regulatory.worst_score and regulatory.best_score."
        rows = self._rows(path, ("score",), ("business_line", "weight"))
        is_weighted = any("weight" in row.numbers for row in rows)
        return tuple(
            Answer(
                self._label(row, "business_line") if row.texts.get("business_line") else "",
                _within(row, "score", lowest, highest, remedy),
                _within(row, "weight", 0) if is_weighted else 1.0,
            )
            for row in rows
        )

    def currency(self) -> str | None:
        stated = self.losses.currency
        marks = {mark: sheet.source.name for sheet in self.sheets for mark in sorted(sheet.currencies)}
        named = {
            (stated if stated in SHARED_SIGNS[mark] else SHARED_SIGNS[mark][0])
            if mark in SHARED_SIGNS
            else mark: file
            for mark, file in marks.items()
        }
        if stated:
            named.setdefault(stated, "the currency setting")
        if len(named) > 1:
            places = ", ".join(f"{code} in {file}" for code, file in named.items())
            raise InputError(f"The regulatory figures mix currencies: {places}. State them all in one.")
        return next(iter(named), None)

    def _rows(self, path: Path, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> list[Row]:
        sheet = read_sheet(path, _LAYOUT, required, optional, self.losses)
        if sheet.is_scaled and self.settings.unit == 1:
            raise InputError(
                f"{sheet.source.name} seems to be in thousands or millions. Say what one unit is worth with "
                "regulatory.unit, such as 1000000."
            )
        self.sheets.append(sheet)
        self.notes += sheet.notes
        return sheet.rows

    def _last_three_years(self, rows: list[Row]) -> list[Row]:
        years = {row.year for row in rows}
        last = self.settings.year or max(years)
        if missing := [year for year in range(last - 2, last + 1) if year not in years]:
            raise InputError(
                f"{self.sheets[-1].source.name} has no figures for the year "
                f"{' or '.join(map(str, missing))}. The formulas need each of the three years {last - 2} to "
                f"{last}."
            )
        return sorted((row for row in rows if last - 2 <= row.year <= last), key=lambda row: row.year)

    def _label(self, row: Row, kind: Kind) -> str:
        if not (label := row.texts[kind]):
            raise InputError(f"{row.place}: {kind} is blank. Fill it in.")
        mapped = label_map(getattr(self.losses, f"{kind}s"), kind)
        return mapped.get(label_key(label)) or basel_name(label, kind) or label


def _within(row: Row, name: str, lowest: float, highest: float = float("inf"), remedy: str = "") -> float:
    if not lowest <= (value := row.number(name)) <= highest:
        allowed = f"at least {lowest:g}" if highest == float("inf") else f"from {lowest:g} to {highest:g}"
        raise InputError(f"{row.place}: {name} is {value:g}, and must be {allowed}.{remedy}")
    return value


def _refuse_repeats(rows: Iterable[Row]) -> None:
    seen = set()
    for row in rows:
        key = tuple(row.year if name == "year" else label_key(text) for name, text in row.texts.items())
        if key in seen:
            raise InputError(
                f"{row.place} repeats {quoted(row.texts.values())} from an earlier row. Keep one."
            )
        seen.add(key)
