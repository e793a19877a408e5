"""A run document's headline figures and models in a few words, for the terminal and Prefect's UI."""

from collections.abc import Mapping
from typing import Any

from opcap.core.formatting import level, money, percent


def measure_rows(document: Mapping[str, Any]) -> list[tuple[str, str]]:
    entity, details = document["entity"], document["details"]

    def shown(value: float | None) -> str:
        return money(value, document["currency"], absent="none: the mean loss is infinite")

    rows = [
        (f"Capital at risk ({level(entity['confidence'])})", shown(entity["capital_at_risk"])),
        (f"Risk appetite ({level(details['settings']['appetite_level'])})", shown(entity["risk_appetite"])),
        ("Expected loss", shown(entity["expected_loss"])),
        ("Unexpected loss", shown(entity["unexpected_loss"])),
        ("Expected shortfall", shown(entity["expected_shortfall"])),
    ]
    if interval := (details["uncertainty"] or {}).get("interval"):
        of = "" if details["allocation"]["figure"] == "top-down" else " of the top-down figure"
        span = f"{shown(interval['lower'])} to {shown(interval['upper'])}"
        rows.insert(1, (f"{level(interval['confidence'])} interval{of}", span))
    if movement := details["movement"]:
        rows.append(
            (f"Change since run {details['previous_run_id']}", percent(movement["share"], signed=True))
        )
    compared = details["regulatory"]["comparison"] if details["regulatory"] else []
    return rows + [
        (each["name"], shown(each["capital"])) for each in compared if each["name"] != "Economic capital"
    ]


def model_text(model: Mapping[str, Any]) -> str:
    """As in "lognormal(mu 6.07, sigma 1)"."""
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
