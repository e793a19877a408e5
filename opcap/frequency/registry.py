"""The frequency families by name."""

import dataclasses
from collections.abc import Mapping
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
    if not isinstance(family, str) or family not in FAMILIES:
        raise ModelError(f'The frequency needs a "family" out of {", ".join(FAMILIES)}; it has {family!r}.')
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
