"""Where fits, bootstraps and simulation chunks run: in this process, a pool of processes, or on Dask."""

import contextlib
import functools
import logging
import multiprocessing
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from threadpoolctl import threadpool_limits

from opcap import __version__
from opcap.config.settings import Settings
from opcap.core.errors import InputError, ServiceError
from opcap.core.parallel import Item, Mapper, Result, cores
from opcap.core.version import commit
from tasks.progress import with_progress
from tasks.worker_process import reproducibly, start_worker, versions

#: The most batches that one call sends to each worker.
_BATCHES = 30


class Workers:
    """A `Mapper` that tells of its progress. `spread` is like `map`, and may use other processes."""

    def __init__(self, spread: Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]) -> None:
        self._spread = spread
        #: One entry for each call that has not returned.
        self.in_progress: list[object] = []

    def __call__(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        self.in_progress.append(function)
        try:
            pieces = list(items)
            return with_progress(self._spread(functools.partial(reproducibly, function), pieces), len(pieces))
        except BrokenProcessPool as error:
            raise ServiceError(
                "A worker process died, most likely for lack of memory. Set workers = 1."
            ) from error
        finally:
            self.in_progress.pop()


@contextlib.contextmanager
def workers_for(settings: Settings) -> Iterator[Mapper]:
    count = settings.workers or cores()
    with threadpool_limits(1):
        if settings.dask:
            with _dask(settings.dask, count, settings.service.worker_wait_seconds) as workers:
                yield workers
        elif count == 1:
            yield Workers(map)
        else:
            with _pool(count) as workers:
                yield workers


@contextlib.contextmanager
def _pool(count: int) -> Iterator[Workers]:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), start_worker)
    # A round trip for each of many small parts would leave the workers waiting for this process.
    workers = Workers(
        lambda work, parts: pool.map(work, parts, chunksize=1 + len(parts) // (_BATCHES * count))
    )
    try:
        # Processes start on demand; this has them do their imports while the extract is being read.
        for _ in range(count):
            pool.submit(versions)
        yield workers
    finally:
        # After a cancel or a stage over its time limit, some may still be at work that nobody waits for.
        for process in set(multiprocessing.active_children()) - others if workers.in_progress else ():
            process.kill()
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def _dask(address: str, count: int, patience: float) -> Iterator[Workers]:
    try:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError
        from prefect_dask import DaskTaskRunner
    except ImportError as error:
        raise InputError(
            "The dask setting needs an extra: install opcap[dask], or remove the setting."
        ) from error
    # Dask's defaults listen on every interface and probe an outside address to find their own.
    local = {
        "n_workers": count,
        "threads_per_worker": 1,
        "processes": True,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": logging.ERROR,
    }
    with (
        DaskTaskRunner(cluster_kwargs=local)
        if address == "local"
        else DaskTaskRunner(address=address) as runner
    ):
        try:
            client = runner.client
            client.wait_for_workers(1, timeout=patience)
            found = set(client.run(versions).values())
            commits = {commit(), *client.run(commit).values()} - {None}
        except (OSError, ImportError) as error:
            raise ServiceError(
                f"Dask at {address} cannot be used: {error}. Check that the scheduler and a worker are "
                f"running with opcap {__version__} installed, or remove the dask setting."
            ) from error
        if found != {versions()}:
            raise ServiceError(
                f"The Dask workers have {' and '.join(sorted(found))}, but this run has {versions()}. "
                "Install the same versions there, or the figures could differ."
            )
        if len(commits) > 1:
            raise ServiceError(
                f"This run and its Dask workers have opcap from {len(commits)} different commits. This one "
                f"is from {commit()}. Install the same one everywhere, or the figures could differ."
            )

        def spread(function: Callable[[Any], Any], items: list[Any]) -> Iterator[Any]:
            # In a partial, an item is opaque to Dask, which would otherwise rebuild its containers.
            calls = [functools.partial(function, item) for item in items]
            futures = [client.submit(call, pure=False) for call in calls]
            try:
                # Dask itself waits for ever for a worker to come back.
                for future in futures:
                    while not _is_done_soon(future):
                        client.wait_for_workers(1, timeout=patience)
                    yield future.result()
            except (OSError, CancelledError, ClosedClientError, KilledWorker) as error:
                raise ServiceError(
                    f"Dask at {address} lost its workers or its scheduler during the run: {error}. Start "
                    "them again, or remove the dask setting."
                ) from None

        yield Workers(spread)


def _is_done_soon(future: Any) -> bool:
    with contextlib.suppress(TimeoutError):
        future.exception(timeout=1)
    return future.done()
