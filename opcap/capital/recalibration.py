"""A frozen model as one side of a movement, and the comparison of two calibrations."""

import datetime as dt
import math
from collections.abc import Callable
from dataclasses import dataclass

from opcap.aggregate.engines import quantile
from opcap.aggregate.model import Model
from opcap.core.sample import LossSample


@dataclass(frozen=True)
class HeldModel:
    #: The run that fitted it. Two runs with the same one hold the same model.
    calibrated_by: str
    #: Gives it at the rates of some losses, and in the prices of a date.
    at: Callable[[LossSample, dt.date], Model]


@dataclass(frozen=True)
class ModelFeature:
    """One thing that a model says before and after a recalibration, at the same rates and prices."""

    name: str
    before: float | None
    after: float | None


def compare_models(before: Model, after: Model, level: float) -> tuple[ModelFeature, ...]:
    """A single loss "once in T years" is exceeded at the yearly rate 1/T."""

    def features(model: Model) -> dict[str, float | None]:
        rate, severity = model.frequency.yearly_mean, model.severity
        rare = {
            f"A single loss once in {years:,} years": float(severity.isf(1 / (rate * years)))
            if rate * years > 1
            else None
            for years in (10, 100, 1000)
        }
        return {
            "Median loss": float(severity.isf(0.5)),
            **rare,
            "Expected loss": mean if math.isfinite(mean := rate * severity.mean()) else None,
            "Capital from all losses together": quantile(model, level),
        }

    then, now = features(before), features(after)
    return tuple(ModelFeature(name, then[name], now[name]) for name in then)
