"""Importing large libraries quickly."""

import contextlib
import gc
import sys
from collections.abc import Iterator

_MANY_MODULES = 100


@contextlib.contextmanager
def without_collecting() -> Iterator[None]:
    """For imports: they make millions of lasting objects, among which collecting garbage only wastes time."""
    was_enabled, known = gc.isenabled(), len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > known + _MANY_MODULES:
            gc.freeze()
        if was_enabled:
            gc.enable()
