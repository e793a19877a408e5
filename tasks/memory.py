"""Keeping a run's peak memory low: freed memory is reused within a stage, and returned between stages."""

import ctypes
import functools
import gc
import os
import sys

import psutil

#: A process that has grown by less has not freed enough to be worth the time.
_WORTHWHILE_BYTES = 30e6
#: Options of glibc's `mallopt`: the number of heaps, the number of blocks that are mapped on their own, and
#: the free bytes at the end of the heap that are handed back at once.
_MOST_HEAPS, _MOST_MAPPED, _MOST_SPARE = -8, -4, -1
_size_when_released = 0
_process = functools.cache(psutil.Process)


def share_one_heap() -> None:
    """Have glibc reuse one heap. By default each thread has its own, and each large array gets new pages."""
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        for option, value in ((_MOST_HEAPS, 1), (_MOST_MAPPED, 0), (_MOST_SPARE, 2**30)):
            set_option(option, value)


def release_memory() -> None:
    """Return to the system the freed pages that Arrow and glibc keep for reuse."""
    global _size_when_released
    process = _process(os.getpid())
    size = process.memory_info().rss
    if size <= _size_when_released + _WORTHWHILE_BYTES:
        _size_when_released = min(_size_when_released, size)
        return
    gc.collect()
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
    _size_when_released = process.memory_info().rss
