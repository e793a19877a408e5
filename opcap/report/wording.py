"""The names that a reader sees for the codes in a document."""

from collections.abc import Iterator

from opcap.core.formatting import number, percent, short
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
    "g_and_h": "g-and-h",
}
_PARAMETER_DIGITS = 5


def name(code: str) -> str:
    return _NAMES.get(code, code.replace("_", " "))


def sentence(text: str) -> str:
    """With a capital first letter, and the others as they are."""
    return text if text.startswith("g-and-h") else text[:1].upper() + text[1:]


def candidate_name(candidate: Json) -> str:
    """Splices of the same families differ only by their threshold."""
    return sentence(candidate["name"]) + (
        f" above {short(candidate['threshold'])}" if candidate["threshold"] else ""
    )


def model_parts(model: Json, role: str = "") -> Iterator[tuple[str, str]]:
    """A model's parts, each with its parameters in one line."""
    if model["family"] == "blend":
        yield sentence(f"{role}blend"), counted(len(model["members"]), "member")
        return
    parameters = [
        f"{len(value):,} {key}"
        if isinstance(value, list)
        else f"{key.replace('_', ' ')} = {_parameter(value)}"
        for key, value in model.items()
        if isinstance(value, int | float) or key in ("values", "counts")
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
