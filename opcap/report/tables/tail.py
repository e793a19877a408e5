"""The tables of the extreme-value study."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from opcap.core.formatting import count, fixed, half_width, level, number, p_value, short
from opcap.report.chart import Json
from opcap.report.tables import Column, Table
from opcap.report.tables.losses import summary_tables

_figure = partial(number, digits=4)
_shape = partial(fixed, decimals=3)
_INTERVALS = "Under a figure is its 95% interval, where there is one (k: thousand, m: million, bn: billion)."


def all_tables(study: Json) -> list[Table]:
    """Those that have a row, in the report's order."""
    found = [methods(study), single_loss(study), *letter_values(study), *process(study), *maxima(study)]
    return [table for table in found if table.rows]


def methods(study: Json) -> Table:
    """Every method at several levels. A document of an earlier release has the capital's level alone."""
    yearly = study["capital_by_method"]
    largest = [
        each | {"title": f"Block maxima, {each['title']}", "reason": "One loss, not a yearly total."}
        for each in study["largest_single_loss"]
    ]
    rows = [
        each | {"quantiles": each.get("quantiles") or [{"level": study["level"], "value": each["value"]}]}
        for each in (*yearly, *largest)
    ]
    columns = [
        Column(
            "Method", "title", remark=lambda row: f"{row['note'] or ''} {row.get('reason') or ''}".strip()
        ),
        *_estimates(rows, "quantiles", has_intervals=False),
        Column(f"Ratio to FFT at {level(study['level'])}", "ratio", fixed),
    ]
    return Table(
        "The yearly loss by every method", columns, rows, "A dash marks a level that a method lacks."
    )


def single_loss(study: Json) -> Table:
    rows = [fit | {"title": f"{fit['title']} ({fit['estimator']})"} for fit in study["fits"]]
    if hill := study["hill"]:
        note = f"From the {hill['k']:,} largest losses, above {number(hill['threshold'])}, as MLE-W chose."
        rows.append(hill | {"title": "Hill and Weissman", "note": note})
    if fit := study.get("g_and_h"):
        rows.append(fit | {"title": "g-and-h", "note": f"From all the losses, with {fit['skewness']} g."})
    if observed := study.get("empirical_quantiles"):
        rows.append({"title": "Empirical", "note": "The observed losses.", "quantiles": observed})
    columns = [
        Column("Estimator", "title", remark="note"),
        Column("Shape ξ", "shape", _shape, _span("shape_interval", fixed)),
        Column("Its error", "shape_error", _shape),
        Column("Scale", "scale", _figure, _span("scale_interval", short)),
        Column("Error", "scale_error", number),
        *_estimates(rows, "quantiles"),
    ]
    caption = f"{_INTERVALS} A dash marks a level under the threshold, or beyond the observed losses."
    return Table("Quantiles of one loss", columns, rows, caption)


def letter_values(study: Json) -> Iterator[Table]:
    if not (fit := study.get("g_and_h")):
        return
    law = fit["law"]
    columns = [
        Column("Letter", "letter"),
        Column("Depth", "depth", lambda depth: f"{depth:,.10g}"),
        Column("Lower", "lower", _figure),
        Column("Upper", "upper", _figure),
        Column("Lower half-spread", lambda row: law["a"] - row["lower"], _figure),
        Column("Upper half-spread", lambda row: row["upper"] - law["a"], _figure),
        Column("z", "z", _shape),
        Column("g", "g", _shape),
        Column("ln corrected spread", "log_spread", _shape),
    ]
    rows = [each | {"letter": _letter(each["depth"], study["losses"])} for each in fit["letters"]]
    skewness = _shape(law["g"]) + (f" {law['g2']:+.4f} z²".replace("-", "−") if law.get("g2") else "")
    fitted = f"a = {_figure(law['a'])} (the median), b = {_figure(law['b'])}, g = {skewness}"
    yield Table(f"Letter values, which give {fitted} and h = {_shape(law['h'])}", columns, rows)


def _letter(depth: float, losses: int) -> str:
    """Tukey's names: F for the fourths, E for the eighths, and so on backward through the alphabet."""
    halvings, reached = -1, (losses + 1) / 2
    while reached > depth:
        halvings, reached = halvings + 1, (reached // 1 + 1) / 2
    return chr(ord("A") + (ord("F") - ord("A") - halvings) % 26)


def process(study: Json) -> Iterator[Table]:
    if not (own := study["point_process"]):
        return

    def expected(heading: str, key: str) -> Column:
        return Column(
            heading, lambda row: (row["provision"] or {}).get(key), partial(number, absent="infinite")
        )

    rows = [
        fit["point_process"] | {"title": fit["title"]} for fit in study["fits"] if fit.get("point_process")
    ] or [own | {"title": study["fits"][0]["title"]}]
    if twice := own["with_threshold_counted_twice"]:
        note = (
            "Some published work takes (β + ξu)/(1 − ξ) as the excess. This row is only to compare with it."
        )
        rows.append(own | {"title": "Threshold counted twice", "provision": twice, "note": note})
    columns = [
        Column("Estimator", "title", remark="note"),
        Column("Location μ", "mu", number),
        Column("Scale σ", "sigma", number),
        Column("Shape ξ", "shape", _shape),
        expected("Expected excess", "expected_excess"),
        expected("Yearly provision", "yearly_provision"),
        expected(f"Capital for {own['horizon_years']:g} years", "horizon_capital"),
    ]
    yield Table(
        f"The point process, with {number(own['exceedances_per_year'])} exceedances a year", columns, rows
    )
    columns = [
        Column("Excess", "excess", remark="note"),
        Column("Count", lambda row: row["model"] and row["model"]["frequency"]["family"].replace("_", " ")),
        Column("Mean", "expected_loss", number),
        Column(level(study["level"]), "capital", _figure),
        Column("Unexpected loss", "unexpected_loss", _figure),
    ]
    caption = "A dash marks a mean that is infinite or could not be computed."
    yield Table("Yearly total of the exceedances alone", columns, study["exceedance_losses"], caption)


def maxima(study: Json) -> Iterator[Table]:
    if observed := study.get("observed_maxima"):
        columns = [
            Column("Block", "period"),
            Column("Date", "date"),
            Column("Largest loss", "amount", _figure),
        ]
        yield Table(f"The maxima by {observed['block']}", columns, observed["maxima"], shown=6)
        summary = observed["summary"] | {"label": f"By {observed['block']}"}
        yield from summary_tables("The maxima", "Maxima", [summary], is_explained=True)
    if not (fitted := study["block_maxima"]):
        return

    def verdict(fit: Json) -> str:
        return "" if not fit["quantiles"] else "Rejected" if fit["is_rejected"] else "Passed"

    columns = [
        Column("Law", "title", remark="note"),
        Column("Location", "location", _figure),
        Column("Scale", "scale", _figure),
        Column("Shape", "shape", _shape),
        Column("AIC", "aic", partial(fixed, decimals=1)),
        Column("KS p", "ks_p", p_value),
        Column("AD p", "ad_p", p_value),
        Column("Verdict at 1%", verdict),
    ]
    blocks = f"each {fitted['block']} ({fitted['blocks']} blocks, {fitted['empty_blocks']} empty)"
    yield Table(f"Largest loss of {blocks}", columns, fitted["fits"], "The p-values are bootstrapped.")
    laws, law = [fit for fit in fitted["fits"] if fit["quantiles"]], Column("Law", "title")
    returns = _estimates(laws, "return_levels", "years", lambda years: f"Once in {count(years)} years")
    columns = [law, *_estimates(laws, "quantiles"), *returns]
    yield Table("Quantiles of one maximum, and return levels", columns, laws, _INTERVALS)
    laws = [fit for fit in laws if fit.get("unexpected_losses")]
    columns = [
        law,
        Column("Mean", "mean", partial(_figure, absent="infinite")),
        *_estimates(laws, "unexpected_losses", heading=lambda at: f"Unexpected at {level(at)}"),
    ]
    yield Table("Mean of one maximum", columns, laws, "The unexpected loss is the quantile less the mean.")


def _estimates(
    rows: Sequence[Json],
    key: str,
    by: str = "level",
    heading: Callable[[float], str] = level,
    *,
    has_intervals: bool = True,
) -> list[Column]:
    """A column for each level that some row's list under `key` has an estimate at."""

    def column(at: float) -> Column:
        def estimate(row: Json) -> Json:
            return next((each for each in row.get(key, ()) if each[by] == at), {})

        def interval(row: Json) -> str | None:
            value, lower, upper = (estimate(row).get(name) for name in ("value", "lower", "upper"))
            if (error := half_width(value, lower, upper)) is None or value is None or upper is None:
                return None
            return f"{short(lower, 3, error)} to {short(upper, 3, upper - value)}"

        return Column(
            heading(at), lambda row: estimate(row).get("value"), _figure, interval if has_intervals else None
        )

    return [column(at) for at in sorted({each[by] for row in rows for each in row.get(key, ())})]


def _span(key: str, write: Callable[[float], str]) -> Callable[[Json], str]:
    return lambda row: " to ".join(map(write, row.get(key) or ()))
