"""Running the stages one after another in this process, without Prefect or Great Expectations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

from opcap.assessment.gates.checks import CheckResult, Gate, judge_with_pandas
from opcap.assessment.pipeline import Result
from opcap.config.team_suites import TeamSuites
from opcap.core.parallel import Mapper, in_threads


@dataclass(frozen=True)
class Done(Generic[Result]):
    value: Result

    def result(self) -> Result:
        return self.value


@dataclass(frozen=True)
class DirectRunner:
    """A `Runner` that calls each stage at once, and says nothing."""

    mapper: Mapper = in_threads

    def start(self, title: str, stage: Callable[[], Result]) -> Done[Result]:
        return Done(stage())

    def judge(
        self, gate: Gate, suites: TeamSuites | None, settle: Callable[[list[CheckResult]], list[CheckResult]]
    ) -> list[CheckResult]:
        return settle(self.check(gate, suites))

    def check(self, gate: Gate, suites: TeamSuites | None) -> list[CheckResult]:
        results = judge_with_pandas(gate)
        if suites and gate.name in suites.texts:
            text = f"The team's suite {gate.name}.json was not run. `opcap run` and `opcap check` run it."
            results.append(
                CheckResult(gate.name, "suite_not_run", "The team's suite is run", "warned", text, False)
            )
        return results

    def say(self, text: str, *, aloud: bool = False) -> None:
        pass
