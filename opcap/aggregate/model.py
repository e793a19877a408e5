"""A frequency and a severity: all that determines the yearly loss."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from opcap.core.errors import ModelError
from opcap.frequency.base import Frequency
from opcap.frequency.registry import frequency_from_dict
from opcap.severity.base import Severity
from opcap.severity.registry import severity_from_dict


@dataclass(frozen=True)
class Model:
    frequency: Frequency
    severity: Severity

    @classmethod
    def from_dict(cls, stated: Mapping[str, Any]) -> Self:
        """Read the model JSON. Other keys beside the two parts, such as a run's measures, are ignored."""
        for part in ("frequency", "severity"):
            if not isinstance(stated, Mapping) or part not in stated:
                raise ModelError(
                    f'The model has no "{part}". Give an object with "frequency" and "severity".'
                )
        return cls(frequency_from_dict(stated["frequency"]), severity_from_dict(stated["severity"]))

    def to_dict(self) -> dict[str, Any]:
        return {"frequency": self.frequency.to_dict(), "severity": self.severity.to_dict()}
