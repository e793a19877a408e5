"""Settings of the frequency fit."""

from typing import Literal

from pydantic import Field

from opcap.core.section import Section


class FrequencySettings(Section):
    """How the distribution of the loss count is chosen."""

    family: Literal["poisson", "negative_binomial", "polya", "binomial", "geometric", "empirical"] | None = (
        None
    )
    """Use this family whatever the tests say; by default the passing one with the lowest BIC."""
    whole_r: bool = False
    """Keep the negative binomial's r a whole number. Pinning `polya`, that law with any r, lifts this."""
    significance: float = Field(default=0.01, ge=0.002, le=0.5)
    """A family is rejected when either of its tests has a p-value at or below this."""
