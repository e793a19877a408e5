"""What runs in a worker. It imports little, so that a new process can prepare itself before the rest."""

import functools
import importlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable

from threadpoolctl import threadpool_limits

from opcap import __version__
from opcap.core.importing import without_collecting
from opcap.core.parallel import Item, Result
from tasks.memory import release_memory, share_one_heap


def start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    share_one_heap()
    with without_collecting():
        importlib.import_module("opcap.assessment.studies")


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def versions() -> str:
    import numpy
    import scipy

    return f"opcap {__version__}, NumPy {numpy.__version__}, SciPy {scipy.__version__}"


@functools.cache
def _limit_threads() -> None:
    threadpool_limits(1)


def reproducibly(function: Callable[[Item], Result], item: Item) -> Result:
    """Call the function with BLAS on one thread, since a threaded sum's order depends on the machine."""
    _limit_threads()
    result = function(item)
    release_memory()
    return result
