"""Settings of the blend: its priors, and how far the losses may overrule them."""

from typing import Self

from pydantic import Field, model_validator

from opcap.core.section import Section


class BlendSettings(Section):
    """The priors of the blend: what is believed about a severity before the losses are seen."""

    tail_shape: float = Field(default=0.65, ge=0, le=3)
    """The expected tail shape ξ well beyond the largest losses; from 1 on the mean loss is infinite."""
    tail_shape_spread: float = Field(default=0.22, ge=0.001, le=100)
    """About the standard deviation of that belief; 100 leaves the tail shape to the losses alone."""
    tail_shape_doubt: float = Field(default=0.04, ge=0, lt=1)
    """The least weight of a shape far from that belief, against one near it; 0 holds the belief firmly."""
    lognormal_sigma: float = Field(default=1.5, ge=0.01, le=10)
    """The typical σ of a lognormal member."""
    weibull_shape: float = Field(default=0.45, ge=0.05, le=100)
    """The typical shape of a Weibull member."""
    parameter_spread: float = Field(default=0.3, ge=0.01, le=100)
    """How far, in logarithms, those two and the members' other shapes may stray from what is typical."""
    power_weight: float = Field(default=1.0, ge=0)
    """The prior weight of the families with a power tail, such as the Pareto and the Burr."""
    lognormal_weight: float = Field(default=1.1, ge=0)
    """The prior weight of the lognormal."""
    light_weight: float = Field(default=4.0, ge=0)
    """The prior weight of the Weibull, the gamma and the inverse Gaussian."""
    mixture_weight: float = Field(default=3.0, ge=0)
    """The prior weight of the mixtures of two families."""
    threshold_weight: float = Field(default=0.1, ge=0)
    """The prior weight of a tail above one threshold, relative to its family on all the losses."""
    learning_rate: float = Field(default=0.45, gt=0, le=1)
    """The power of the likelihood; a higher one follows the losses more closely, and is less steady."""
    curve_weight: float = Field(default=0.45, ge=0, lt=1)
    """The weight of the hazard curves, which rises further where cells differ; 0 leaves them out."""

    @model_validator(mode="after")
    def _check_some_weight(self) -> Self:
        if not self.power_weight + self.lognormal_weight + self.light_weight + self.mixture_weight:
            raise ValueError("The blend needs a member. Give one of its prior weights a value above zero.")
        return self
