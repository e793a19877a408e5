"""Which measure is the figure of record."""

import math

from opcap.capital.measures import Measures
from opcap.capital.settings import CapitalSettings
from opcap.core.notes import Note


def measure_of_record(measures: Measures, settings: CapitalSettings) -> str:
    """The unexpected loss if the settings ask for it and it is above zero; otherwise the capital at risk."""
    return settings.measure if measures.unexpected_loss > 0 else "capital_at_risk"


def record_notes(measures: Measures, settings: CapitalSettings) -> list[Note]:
    if measure_of_record(measures, settings) == settings.measure:
        return []
    mean = "exceeds the capital at risk" if math.isfinite(measures.expected_loss) else "is infinite"
    text = (
        f"The settings make the unexpected loss the figure of record, but the model’s mean loss {mean}, so "
        "the capital at risk stands in its place. Setting maximum_loss bounds the mean."
    )
    return [Note("no_unexpected_loss_of_record", text, "major")]
