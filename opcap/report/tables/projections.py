"""The projections, their floors and drivers, and the reverse stress."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from opcap.core.formatting import count, day, fixed, level, number, p_value, percent, short
from opcap.forward.projection.settings import level_key
from opcap.report.chart import Json
from opcap.report.tables import Column, Table

_KINDS = {"total": "All", "conduct": "Conduct", "other": "Other"}
_APPROXIMATE = "Approximate"


def all_tables(study: Json) -> list[Table]:
    return [*overview(study), *(table for path in study["paths"] for table in of_path(study, path))]


def overview(study: Json) -> list[Table]:
    return [totals(study), floors(study), *drivers(study), *reverse(study)]


def totals(study: Json) -> Table:
    quarters = study["paths"][0]["quarters"]
    title = f"Losses in the {len(quarters)} quarters to {day(quarters[-1]['end'])}"
    caption = "k: thousand, m: million, bn: billion. Means add up, and percentiles do not."
    return _split_table(title, "Path", study["paths"], study, caption)


def of_path(study: Json, path: Json) -> list[Table]:
    name = path["name"]
    driven = [Column("Drivers’ multiplier", "driver_multiplier", fixed)] if study["drivers"] else []
    quarter = Column("Quarter to", lambda row: day(row["end"]), remark=_remark)
    years = [each | {"name": day(each["name"])} for each in path["years"]]
    tables = [
        Table(
            f"{name}: by quarter",
            [quarter, *_figure_columns(study), *driven],
            path["quarters"],
            _approximation(path["quarters"]),
        ),
        _split_table(f"{name}: by year", "Year to", years, study),
    ]
    for key, heading in (("business_lines", "Business line"), ("legal_entities", "Legal entity")):
        if len(path[key]) > 1:
            tables.append(_split_table(f"{name}: by {heading.lower()}", heading, path[key], study))
    return tables


def floors(study: Json) -> Table:
    rows = [each | {"path": path["name"]} for path in study["paths"] for each in path["floors"]]
    columns = [
        Column("Path", "path"),
        Column("Losses", lambda row: _KINDS[row["losses"]]),
        Column("Past yearly mean", "yearly_mean", short),
        Column("Multiplier", "multiplier", fixed),
        Column("Floor", "floor", short),
        Column("Percentile", "level", level),
        Column("Projected", "projected", short),
        Column("The larger", lambda row: "Floor" if row["is_binding"] else "Projection"),
    ]
    caption = (
        f"A floor is the mean loss of the last {study['floor_years']:.3g} years, times the years projected, "
        "times the multiplier. Both sides are before insurance. This is our reading of supervisors’ rules, "
        "not checked against their texts, and every number in it is a setting."
    )
    return Table("Supervisory floors, as we read them", columns, rows, caption)


def drivers(study: Json) -> Iterator[Table]:
    if not (fit := study["drivers"]):
        return
    change = partial(percent, signed=True)
    columns = [
        Column("Driver", "name"),
        Column("Coefficient", "coefficient", partial(fixed, decimals=3)),
        Column("Standard error", "standard_error", partial(fixed, decimals=3)),
        Column("90% from", "low", partial(fixed, decimals=3)),
        Column("90% to", "high", partial(fixed, decimals=3)),
        Column("p-value", "p_value", p_value),
        Column("One SD is", "standard_deviation", number),
        Column("Losses per SD", lambda row: math.expm1(min(row["coefficient"], 100)), change),
        Column("The data show", lambda row: "An effect" if row["has_effect"] else "No effect"),
    ]
    caption = (
        "A coefficient is the change in the logarithm of the number of losses for one standard deviation "
        f"(SD) of the driver. From {fit['quarters']} quarters, with a lag of {fit['lag']}; counts vary "
        f"{number(fit['dispersion'])} times as much as Poisson counts."
    )
    yield Table("Drivers of the number of losses", columns, fit["effects"], caption)
    if test := fit["held_out"]:
        errors = {name: test[f"error_{name}"] for name in ("with_drivers", "without_drivers")}
        columns = [
            Column("Quarter", "quarter"),
            Column("Losses", "events", count),
            Column("With drivers", "with_drivers", partial(fixed, decimals=1)),
            Column("Without", "without_drivers", partial(fixed, decimals=1)),
        ]
        rows = [*test["quarters"], {"quarter": "Root mean square error", "is_chosen": True, **errors}]
        yield Table("Held-out quarters", columns, rows, "Each is forecast from the quarters before these.")


def reverse(study: Json) -> Iterator[Table]:
    if not (found := study["reverse"]):
        return
    times = partial(number, absent="none")
    columns = [
        Column("Part", "name"),
        Column("Share of such a year", "share", percent),
        Column("Amounts times", "severity", times),
        Column("Or number times", "frequency", times),
    ]
    rows = [found | {"name": "The bank", "share": 1.0, "is_chosen": True}, *found["cells"]]
    title = f"Reverse stress: from a capital of {short(found['capital_at_risk'])} to {short(found['amount'])}"
    caption = (
        f"{how_often(found)} Each multiplier alone brings the capital to the amount; “none” means that no "
        "multiplier up to 10,000 does."
    )
    yield Table(title, columns, [*rows, *found["legal_entities"]], caption)


def how_often(found: Json) -> str:
    years = found["once_in_years"]
    often = f"once in {number(years)} years" if years else "less than once in ten million years"
    return f"Without any stress, a year costs more than {short(found['amount'])} {often}."


def _split_table(title: str, heading: str, groups: Sequence[Json], study: Json, caption: str = "") -> Table:
    """A row for all of a group's losses, and one each for conduct and the others if it has both."""
    rows = []
    for group in groups:
        kinds = [key for key in ("conduct", "other") if group[key]["mean"] != 0]
        labels = _KINDS if kinds[1:] else {"total": f"{_KINDS[kinds[0]]} only" if kinds else "None"}
        rows += [group[key] | {"name": group["name"], "losses": label} for key, label in labels.items()]
    columns = [Column(heading, "name"), Column("Losses", "losses", remark=_remark), *_figure_columns(study)]
    return Table(title, columns, rows, f"{caption} {_approximation(rows)}".strip())


def _figure_columns(study: Json) -> list[Column]:
    def before(key: str) -> Callable[[Json], float | None]:
        return lambda row: row["before_insurance"][key]

    def amount(value: float | None) -> str:
        return "infinite" if value is None else short(value)

    names = {"mean": "Mean"} | {level_key(x): "Median" if x == 0.5 else level(x) for x in study["levels"]}
    columns = [Column(heading, key, amount) for key, heading in names.items()]
    if "before_insurance" in study["paths"][0]["total"]:
        columns += [Column(f"{name} before insurance", before(key), amount) for key, name in names.items()]
    return columns


def _remark(row: Json) -> str | None:
    return _APPROXIMATE if row.get("is_approximate") else None


def _approximation(rows: Sequence[Json]) -> str:
    text = (
        f"{_APPROXIMATE}: these losses share a policy’s yearly terms with others, so their percentiles after "
        "insurance spread those terms evenly over the claims."
    )
    return text if any(map(_remark, rows)) else ""
