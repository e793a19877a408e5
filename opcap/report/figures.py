"""Every figure of a result, each under a name that says where in the result it stands."""

from collections.abc import Iterator
from typing import Any

#: The keys that tell the entries of a list apart. A list with none of them is plot data.
_LABELS = (
    "name",
    "estimator",
    "method",
    "engine",
    "rating",
    "dependence",
    "cause",
    "period",
    "business_line",
    "event_type",
    "level",
)


def named_figures(value: Any, name: str = "") -> Iterator[tuple[str, float]]:
    """As in ("interval.lower", 8.1e8) and ("fits[mle].shape", 0.5)."""
    if isinstance(value, dict):
        for key, item in value.items():
            if key not in (*_LABELS, "seconds"):
                yield from named_figures(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list):
        for item in value:
            labels = (
                [str(item[key]) for key in _LABELS if item.get(key) is not None]
                if isinstance(item, dict)
                else []
            )
            if labels:
                yield from named_figures(item, f"{name}[{' / '.join(labels)}]")
    elif isinstance(value, int | float) and not isinstance(value, bool):
        yield name, value
