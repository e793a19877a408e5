"""`opcap returns`: a run's supervisory tables as a workbook, or the postings behind one cell."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from opcap.assessment.finished import FinishedRun
from opcap.core.errors import InputError
from opcap.core.formatting import count, exact, fixed
from opcap.core.notes import Note
from opcap.core.wording import counted
from opcap.losses.book import Book
from opcap.prices.rate_reading import read_rates
from opcap.prices.rates import ExchangeRates
from opcap.regulatory.inputs import RegulatoryInputs, read_inputs
from opcap.regulatory.layout import templates
from opcap.regulatory.returns import TITLES, Filing, Returns
from opcap.regulatory.settings import RegulatorySettings
from opcap.report.spreadsheets import write_csv, write_forms, write_workbook
from opcap_cli.context import Context
from opcap_cli.regulatory_settings import archived_book, settings_for_run
from opcap_cli.text import bullets, table
from warehouse.archive import Archive

_SHOWN = 30


def main(context: Context) -> int:
    args = context.args
    run = Archive(context.home).completed(args.run)
    settings, book, notes = settings_for_run(context, run), *archived_book(run)
    currency, rates = context.settings.currency if args.currency else book.currency, None
    if currency != book.currency:
        rates = _rates(context, run, book)
        settings = settings.model_copy(update={"per_euro": _stated_per_euro(context)})
    indicator = _indicator(context, run, settings, currency if rates else None)
    filing = Filing(book, indicator, settings, args.half_year, args.entity, currency, rates)
    if args.trace:
        return _trace(context, filing)
    returns = filing.returns()
    read = [note for note in run.inputs.extract.notes if note.level != "info"]
    returns = replace(returns, notes=(*notes, *returns.notes, *read))
    name = "-".join(
        filter(
            None,
            (
                run.run_id,
                "returns",
                returns.half_year,
                _plain(returns.legal_entity),
                currency if rates else None,
            ),
        )
    )
    path: Path = (args.out or context.home.root / "exports" / f"{name}.xlsx").absolute()
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"The returns are a workbook, so {path.name} must end in .xlsx. --json prints them.")
    write_forms(templates(returns, f"opcap run {run.run_id}"), path)
    warnings = [note.text for note in returns.notes if note.level != "info"]
    document = {"run_id": run.run_id, **vars(returns), "warnings": warnings, "file": path}
    context.emit(document, [*_lines(returns), *_remarks(returns.notes), "", f"Workbook: {path}"])
    return 0


def _rates(context: Context, run: FinishedRun, book: Book) -> ExchangeRates | None:
    if not context.args.fx:
        return run.inputs.get(ExchangeRates)
    needed = (*run.inputs.extract.currencies, *filter(None, [book.currency]))
    return read_rates(context.args.fx, context.settings, needed)


def _stated_per_euro(context: Context) -> float | None:
    """The run's rate and that in opcap.toml are of the run's currency, so only --set can give another's."""
    is_set = any(one.partition("=")[0].strip() == "regulatory.per_euro" for one in context.args.set or ())
    return context.settings.regulatory.per_euro if is_set else None


def _indicator(
    context: Context, run: FinishedRun, settings: RegulatorySettings, other_currency: str | None
) -> RegulatoryInputs:
    """The file on the command line; else the run's own, or the settings'.

    Those two are the whole bank's, in the run's currency, so they serve no legal entity or other currency.
    """
    archived = run.inputs.get(RegulatoryInputs)
    if getattr(context.args, "regulatory.indicator") is None:
        if context.args.entity or other_currency:
            return RegulatoryInputs()
        if archived and archived.indicator:
            return archived
    only = dict.fromkeys(("income", "exposures", "scorecard")) | {
        "indicator": context.settings.regulatory.indicator
    }
    losses = run.settings.model_copy(update={"currency": other_currency or run.settings.currency})
    return read_inputs(settings.model_copy(update=only), losses)


def _plain(name: str | None) -> str:
    return "-".join("".join(letter if letter.isalnum() else " " for letter in name or "").split())[:40]


def _trace(context: Context, filing: Filing) -> int:
    cell, path = context.args.trace, context.args.out
    postings = filing.trace(cell)
    total = round(float(postings["amount"].sum()), 2)
    if path and path.suffix.lower() == ".xlsx":
        write_workbook({"postings": postings}, path)
    elif path:
        write_csv(postings, path)
    postings = postings.assign(date=postings["date"].dt.date).astype(object).where(postings.notna(), None)
    largest = postings.sort_values("amount", key=lambda amounts: -amounts.abs(), kind="stable").head(_SHOWN)
    rows = [
        (one.file, one.row, one.event_id or "", one.date, one.kind, fixed(one.amount))
        for one in largest.itertuples()
    ]
    lines = [f"{cell}: {counted(len(postings), 'posting')}, which add up to {fixed(total)}"]
    lines += table(("File", "Row", "Event", "Date", "Kind", "Amount"), rows) if rows else []
    if len(postings) > _SHOWN and not path:
        lines.append(f"These are the {_SHOWN} largest. --out FILE.csv or --json gives them all.")
    listed = postings.to_dict("records") if context.args.json else None
    context.emit({"cell": cell, "total": total, "postings": listed}, lines)
    return 0


def _lines(returns: Returns) -> Iterator[str]:
    whose = f" of {returns.legal_entity}" if returns.legal_entity else ""
    yield f"Returns{whose} as of {returns.as_of}{f', in {returns.currency}' if returns.currency else ''}"
    if one := returns.or1:
        yield from ("", f"OR1, events from {exact(one.thresholds[0])} up")
        rows = zip(one.years, *(one.rows[row] for row in "1235"), strict=True)
        yield from table(
            ("Year", "Net losses", "Events", "Excluded", "After exclusions"),
            [
                (year, exact(net), count(events), exact(out), exact(left))
                for year, net, events, out, left in rows
            ],
        )
        yield f"  Loss component: {exact(returns.loss_component)}"
    if three := returns.or3:
        yield from (
            "",
            f"OR3: capital {exact(three.rows['3'])}, risk-weighted assets {exact(three.rows['4'])}",
        )
    if (first := returns.c17_01) and (second := returns.c17_02):
        events, gross = (first.rows[row]["0080"] for row in ("0910", "0920"))
        yield from (
            "",
            f"C 17.01, {first.start} to {first.end}: {count(events)} new events, gross loss {exact(gross)}",
        )
        yield f"C 17.02: {counted(len(second.rows), 'large event')}"
    yield from bullets(
        "Exclusions",
        (
            f"{each.event_id} ({each.scope}; {each.reason}; approved by {each.approved_by}): "
            f"{exact(each.loss_component)} off the loss component"
            for each in returns.exclusions
            if each.loss_component is not None
        ),
    )
    yield from bullets("Left out", (f"{TITLES[key]}. {need}" for key, need in returns.left_out.items()))


def _remarks(notes: tuple[Note, ...]) -> Iterator[str]:
    yield from bullets("Warnings", (note.text for note in notes if note.level != "info"))
    yield from bullets("Notes", (note.text for note in notes if note.level == "info"))
