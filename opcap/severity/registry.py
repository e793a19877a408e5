"""The severity families by name, and the reader of their model JSON."""

import difflib
import importlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from opcap.core.errors import ModelError
from opcap.severity.base import Severity
from opcap.severity.blend import Blend
from opcap.severity.empirical import Empirical, checked_list
from opcap.severity.families.g_and_h import GAndH
from opcap.severity.family import Family, checked_number
from opcap.severity.mapped import Mapped
from opcap.severity.mixture import Mixture
from opcap.severity.piecewise_pareto import PiecewisePareto
from opcap.severity.reweighted import Bands, Reweighted
from opcap.severity.shifted import Shifted, takes_location
from opcap.severity.spliced import Spliced
from opcap.severity.truncated import truncate

#: The modules in `families/` of those fitted by maximum likelihood. Of two that fit alike, the earlier wins.
_MODULES = (
    "lognormal",
    "loglogistic",
    "pareto",
    "generalized_pareto",
    "weibull",
    "gamma",
    "exponential",
    "inverse_gaussian",
    "burr",
    "dagum",
    "beta_prime",
)


def _family_in(module: str) -> type[Family]:
    """The class whose `family` is the name of its module."""
    found = vars(importlib.import_module(f"opcap.severity.families.{module}")).values()
    return next(each for each in found if isinstance(each, type) and getattr(each, "family", None) == module)


FAMILIES = {module: _family_in(module) for module in _MODULES}
#: Those that may be given a location.
SHIFTABLE = tuple(name for name, family in FAMILIES.items() if takes_location(family))

#: The required and the optional keys of each family's JSON.
_KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    **{
        name: (tuple(p.name for p in family.parameters if p.kind != "location"), ("location",))
        for name, family in FAMILIES.items()
    },
    "g_and_h": (("a", "b", "g", "h"), ("g2",)),
    "mixture": (("weights", "components"), ()),
    "spliced": (("threshold", "tail_probability", "body", "tail"), ()),
    "empirical": (("values",), ("weights",)),
    "blend": (("weights", "members"), ("tail_probabilities", "body_amounts", "body_probabilities")),
    "piecewise_pareto": (("amounts", "probabilities"), ()),
    "mapped": (("base", "starts", "slopes"), ()),
    "reweighted": (("base", "probabilities", "weights"), ()),
}
FAMILY_NAMES = tuple(_KEYS)


def unknown_family(name: object, known: tuple[str, ...] = FAMILY_NAMES) -> str:
    """The message for a family name that is not among the known ones."""
    close = difflib.get_close_matches(str(name).lower(), known, n=1)
    hint = f' Did you mean "{close[0]}"?' if close else ""
    return f'Unknown severity family "{name}".{hint} Choose from {", ".join(known)}.'


def severity_from_dict(stated: Mapping[str, Any]) -> Severity:
    """Read the severity part of the model JSON.

    Args:
        stated: The `family` and its parameters, and optionally `lower` and `upper` to truncate it. A
            parametric family may also have a `location`.

    Returns:
        The distribution of one loss.

    Raises:
        ModelError: The family is unknown, or a parameter is missing, unknown or out of range.
    """
    if not isinstance(stated, Mapping) or "family" not in stated:
        raise ModelError(f'A severity must be an object with a "family": one of {", ".join(FAMILY_NAMES)}.')
    name = stated["family"]
    if not isinstance(name, str) or name not in _KEYS:
        raise ModelError(unknown_family(name))
    required, optional = _KEYS[name]
    given = {key: value for key, value in stated.items() if value is not None and key != "family"}
    takes = f"It takes {', '.join(required)}, and optionally {', '.join((*optional, 'lower', 'upper'))}."
    if missing := [key for key in required if key not in given]:
        raise ModelError(f'The {name} severity has no "{missing[0]}". {takes}')
    if unknown := [key for key in given if key not in (*required, *optional, "lower", "upper")]:
        raise ModelError(f'The {name} severity has no parameter "{unknown[0]}". {takes}')

    lower = checked_number(given.pop("lower", 0.0), "lower", name)
    upper = (
        checked_number(given.pop("upper"), "upper", name, is_positive=True) if "upper" in given else np.inf
    )
    if lower < 0:
        raise ModelError(f'"lower" of the {name} severity must not be negative, not {lower:g}.')
    if lower >= upper:
        raise ModelError(f'"lower" ({lower:g}) of the {name} severity must be below "upper" ({upper:g}).')
    return truncate(_build(name, given), lower, upper)


def _build(name: str, given: dict[str, Any]) -> Severity:
    if name == "mixture":
        if not isinstance(given["components"], list | tuple):
            raise ModelError('"components" of the mixture must be a list of severities.')
        return Mixture(given["weights"], [severity_from_dict(part) for part in given["components"]])
    if name == "blend":
        if not isinstance(given["members"], list | tuple):
            raise ModelError('"members" of the blend must be a list of severities.')
        members = [severity_from_dict(part) for part in given.pop("members")]
        return Blend(members=members, **given)
    if name == "spliced":
        body, tail = severity_from_dict(given["body"]), severity_from_dict(given["tail"])
        return Spliced(given["threshold"], given["tail_probability"], body, tail)
    if name == "reweighted":
        bands = Bands(
            severity_from_dict(given["base"]), checked_list(given["probabilities"], "probabilities", name)
        )
        return Reweighted(bands, checked_list(given["weights"], "weights", name))
    if name == "mapped":
        starts, slopes = (checked_list(given[key], key, name) for key in ("starts", "slopes"))
        return Mapped(severity_from_dict(given["base"]), starts, slopes)
    if name == "piecewise_pareto":
        return PiecewisePareto(**given)
    if name == "empirical":
        return Empirical(**given)
    if name == "g_and_h":
        return GAndH(**given)
    family = FAMILIES[name].of([given.get(parameter.name, 0.0) for parameter in FAMILIES[name].parameters])
    return Shifted(family, given["location"]) if name in SHIFTABLE and "location" in given else family
