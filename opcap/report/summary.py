"""A run document's headline figures and models in a few words, for the terminal and Prefect's UI."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self

from opcap.core.formatting import last_place, level, money, percent, rounded, rounded_like
from opcap.core.wording import counted


@dataclass(frozen=True)
class Headline:
    """A completed run's main amounts in words. The capital less the expected loss is the unexpected loss.

    The report, the terminal, the UI and a notebook all take them from here, so that they agree to the digit.
    """

    #: The figure of record, and its name: "Capital at risk" or "Unexpected loss".
    capital: str
    title: str
    capital_at_risk: str
    #: The capital that the interval surrounds.
    centre: str
    interval: str | None
    #: The capital from internal data alone, where other inputs changed the figure of record.
    internal: str | None
    #: These three are None where the mean loss is infinite.
    expected_loss: str | None
    unexpected_loss: str | None
    expected_shortfall: str | None
    risk_appetite: str
    #: The capital at risk as it is written. Its parts are rounded so as to add up to this.
    total: Decimal

    @classmethod
    def of(cls, document: Mapping[str, Any]) -> Self:
        entity, currency = document["entity"], document["currency"]
        uncertainty, forward = (document["details"].get(key) or {} for key in ("uncertainty", "forward"))
        measure = entity.get("measure_of_record", "capital_at_risk")
        figures = split_capital(entity, measure)
        total = rounded(figures["capital_at_risk"] or 0.0)
        centre, span = uncertainty.get("capital", entity["capital_at_risk"]), None
        if interval := uncertainty.get("interval"):
            low, high = interval["lower"], interval["upper"]
            span = f"{money(low, currency, centre - low)} to {money(high, None, high - centre)}"

        def written(value: float | Decimal | None) -> str:
            return money(value, currency, absent="")

        return cls(
            capital=written(figures[measure]),
            title=measure.replace("_", " ").capitalize(),
            capital_at_risk=written(total),
            centre=written(
                total if math.isclose(centre, entity["capital_at_risk"], rel_tol=1e-3) else centre
            ),
            interval=span,
            internal=written(forward["internal"]["capital_at_risk"]) if forward else None,
            expected_loss=written(figures["expected_loss"]) or None,
            unexpected_loss=written(figures["unexpected_loss"]) or None,
            expected_shortfall=written(entity["expected_shortfall"]) or None,
            risk_appetite=written(entity["risk_appetite"]),
            total=total,
        )


def split_capital(
    measures: Mapping[str, Any], lead: str = "capital_at_risk", digits: int = 3
) -> dict[str, Decimal | None]:
    """The capital, the expected loss and the unexpected loss, rounded to one place so that they add up.

    The place is that of the last of `digits` in the measure `lead`, or the next if the expected loss would
    all but vanish there.
    """
    first, mean = rounded(measures[lead], digits), measures["expected_loss"]
    if mean is None:
        return {"capital_at_risk": first, "expected_loss": None, "unexpected_loss": None}
    if 0 < mean < 3 * last_place(first):
        first = rounded(measures[lead], digits + 1)
    expected = rounded_like(mean, first)
    capital = first if lead == "capital_at_risk" else first + expected
    return {"capital_at_risk": capital, "expected_loss": expected, "unexpected_loss": capital - expected}


def measure_rows(document: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The measures, the interval, the change and the regulatory figures, each with its title."""
    entity, details, headline = document["entity"], document["details"], Headline.of(document)
    no_mean = "none: the mean loss is infinite"
    rows = [
        (f"Capital at risk ({level(entity['confidence'])})", headline.capital_at_risk),
        (f"Risk appetite ({level(details['settings']['appetite_level'])})", headline.risk_appetite),
        ("Expected loss", headline.expected_loss or no_mean),
        ("Unexpected loss", headline.unexpected_loss or no_mean),
        ("Expected shortfall", headline.expected_shortfall or no_mean),
    ]
    beside = [("From internal data alone", headline.internal)] if headline.internal else []
    if frozen := entity.get("frozen"):
        refit = money(entity["refit"]["capital_at_risk"], document["currency"])
        beside += [("Model frozen from run", frozen["run_id"]), ("Capital by a fresh fit", refit)]
    if headline.interval:
        interval = details["uncertainty"]["interval"]
        title = f"{level(interval['confidence'])} interval"
        # Before format 3, the interval was that of one model of the internal losses.
        of = "" if headline.centre == headline.capital_at_risk else f" around {headline.centre}"
        beside.insert(0, (title + of, headline.interval))
    rows[1:1] = beside
    if entity.get("measure_of_record") == "unexpected_loss":
        if headline.interval and not of:
            low, high = (max(interval[end] - entity["expected_loss"], 0) for end in ("lower", "upper"))
            rows.insert(
                0,
                (
                    f"Its {title}",
                    f"{money(low, document['currency'], digits=2)} to {money(high, None, digits=2)}",
                ),
            )
        rows.insert(0, ("Figure of record: the unexpected loss", headline.capital))
    if movement := details["movement"]:
        rows.append(
            (f"Change since run {details['previous_run_id']}", percent(movement["share"], signed=True))
        )
    compared = details["regulatory"]["comparison"] if details["regulatory"] else []
    return rows + [
        (each["name"], money(each["capital"], document["currency"]))
        for each in compared
        if each["name"] != "Economic capital"
    ]


def model_rows(document: Mapping[str, Any]) -> list[tuple[str, str]]:
    entity = document["entity"]
    rows = [(part.title(), model_text(entity[part])) for part in ("severity", "frequency")]
    if other := entity.get("challenger"):
        capital = money(other["capital_at_risk"], document["currency"])
        rows.append(("Challenger", f"{capital} by the {other['method']}"))
    return rows


def summary_rows(document: Mapping[str, Any]) -> list[tuple[str, str]]:
    """What was modelled, the figures and the models."""
    window = document["data"]["window"]
    losses = f"{counted(window['events'], 'event')} from {window['start']} to {window['end']}"
    return [("Losses", losses), *measure_rows(document), *model_rows(document)]


def model_text(model: Mapping[str, Any]) -> str:
    """As in "lognormal(mu 6.07, sigma 1)"."""
    if model["family"] == "blend":
        return f"blend of {counted(len(model['members']), 'member')}"
    if model["family"] in ("reweighted", "mapped"):
        return model_text(model["base"]) + (f" × {model['slopes'][0]:.4g}" if "slopes" in model else "")
    parts = []
    for name, value in model.items():
        if isinstance(value, dict):
            parts.append(f"{name} {model_text(value)}")
        elif name == "components":
            parts += [
                f"{weight:.0%} {model_text(each)}"
                for weight, each in zip(model["weights"], value, strict=True)
            ]
        elif isinstance(value, list) and name != "weights":
            parts.append(f"{len(value):,} {name}")
        elif isinstance(value, int | float):
            parts.append(f"{name.replace('_', ' ')} {value:{',.0f' if 1e4 <= abs(value) < 1e15 else '.4g'}}")
    return f"{model['family'].replace('_', ' ')}({', '.join(parts)})"
