"""The returns laid out like the supervisor's templates: rows of cells, with their row and column codes."""

from dataclasses import astuple, dataclass
from typing import Any

from opcap.core.formatting import exact
from opcap.extracts.taxonomy import basel_names
from opcap.regulatory import corep, pillar3
from opcap.regulatory.returns import TITLES, Returns
from opcap.tables.words import word_lists

Rows = list[list[Any]]


@dataclass(frozen=True)
class Template:
    """One sheet."""

    name: str
    title: str
    headings: Rows
    rows: Rows


def templates(returns: Returns, source: str) -> list[Template]:
    """A cover, each table that could be made, the reconciliation, and any exclusions."""
    sheets = [_cover(returns, source)]
    sheets += [_or1(returns.or1)] if returns.or1 else []
    sheets += [_or2(returns.or2)] if returns.or2 else []
    sheets += [_or3(returns.or3)] if returns.or3 else []
    sheets += [_c17_01(returns.c17_01)] if returns.c17_01 else []
    sheets += [_c17_02(returns.c17_02)] if returns.c17_02 else []
    sheets.append(_reconciliation(returns))
    if returns.exclusions:
        headings = ["Event id", "Reason", "Approved by", "Scope", "Net loss in the ten years"]
        headings += ["Off the loss component", "Off the model's losses"]
        sheets.append(
            Template(
                "Exclusions", "Exclusions", [headings], [list(astuple(one)) for one in returns.exclusions]
            )
        )
    return sheets


def _names(table: str) -> dict[str, str]:
    return word_lists("opcap.regulatory", "layout")[table]


def _cover(returns: Returns, source: str) -> Template:
    rows: Rows = [
        ["Status", "A working paper to prepare the returns from. It is not an XBRL filing."],
        ["Source", source],
        ["Pillar 3 as of", returns.as_of.isoformat()],
        ["COREP half-year", returns.half_year],
        ["Legal entity", returns.legal_entity or "All"],
        ["Currency", f"{returns.currency or 'Not stated'}, in single units"],
        ["Tracing", "`opcap returns RUN --trace TABLE:ROW:COLUMN` lists the postings behind a cell."],
        *([f"{TITLES[key]} is left out", need] for key, need in returns.left_out.items()),
        *(["Note" if note.level == "info" else "Warning", note.text] for note in returns.notes),
    ]
    return Template("About", "Operational risk returns", [], rows)


def _or1(table: pillar3.OR1) -> Template:
    names, rows, last = _names("or1"), list[list[Any]](), table.years[-1]
    unobserved = [None] * (10 - len(table.years))
    for place, (code, figures) in enumerate(table.rows.items()):
        if place % 5 == 0:
            rows.append([None, f"Events of {exact(table.thresholds[place // 5])} or more"])
        rows.append([code, names[str(place % 5 + 1)], *reversed(figures), *unobserved, table.means[code]])
    for code, answer in table.answers.items():
        rows.append([code, names[code], ("Yes" if answer else "No") if isinstance(answer, bool) else answer])
    headings: Rows = [
        [None, None, *"abcdefghijk"],
        [None, None, "T", *(f"T-{back}" for back in range(1, 10)), "Mean"],
        ["Row", None, *(str(last - back) for back in range(10)), f"{table.years_observed:.3g} years"],
    ]
    return Template("OR1", f"OR1: historical losses, {table.start} to {table.end}", headings, rows)


def _or2(table: pillar3.OR2) -> Template:
    rows = []
    for code, name in _names("or2").items():
        if code in table.rows:
            figures = table.rows[code]
            cells = (
                [*reversed(figures), sum(figures) / len(figures)] if isinstance(figures, list) else [figures]
            )
            rows.append([code, name, *cells])
    years = [str(year) for year in reversed(table.years)]
    headings: Rows = [[None, None, *"abcd"], [None, None, "T", "T-1", "T-2", "Mean"], ["Row", None, *years]]
    return Template("OR2", "OR2: the business indicator and its components", headings, rows)


def _or3(table: pillar3.OR3) -> Template:
    rows = [[code, _names("or3")[code], figure] for code, figure in table.rows.items()]
    return Template("OR3", "OR3: minimum required operational risk capital", [["Row", None, "a"]], rows)


def _c17_01(table: corep.C1701) -> Template:
    columns, lines = [*corep.TYPE_COLUMNS, "0090", "0100"], [*corep.LINES, "All business lines"]
    rows = [
        [code, lines[int(code[1])], _names("c17_01")[code[2:]], *map(cells.get, columns)]
        for code, cells in table.rows.items()
    ]
    names = [*basel_names("event_type"), "All event types", "Lowest threshold", "Highest threshold"]
    title = f"C 17.01: losses and recoveries by business line and event type, {table.start} to {table.end}"
    return Template("C 17.01", title, [[None, None, None, *names], ["Row", None, None, *columns]], rows)


def _c17_02(table: corep.C1702) -> Template:
    lines = {f"{80 + 10 * place:04}": line for place, line in enumerate(corep.LINES)}
    names = dict(sorted((_names("c17_02") | lines).items()))
    rows = [[row[code] for code in names] for row in table.rows]
    title = f"C 17.02: large loss events, {table.start} to {table.end}"
    return Template("C 17.02", title, [list(names.values()), list(names)], rows)


def _reconciliation(returns: Returns) -> Template:
    rows: Rows = []
    bridges = {
        "Modelled losses": returns.reconciliation.to_model,
        "OR1, total of row 5": returns.reconciliation.to_or1,
    }
    for result, bridge in bridges.items():
        if bridge:
            rows += [
                ["Gross losses of all rows", bridge.start],
                *([step.name, step.amount] for step in bridge.steps),
            ]
            rows += [["Unexplained", bridge.difference], [result, bridge.end], []]
    return Template("Reconciliation", "From the extract to the model and to OR1", [], rows[:-1])
