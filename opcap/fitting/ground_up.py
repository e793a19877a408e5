"""Extending a model below the collection threshold."""

from opcap.aggregate.model import Model
from opcap.fitting.coverage import Coverage, matched
from opcap.frequency.base import Frequency
from opcap.severity.base import Severity
from opcap.severity.families.g_and_h import GAndH
from opcap.severity.shifted import Shifted
from opcap.severity.spliced import Spliced
from opcap.severity.truncated import Truncated, truncate, untruncated

#: A model that takes fewer than this share of all losses to be recorded says nothing about the others.
LEAST_SHARE = 1e-4


def extended(severity: Severity) -> tuple[Severity, float] | None:
    """The severity of all losses and the share of them that is recorded; None if it knows of no others."""
    if isinstance(severity, Spliced):
        body = extended(severity.body)
        if body is None:
            return None
        whole, start = body[0], severity.body.support()[0]
        unseen = float(whole.cdf(start) / whole.probability(start, severity.threshold))
        share = 1 / (1 + (1 - severity.tail_probability) * unseen)
        result: Severity = Spliced(
            severity.threshold, severity.tail_probability * share, whole, severity.tail
        )
    elif isinstance(severity, Truncated) and severity.lower > 0 and not isinstance(severity.base, GAndH):
        result = truncate(severity.base, upper=severity.upper)
        share = float(result.sf(severity.lower))
    elif isinstance(untruncated(severity), Shifted):
        return severity, 1.0  # It starts above the threshold, so every loss is recorded.
    else:
        return None
    return (result, share) if share >= LEAST_SHARE else None


def complete(
    frequency: Frequency, severity: Severity, coverage: Coverage | None, *, is_ground_up: bool
) -> tuple[Model, float | None]:
    """The model from fits to the recorded losses, and the share recorded if it was extended below them."""
    frequency = matched(frequency, severity, coverage)
    whole = extended(severity) if is_ground_up else None
    if whole is None:
        return Model(frequency, severity), None
    return Model(frequency.scaled(1 / whole[1]), whole[0]), whole[1]
