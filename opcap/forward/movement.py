"""The forward-looking inputs as causes of a move in the capital."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from opcap.capital.movement import Movement, MovementPart

#: The steps of a run's waterfall, in JSON; none if its figure of record is that of internal data.
Steps = Sequence[Mapping[str, Any]]


def with_forward_causes(internal: Movement, before: Steps, after: Steps) -> Movement:
    """The move between two figures of record, from the move between their figures of internal data.

    An input that is the same in both runs still has another effect once the losses or an earlier step differ.
    That is put down to those causes, in proportion, so that only an input that changed is named as a cause.
    """
    if not before and not after:
        return internal
    old, new = ({step["cause"]: step for step in steps[1:]} for steps in (before, after))
    first = before[-1]["capital_at_risk"] if before else internal.capital_before
    last = after[-1]["capital_at_risk"] if after else internal.capital_after
    own = []
    for cause, step in (new | old).items():
        is_same = cause in old and cause in new and old[cause]["fingerprint"] == new[cause]["fingerprint"]
        moved = (
            0.0 if is_same else new.get(cause, {}).get("change", 0.0) - old.get(cause, {}).get("change", 0.0)
        )
        own.append(MovementPart(cause, step["label"], moved, 0.0, None))
    carried = last - first - internal.change - math.fsum(part.change for part in own)
    parts = [*internal.parts, *own]
    sizes = [abs(part.change) for part in parts]
    sizes = sizes if any(sizes) else [float(part.cause == "model_or_settings") for part in parts]
    parts = [
        replace(part, change=part.change + carried * size / math.fsum(sizes))
        for part, size in zip(parts, sizes, strict=True)
    ]
    base = first or math.nan
    return replace(
        internal,
        capital_before=first,
        capital_after=last,
        change=last - first,
        share=(last - first) / base,
        parts=tuple(replace(part, share=part.change / base) for part in parts),
    )
