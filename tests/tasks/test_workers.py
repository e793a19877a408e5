"""One seed gives the same figures in one process, in a pool, and on Dask."""

import contextlib
import operator
import os
import subprocess
import sys
import threading
import time

import pytest

from opcap.assessment.replay import compare_replay
from opcap.config.settings import Settings
from opcap.core.errors import ServiceError
from tasks.workers import workers_for
from tests.support import WHOLE, environment, free_port, losses, make_home, saved, wait_for
from warehouse.archive import Archive

NO_DASK = "needs the dask extra"


def assert_same_figures(run, used_home, folder, setting):
    home = make_home(folder / "other")
    home.config.write_text(WHOLE.replace("workers = 1", "workers = 2") + setting)
    state, document = run(home, saved(losses(), folder / "losses.csv"))
    assert state.is_completed(), state.message
    comparison = compare_replay(Archive(used_home).document("latest"), document, {}, {})
    assert comparison.differences == ()
    assert comparison.figures > 1000
    assert document["entity"]["method"] == "blend"
    assert all(document["details"][key] for key in ("dispersion", "collection_threshold", "uncertainty"))


def test_a_pool_gives_the_same_figures(run, used_home, tmp_path, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    assert_same_figures(run, used_home, tmp_path, "")


@pytest.mark.slow
def test_a_local_cluster_works_in_other_processes():
    pytest.importorskip("prefect_dask", reason=NO_DASK)
    with workers_for(Settings(dask="local", workers=1)) as mapper:
        assert mapper(operator.call, [os.getpid]) != [os.getpid()]


def test_a_scheduler_with_two_workers_of_which_one_is_killed_at_work(run, used_home, tmp_path):
    pytest.importorskip("prefect_dask", reason=NO_DASK)
    from distributed import Client

    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with contextlib.ExitStack() as stack:

        def start(name, *arguments):
            (tmp_path / name).mkdir()
            command = [
                sys.executable,
                "-m",
                "dask",
                *arguments,
                "--host",
                "127.0.0.1",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path / name, env=environment()))
            stack.callback(process.kill)
            return process

        start("scheduler", "scheduler", "--port", str(port), "--no-dashboard")
        options = ("--nthreads", "1", "--no-nanny", "--no-dashboard")
        workers = {name: start(name, "worker", address, "--name", name, *options) for name in ("one", "two")}
        client = stack.enter_context(Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        names = {place: worker["name"] for place, worker in client.scheduler_info()["workers"].items()}
        ended = threading.Event()

        def kill_a_busy_worker():
            while not ended.is_set():
                if busy := [place for place, keys in client.processing().items() if keys]:
                    return workers[names[busy[0]]].kill()
                time.sleep(0.005)
            return None

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        stack.callback(killer.join)
        stack.callback(ended.set)
        assert_same_figures(run, used_home, tmp_path, f'dask = "{address}"')
        wait_for(
            lambda: sorted(worker.poll() or 0 for worker in workers.values()) == [-9, 0], "one dead worker", 5
        )


@pytest.mark.slow
def test_a_cluster_with_no_worker_or_whose_last_one_dies_is_an_error_and_no_hang():
    distributed = pytest.importorskip("distributed", reason=NO_DASK)
    pytest.importorskip("prefect_dask", reason=NO_DASK)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp://", **options) as cluster:
        settings = Settings(dask=cluster.scheduler_address, service={"worker_wait_seconds": 1})
        with pytest.raises(ServiceError, match="a worker"), workers_for(settings):
            pass
        cluster.scale(1)
        cluster.wait_for_workers(1, timeout=120)
        with workers_for(settings) as mapper:
            assert mapper(abs, [-1]) == [1]
            cluster.scale(0)
            wait_for(lambda: not cluster.scheduler.workers, "the worker to leave")
            with pytest.raises(ServiceError, match="lost its workers"):
                mapper(abs, [-1])
