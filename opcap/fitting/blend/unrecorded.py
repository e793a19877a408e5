"""The losses below the collection threshold, for `ground_up`: a blend of the members that reach there."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opcap.aggregate.model import Model
from opcap.core.errors import ModelError
from opcap.fitting.blend.averaging import BlendFit, weights_from
from opcap.fitting.coverage import Coverage, matched
from opcap.fitting.ground_up import LEAST_SHARE
from opcap.frequency.base import Frequency
from opcap.severity.base import Severity
from opcap.severity.blend import Blend
from opcap.severity.spliced import Spliced
from opcap.severity.truncated import Truncated, truncate


@dataclass(frozen=True)
class Unrecorded:
    #: The distribution of a loss below the collection threshold.
    severity: Severity
    #: The share of all losses that reach the threshold.
    share_recorded: float


def unrecorded_losses(fit: BlendFit, *, is_ground_up: bool) -> Unrecorded | None:
    """None unless they are asked for and some member knows of them. A tail above a threshold does not."""
    lower, log_weights, parts = fit.ladder.observations.lower, [], []
    for log_weight, member in zip(fit.log_weights, fit.members, strict=True) if is_ground_up else ():
        if member.step == 0 and isinstance(recorded := member.severity, Truncated):
            with contextlib.suppress(ModelError):
                if (below := float(recorded.base.cdf(lower))) > 1e-12:
                    share = max(recorded.mass / (recorded.mass + below), LEAST_SHARE)
                    parts.append(Unrecorded(truncate(recorded.base, upper=lower), share))
                    log_weights.append(log_weight)
    return averaged(weights_from(np.array(log_weights)).tolist(), parts) if parts else None


def averaged(weights: Sequence[float], parts: Sequence[Unrecorded]) -> Unrecorded:
    """Both the quantiles and the shares are averaged in logarithms."""
    kept = [(weight, part) for weight, part in zip(weights, parts, strict=True) if weight]
    return Unrecorded(
        Blend([weight for weight, _ in kept], [part.severity for _, part in kept]),
        math.exp(sum(weight * math.log(part.share_recorded) for weight, part in kept)),
    )


def with_unrecorded(
    frequency: Frequency, recorded: Severity, unrecorded: Unrecorded | None, coverage: Coverage | None
) -> Model:
    """The model from the frequency and the severity of the recorded losses."""
    frequency = matched(frequency, recorded, coverage)
    if unrecorded is None:
        return Model(frequency, recorded)
    share = unrecorded.share_recorded
    whole = Spliced(recorded.support()[0], share, unrecorded.severity, recorded)
    return Model(frequency.scaled(1 / share), whole)
