"""Operational-risk capital. The public names are those in `__all__`, here and in each subpackage."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from opcap.errors import FitError, InputError, ModelError, OpcapError
    from opcap.model import Model
    from opcap.notes import Note
    from opcap.sample import Cell, LossSample
    from opcap.settings import Settings

__version__ = "0.1.0"
__all__ = [
    "Cell",
    "FitError",
    "InputError",
    "LossSample",
    "Model",
    "ModelError",
    "Note",
    "OpcapError",
    "Settings",
]

_MODULES = {
    "Cell": "sample",
    "LossSample": "sample",
    "Model": "model",
    "Note": "notes",
    "Settings": "settings",
}


def __getattr__(name: str) -> Any:
    """Imported on first use, so that the command line starts without NumPy."""
    if name not in __all__:
        raise AttributeError(f"module 'opcap' has no attribute {name!r}")
    return getattr(importlib.import_module(f"opcap.{_MODULES.get(name, 'errors')}"), name)
