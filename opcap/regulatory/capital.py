"""Every regulatory figure that the inputs allow, beside the economic capital."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from opcap.capital.validation import REASONABLE_SHARE_OF_ASSETS
from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.core.section import Section, argument_or_setting, group_of
from opcap.losses.book import Book
from opcap.regulatory import basel2
from opcap.regulatory.basel2 import InternalMeasurement, internal_measurement
from opcap.regulatory.basel3 import (
    BUCKETS,
    Basel3,
    LossHistory,
    basel3,
    history_by_first_dates,
    ledger_history,
    thresholds_rate,
)
from opcap.regulatory.exclusion_effects import exclusion_effects, exclusion_notes
from opcap.regulatory.inputs import RegulatoryInputs
from opcap.regulatory.loss_years import HISTORY_YEARS, LossYears, ledger_of
from opcap.regulatory.scorecard import Scorecard, apply_scorecard
from opcap.regulatory.settings import RegulatorySettings


@dataclass(frozen=True)
class ComparedCapital:
    """One line of the comparison."""

    name: str
    capital: float
    #: None without an economic capital, or without total assets.
    ratio_to_economic: float | None
    share_of_assets: float | None


@dataclass(frozen=True)
class RegulatoryCapital(ShortRepr):
    """The capital by each Basel formula. A figure is None where its file, or its column, was not given."""

    basic_indicator: float | None
    standardised: float | None
    alternative_standardised: float | None
    basel3: Basel3 | None
    internal_measurement: InternalMeasurement | None
    scorecard: Scorecard | None
    #: All of the above and the economic capital, ready to show as one table.
    comparison: tuple[ComparedCapital, ...]
    currency: str | None
    income_years: tuple[int, ...]
    notes: tuple[Note, ...]


def regulatory_capital(
    inputs: RegulatoryInputs,
    settings: Section,
    *,
    book: Book | None = None,
    line_capital: Iterable[tuple[str, float]] = (),
    total_assets: float | None = None,
) -> RegulatoryCapital:
    """Work out every Basel formula that the inputs allow.

    Args:
        inputs: The figures that `read_inputs` gives.
        settings: The whole `Settings`, or only its `regulatory` group.
        book: The losses, for Basel III's loss component.
        line_capital: Each cell's business line and economic capital, to compare with and for the scorecard.
        total_assets: To give each figure as a share of them; by default the setting of that name.

    Returns:
        The figures. One whose file was not given is None.

    Raises:
        InputError: The files and the losses are in different currencies, or a scorecard has nothing to scale.
    """
    total_assets = argument_or_setting(total_assets, settings, "total_assets", None)
    settings = group_of(settings, RegulatorySettings)
    notes, currency = list(inputs.notes), check_currency(inputs, settings, book)
    economic: dict[str, float] = defaultdict(float)
    for line, capital in line_capital:
        economic[line] += capital

    income, offset = inputs.income, settings.offset_negative_lines
    has_lines = bool(income) and income[0].business_line is not None
    basic = basel2.basic_indicator(income) if income else None
    if basic == 0:
        text = (
            "Gross income is positive in none of the three years, so the supervisor sets the basic "
            "indicator capital."
        )
        notes.append(Note("no_positive_income", text))
    standardised = basel2.standardised(income, offset=offset) if has_lines else None
    alternative = None
    if any(row.loans is not None for row in income):
        alternative = basel2.alternative_standardised(
            income,
            offset=offset,
            pool_banking=settings.pool_banking_lines,
            pool_others=settings.pool_other_lines,
        )
    third = _basel3(inputs, settings, book, currency, notes) if inputs.indicator else None
    internal = internal_measurement(inputs.exposures) if inputs.exposures else None

    scorecard = None
    if inputs.scorecard and economic:
        scorecard = apply_scorecard(inputs.scorecard, economic, "economic", settings, notes)
    elif inputs.scorecard and has_lines:
        by_line = basel2.standardised_by_line(income, offset=offset)
        scorecard = apply_scorecard(inputs.scorecard, by_line, "standardised", settings, notes)
    elif inputs.scorecard:
        raise InputError(
            "The scorecard has no capital to scale. Give --run, or --income with business lines."
        )

    figures = {
        "Basic indicator": basic,
        "Standardised": standardised,
        "Alternative standardised": alternative,
        "Basel III" if settings.regime == "basel" else "Basel III (EU CRR3)": third.capital
        if third
        else None,
        "Internal measurement": internal.capital if internal else None,
    }
    if scorecard:
        figures[f"{scorecard.basis.capitalize()} capital, scaled by the scorecard"] = scorecard.scaled
    comparison = _comparison(figures, sum(economic.values()) if economic else None, total_assets, notes)
    years = tuple(sorted({row.year for row in income}))
    return RegulatoryCapital(
        basic,
        standardised,
        alternative,
        third,
        internal,
        scorecard,
        comparison,
        currency,
        years,
        tuple(notes),
    )


def check_currency(inputs: RegulatoryInputs, settings: RegulatorySettings, book: Book | None) -> str | None:
    """The one currency of the files and the losses. A run checks it before it fits anything."""
    of_losses = book.currency if book else None
    if inputs.currency and of_losses and inputs.currency != of_losses:
        raise InputError(
            f"The currency of the regulatory figures is {inputs.currency}, but that of the losses is "
            f"{of_losses}. State both in one."
        )
    if inputs.indicator:
        thresholds_rate(inputs.currency or of_losses, settings)
    return inputs.currency or of_losses


def _basel3(
    inputs: RegulatoryInputs,
    settings: RegulatorySettings,
    book: Book | None,
    currency: str | None,
    notes: list[Note],
) -> Basel3:
    per_euro = thresholds_rate(currency, settings)
    if currency is None and settings.per_euro is None:
        text = (
            "No currency is stated, so Basel III's thresholds were applied as if the figures were in euros."
        )
        notes.append(Note("euros_assumed", text))
    losses = (
        _losses(book, settings, settings.loss_threshold * per_euro, notes)
        if book and len(book.events)
        else None
    )
    result = basel3(inputs.indicator, settings, losses, per_euro)
    uses_losses = settings.regime == "basel" and settings.ilm == "losses"
    if losses is None and uses_losses and result.bi > BUCKETS[1][0] * per_euro:
        text = (
            "Basel III's multiplier was left at 1 for want of losses. Give --run to take them from the "
            "archive."
        )
        notes.append(Note("no_loss_history", text))
    if losses and abs(losses.end.year - result.years[-1]) > 1:
        text = f"The business indicator ends in {result.years[-1]}, but the losses end on {losses.end}."
        notes.append(Note("years_differ", text))
    if result.bi < 1e6 * per_euro:
        text = (
            f"The business indicator is only {result.bi:,.0f}. If the file is in millions, set "
            "regulatory.unit."
        )
        notes.append(Note("indicator_small", text))
    return result


def _losses(book: Book, settings: RegulatorySettings, threshold: float, notes: list[Note]) -> LossHistory:
    if ledger_of(book).settings.posting_dates == "first":
        return history_by_first_dates(book, threshold)
    years = LossYears.of(book, settings, book.as_of)
    notes += years.notes(threshold) + exclusion_notes(exclusion_effects(book, years, threshold))
    if book.start < years.start and years.length < HISTORY_YEARS:
        text = (
            f"The loss component takes the losses as observed from {years.start}, and not from the start of "
            "the model's window. If they were collected earlier and there were none, set "
            "regulatory.observed_from."
        )
        notes.append(Note("observed_from_assumed", text))
    return ledger_history(years, threshold)


def _comparison(
    figures: dict[str, float | None], economic: float | None, total_assets: float | None, notes: list[Note]
) -> tuple[ComparedCapital, ...]:
    comparison = tuple(
        ComparedCapital(
            name,
            capital,
            capital / economic if economic else None,
            capital / total_assets if total_assets else None,
        )
        for name, capital in {"Economic capital": economic, **figures}.items()
        if capital is not None
    )
    large = [
        one.name
        for one in comparison
        if not one.name.startswith("Economic") and (one.share_of_assets or 0) > REASONABLE_SHARE_OF_ASSETS
    ]
    if large:
        text = (
            f"Above {REASONABLE_SHARE_OF_ASSETS:.0%} of total assets, which is unreasonable: "
            f"{', '.join(large)}. Check that the files and total_assets are in the same unit."
        )
        notes.append(Note("regulatory_above_assets", text))
    return comparison
