"""Operational-risk capital. The public names are those in `__all__`, here and in each subpackage."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from opcap.aggregate.model import Model
    from opcap.assessment.assessing import assess
    from opcap.assessment.result import Assessment
    from opcap.config.settings import Settings
    from opcap.core.errors import FitError, InputError, ModelError, OpcapError
    from opcap.core.notes import Note
    from opcap.core.sample import Cell, LossSample

__version__ = "0.2.0"

__all__ = [
    "Assessment",
    "Cell",
    "FitError",
    "InputError",
    "LossSample",
    "Model",
    "ModelError",
    "Note",
    "OpcapError",
    "Settings",
    "assess",
]

_MODULES = {
    "Assessment": "assessment.result",
    "assess": "assessment.assessing",
    "Cell": "core.sample",
    "LossSample": "core.sample",
    "Model": "aggregate.model",
    "Note": "core.notes",
    "Settings": "config.settings",
}


def __getattr__(name: str) -> Any:
    """Imported on first use, so that the command line starts without NumPy."""
    if name not in __all__:
        raise AttributeError(f"module 'opcap' has no attribute {name!r}")
    return getattr(importlib.import_module(f"opcap.{_MODULES.get(name, 'core.errors')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
