"""The stages and gates of a run as Prefect tasks."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic

from prefect.futures import PrefectFuture, wait

from expectations.suites import run_gate
from opcap.assessment.gates.checks import CheckResult, Gate, raise_if_stopped
from opcap.config.settings import Settings
from opcap.config.team_suites import TeamSuites
from opcap.core.errors import GateStopped
from opcap.core.parallel import Mapper, cores
from tasks import artifacts
from tasks.limits import stage_limits
from tasks.memory import share_one_heap
from tasks.stage import R, Stage, say
from tasks.workers import workers_for


class TaskRunner:
    """A `Runner` whose stages are tasks. In the UI, each follows those whose results were last asked for."""

    def __init__(self, mapper: Mapper, workers: int = 1) -> None:
        self.mapper = mapper
        self._started: list[PrefectFuture[Any]] = []
        self._awaited: list[PrefectFuture[Any]] = []
        self._has_started_since = False
        # More stages at a time would only hinder each other, and each holds its own copies of the losses.
        self._turns = threading.Semaphore(workers)

    def start(self, title: str, stage: Callable[[], R]) -> "_Task[R]":
        future = Stage(title, stage, turns=self._turns).after(*self.last)()
        self._started.append(future)
        self._has_started_since = True
        return _Task(self, future)

    def judge(
        self, gate: Gate, suites: TeamSuites | None, settle: Callable[[list[CheckResult]], list[CheckResult]]
    ) -> list[CheckResult]:
        """Run a gate as a task. If it stops the run, the task fails, so that the UI shows where."""
        results: list[CheckResult] = []

        def check() -> None:
            results[:] = settle(run_gate(gate, suites))
            for result in results:
                if result.outcome in ("warned", "overridden"):
                    say(str(result.message), logging.WARNING)
            artifacts.publish_gate(gate.name, results)
            raise_if_stopped(results)

        with contextlib.suppress(GateStopped):
            self.start(f"Gate: {gate.name}", check).result()
        return results

    def say(self, text: str, *, aloud: bool = False) -> None:
        say(text, aloud=aloud)

    @property
    def last(self) -> list[PrefectFuture[Any]]:
        """The tasks for the next one to follow. Prefect would not start it after one that failed."""
        return [future for future in self._awaited if future.state.is_completed()]

    def wait_for(self, future: PrefectFuture[R]) -> R:
        if self._has_started_since:
            self._awaited, self._has_started_since = [], False
        self._awaited.append(future)
        return future.result()

    def finish(self) -> None:
        """Wait for every stage, so that none still uses the workers after another has raised."""
        wait(self._started)


@dataclass(frozen=True)
class _Task(Generic[R]):
    runner: TaskRunner
    future: PrefectFuture[R]

    def result(self) -> R:
        return self.runner.wait_for(self.future)


@contextlib.contextmanager
def task_runner(settings: Settings) -> Iterator[TaskRunner]:
    """With the workers that the settings ask for. A failed study's traceback goes to the run's log."""
    share_one_heap()
    with stage_limits(settings.service.stage_limit_seconds), workers_for(settings) as mapper:
        runner = TaskRunner(mapper, settings.workers or cores())
        try:
            yield runner
        finally:
            runner.finish()


class _ToRunLog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(RuntimeError):
            say(self.format(record), record.levelno)


logging.getLogger("opcap.studies").addHandler(_ToRunLog())
