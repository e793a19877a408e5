"""Handing freed memory back to the system between stages, so that the stages' peaks do not add up."""

import ctypes
import gc
import sys

import psutil

#: A process that has grown by less has not freed enough to be worth the time.
_WORTHWHILE_BYTES = 30e6
#: The option of glibc's `mallopt` for the number of heaps.
_MOST_HEAPS = -8
_size_when_released = 0


def share_one_heap() -> None:
    """With a heap for each thread, what one stage frees is of no use to the next."""
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        set_option(_MOST_HEAPS, 1)


def release_memory() -> None:
    """Arrow and glibc keep freed pages for reuse."""
    global _size_when_released
    size = psutil.Process().memory_info().rss
    if size <= _size_when_released + _WORTHWHILE_BYTES:
        _size_when_released = min(_size_when_released, size)
        return
    gc.collect()
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
    _size_when_released = psutil.Process().memory_info().rss
