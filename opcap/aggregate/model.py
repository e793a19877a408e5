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
    """The number of losses in a year and the size of each, which are independent."""

    frequency: Frequency
    severity: Severity

    def __post_init__(self) -> None:
        for part, kind in (("frequency", Frequency), ("severity", Severity)):
            if not isinstance(given := getattr(self, part), kind):
                raise ModelError(
                    f"The model's {part} must be a {kind.__name__}, not a {type(given).__name__}. "
                    "Give the frequency first, or use Model.from_dict for JSON."
                )

    def __repr__(self) -> str:
        severity = repr(self.severity)
        severity = severity if len(severity) <= 100 else f"<{self.severity.to_dict()['family']}>"
        return (
            f"Model(frequency=<{self.frequency.family}, {self.frequency.yearly_mean:.4g} a year>, "
            f"severity={severity})"
        )

    @classmethod
    def from_dict(cls, stated: Mapping[str, Any]) -> Self:
        """Read a model from its JSON form.

        Args:
            stated: An object with "frequency" and "severity". Other keys are ignored.

        Returns:
            The model.

        Raises:
            ModelError: A part is missing, a family is unknown, or a parameter is missing or invalid.
        """
        for part in ("frequency", "severity"):
            if not isinstance(stated, Mapping) or part not in stated:
                raise ModelError(
                    f'The model has no "{part}". Give an object with "frequency" and "severity".'
                )
        return cls(frequency_from_dict(stated["frequency"]), severity_from_dict(stated["severity"]))

    def to_dict(self) -> dict[str, Any]:
        """The model's JSON form, which `from_dict` reads."""
        return {"frequency": self.frequency.to_dict(), "severity": self.severity.to_dict()}
