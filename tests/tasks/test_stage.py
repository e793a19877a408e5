import errno

import pytest
from prefect import flow

from opcap.core.errors import GateStopped, InputError
from tasks.stage import stage
from tasks.workers import Workers


def attempts_until_the_end(error):
    """A stage that raises the error once: how often it is called, and whether the flow then completes."""
    calls = []

    @stage("Flaky")
    def flaky():
        calls.append(1)
        if len(calls) == 1:
            raise error

    state = flow(lambda: flaky.after()().result(), name="retries")(return_state=True)
    return len(calls), state.is_completed()


def test_a_passing_fault_is_retried_also_behind_a_deliberate_error(api_url):
    error = InputError("Cannot read losses.csv")
    error.__cause__ = OSError(errno.ESTALE, "Stale file handle")
    assert attempts_until_the_end(error) == (2, True)


@pytest.mark.parametrize(
    "error", [GateStopped("no"), InputError("no"), OSError(errno.ENOSPC, "full"), KeyError()]
)
def test_other_failures_are_not_retried(api_url, error):
    assert attempts_until_the_end(error) == (1, False)


def test_a_long_stage_says_how_far_it_has_come(api_url, monkeypatch):
    said = []
    monkeypatch.setattr("tasks.progress.QUIET_SECONDS", 0.0)
    monkeypatch.setattr("tasks.stage.progress.filters", [lambda line: said.append(line.getMessage())])
    monkeypatch.setattr("tasks.stage.progress.isEnabledFor", lambda level: True)
    slow = stage("Fit")(lambda: Workers(map)(abs, [-1, -2, -3]))
    assert flow(lambda: slow.after()().result(), name="progress")() == [1, 2, 3]
    assert said[:2] == ["Fit: 1 of 3 parts", "Fit: 2 of 3 parts"]
