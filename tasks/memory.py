"""Handing freed memory back to the system between stages, so that the stages' peaks do not add up."""

import ctypes
import gc
import sys

#: Work shorter than this has not freed enough to be worth it.
_WORTHWHILE_SECONDS = 0.2


def release_after(seconds: float) -> None:
    """Arrow and glibc keep freed pages for reuse, and glibc keeps a heap of them for each thread."""
    if seconds < _WORTHWHILE_SECONDS:
        return
    gc.collect()
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
