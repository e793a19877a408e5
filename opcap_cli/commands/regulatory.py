"""`opcap regulatory`: the Basel formulas, with a run's losses and economic capital if one is named."""

from collections.abc import Iterator
from dataclasses import replace

from opcap.core.errors import InputError
from opcap.core.formatting import exact, number
from opcap.core.notes import Note
from opcap.regulatory.basel3 import Basel3
from opcap.regulatory.capital import RegulatoryCapital, regulatory_capital
from opcap.regulatory.inputs import RegulatoryInputs, read_inputs
from opcap_cli.context import Context
from opcap_cli.regulatory_settings import archived_book, settings_for_run
from opcap_cli.text import bullets, table


def main(context: Context) -> int:
    settings = context.settings
    inputs = read_inputs(settings)
    book, cells, total_assets, options, notes = (
        None,
        [],
        settings.total_assets,
        settings.regulatory,
        list[Note](),
    )
    if context.args.run:
        from warehouse.archive import Archive

        run = Archive(context.home).completed(context.args.run)
        book, notes = archived_book(run)
        cells, total_assets = run.document["cells"], total_assets or run.settings.total_assets
        if not inputs.sources and (archived := run.inputs.get(RegulatoryInputs)):
            inputs, options = archived, settings_for_run(context, run)
    if not inputs.sources:
        raise InputError(
            "There are no figures to work from. Give --income or --indicator; `opcap init` writes templates."
        )
    result = regulatory_capital(
        inputs,
        options,
        book=book,
        line_capital=[(cell["business_line"], cell["capital_at_risk"]) for cell in cells],
        total_assets=total_assets,
    )
    result = replace(result, notes=(*notes, *result.notes)) if result.basel3 else result
    warnings = [note.text for note in result.notes if note.level != "info"]
    context.emit({**vars(result), "warnings": warnings}, _lines(result, warnings))
    return 0


def _lines(result: RegulatoryCapital, warnings: list[str]) -> Iterator[str]:
    first = result.comparison[0]
    shown = (True, True, first.ratio_to_economic is not None, first.share_of_assets is not None)
    rows = [("Approach", "Capital", "Of economic", "Of assets")] + [
        (
            one.name,
            exact(one.capital),
            f"{one.ratio_to_economic or 0:.0%}",
            f"{one.share_of_assets or 0:.2%}",
        )
        for one in result.comparison
    ]
    header, *body = ([cell for cell, is_shown in zip(row, shown, strict=True) if is_shown] for row in rows)
    yield f"Regulatory capital{f' in {result.currency}' if result.currency else ''}"
    yield from table(header, body)
    if result.basel3:
        yield from _basel3_lines(result.basel3)
    if scorecard := result.scorecard:
        yield from ("", f"Scorecard, on the {scorecard.basis} capital")
        yield from table(
            ("Business line", "Score", "Factor", "Unscaled", "Scaled"),
            [
                (
                    line.business_line,
                    number(line.score, 3),
                    f"{line.factor:.3f}",
                    exact(line.unscaled),
                    exact(line.scaled),
                )
                for line in scorecard.lines
            ],
        )
    yield from bullets("Warnings", warnings)
    yield from bullets("Notes", (note.text for note in result.notes if note.level == "info"))


def _basel3_lines(third: Basel3) -> Iterator[str]:
    figures = {
        "Interest and dividend component": third.interest_component,
        "Services component": third.services_component,
        "Financial component": third.financial_component,
        "Business indicator (BI)": third.bi,
        "Business indicator component (BIC)": third.bic,
        "Loss component (LC)": third.lc,
        "Capital": third.capital,
        "Risk-weighted assets": third.risk_weighted_assets,
    }
    yield from ("", f"Basel III, on {third.years[0]} to {third.years[-1]}")
    yield from table(None, [(name, exact(value)) for name, value in figures.items()])
    yield f"  Internal loss multiplier (ILM): {number(third.ilm, 7)}. {third.ilm_reason}"
    if losses := third.losses:
        yield f"  {losses.events:,} events from {losses.threshold:,.0f} up, {losses.start} to {losses.end}."
