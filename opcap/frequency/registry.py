"""The frequency families by name."""

import dataclasses
import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from opcap.core.errors import ModelError
from opcap.frequency.base import Frequency
from opcap.frequency.binomial import Binomial
from opcap.frequency.empirical import EmpiricalCounts
from opcap.frequency.negative_binomial import Geometric, NegativeBinomial
from opcap.frequency.poisson import Poisson

FAMILIES: dict[str, Any] = {
    kind.family: kind for kind in (Poisson, NegativeBinomial, Binomial, Geometric, EmpiricalCounts)
}
#: Another name for the negative binomial whose r need not be whole.
POLYA = "polya"


def frequency_from_dict(stated: Mapping[str, Any]) -> Frequency:
    """Read the frequency part of the model JSON.

    Args:
        stated: The `family` and its parameters, and optionally `periods_per_year`.

    Returns:
        The distribution of the number of losses.

    Raises:
        ModelError: The family is unknown, or a parameter is missing, unknown or out of range.
    """
    family = stated.get("family") if isinstance(stated, Mapping) else None
    if family == POLYA:
        return frequency_from_dict(_as_negative_binomial(stated))
    if not isinstance(family, str) or family not in FAMILIES:
        names = ", ".join([*FAMILIES, POLYA])
        raise ModelError(f'The frequency needs a "family" out of {names}; it has {family!r}.')
    known = [item.name for item in dataclasses.fields(FAMILIES[family]) if item.init]
    required = [name for name in known if name != "periods_per_year"]
    given = {name: value for name, value in stated.items() if name != "family"}
    problems = [f'has no parameter "{name}"' for name in given if name not in known]
    problems += [f'lacks "{name}"' for name in required if name not in given]
    if problems:
        raise ModelError(
            f"The {family} frequency {' and '.join(problems)}. "
            f"Give {', '.join(required)} and optionally periods_per_year."
        )
    return FAMILIES[family](**given)


def _as_negative_binomial(stated: Mapping[str, Any]) -> dict[str, Any]:
    """A Poisson count whose rate is gamma with shape α and scale β has r = α and p = 1/(1 + β)."""
    given = {**stated, "family": NegativeBinomial.family}
    if not {"alpha", "beta"} & given.keys():
        return given
    alpha, beta = given.pop("alpha", None), given.pop("beta", None)
    are_numbers = all(isinstance(each, Real) and not isinstance(each, bool) for each in (alpha, beta))
    if {"r", "p"} & given.keys() or not (are_numbers and 0 < alpha < math.inf and 0 < beta < math.inf):
        raise ModelError(
            f'The {POLYA} frequency needs "alpha" and "beta", both above 0, or else "r" and "p". '
            "Its mean is alpha × beta."
        )
    return given | {"r": alpha, "p": 1 / (1 + beta)}
