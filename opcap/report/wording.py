"""The names that a reader sees for the codes in a document."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from markupsafe import Markup, escape

from opcap.core.formatting import apportioned, number, percent, percents, rounded, short
from opcap.core.wording import counted
from opcap.report.chart import Json

_NAMES = {
    "fft": "FFT",
    "panjer": "Panjer",
    "monte-carlo": "simulation",
    "single-loss": "single-loss approximation",
    "gaussian": "Gaussian copula",
    "student-t": "Student-t copula",
    "independent": "independent cells",
    "poisson": "Poisson",
    "loglogistic": "log-logistic",
    "burr": "Burr",
    "dagum": "Dagum",
    "weibull": "Weibull",
    "pareto": "Pareto",
    "generalized_pareto": "generalized Pareto",
    "inverse_gaussian": "inverse Gaussian",
    "piecewise_pareto": "piecewise Pareto",
    "g_and_h": "g-and-h",
}
_PARAMETER_DIGITS = 5
#: A date, a month, a run's id or a flag, which a browser would break at a hyphen.
_UNBROKEN = re.compile(r"\b\d{4,8}(-\w{2,6}){1,2}\b|(?<!\S)--[a-z-]{1,30}\b")


def name(code: str) -> str:
    return _NAMES.get(code, code.replace("_", " "))


def sentence(text: str) -> str:
    """With a capital first letter, and the others as they are."""
    return text if text.startswith("g-and-h") else text[:1].upper() + text[1:]


def prose(text: object) -> Markup:
    """Text for a page, in which dates stay on one line."""
    return Markup(_UNBROKEN.sub(r'<span class="whole">\g<0></span>', str(escape(text))))


def adding_up(rows: Sequence[Json], key: str) -> list[str]:
    """A column of a table and, last, its sum, written so that they add up."""
    total = rounded(sum(row[key] for row in rows), 4)
    return [number(each) for each in (*apportioned([row[key] for row in rows], total), total)]


def anchor(kind: str, *labels: str) -> str:
    """The id of a cell's, line's, type's or legal entity's part. It is the same in every month's report."""
    digest = hashlib.sha256("\0".join(labels).encode(errors="replace")).hexdigest()
    return f"{kind.split('_')[-1]}-{digest[:8]}"


def candidate_name(candidate: Json) -> str:
    """Splices of the same families differ only by their threshold, and mixtures by their shares."""
    model, text = candidate.get("model") or {}, candidate["name"]
    if model.get("family") == "mixture":
        shares = zip(percents(model["weights"], 0), model["components"], strict=True)
        text = " + ".join(f"{share} {name(component['family'])}" for share, component in shares)
    return sentence(text) + (f" above {short(candidate['threshold'])}" if candidate["threshold"] else "")


def member_names(candidates: Sequence[Json]) -> list[str]:
    """Their names, with a number after any that would otherwise be the same as an earlier one."""
    seen: Counter[str] = Counter()
    names = []
    for text in map(candidate_name, candidates):
        seen[text] += 1
        names.append(text if seen[text] == 1 else f"{text} (no. {seen[text]})")
    return names


def model_parts(model: Json, role: str = "") -> Iterator[tuple[str, str]]:
    """A model's parts, each with its parameters in one line."""
    if model["family"] == "blend":
        yield sentence(f"{role}blend"), counted(len(model["members"]), "member")
        return
    if model["family"] in ("reweighted", "mapped"):
        how = (
            "weighted by the share of each size"
            if model["family"] == "reweighted"
            else f"times {model['slopes'][0]:.4g}"
        )
        yield from ((part, f"{text}; {how}") for part, text in model_parts(model["base"], role))
        return
    parameters = [
        f"{len(value):,} {key}"
        if isinstance(value, list)
        else f"{key.replace('_', ' ')} = {_parameter(value)}"
        for key, value in model.items()
        if isinstance(value, int | float) or key in ("values", "counts", "amounts")
    ]
    if parameters or not model.get("components"):
        yield sentence(f"{role}{name(model['family'])}"), "; ".join(parameters)
    for part in ("body", "tail"):
        if part in model:
            yield from model_parts(model[part], f"{part}: ")
    for weight, component in zip(model.get("weights", ()), model.get("components", ()), strict=False):
        yield from model_parts(component, f"{role}{percent(weight)} ")


def _parameter(value: float) -> str:
    text = number(value, _PARAMETER_DIGITS)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def flattened(settings: Json, prefix: str = "") -> Iterator[tuple[str, object]]:
    """Each setting under its dotted name."""
    for key, value in settings.items():
        if isinstance(value, dict) and value:
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
