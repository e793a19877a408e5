"""The one path through a run, which `assess` and the Prefect flows both take.

    read ─gate─▶ adjust ─gate─▶ fit bank, fit cells ─gate─▶ simulate ─▶ allocate ─▶ studies ─gate─▶

Each part yields the run anew whenever it has gained a result, so that one that is stopped keeps what it had.
"""

from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, TypeVar

from opcap.assessment import models
from opcap.assessment.forward import looks_forward
from opcap.assessment.gates import adjusted as adjusted_gate
from opcap.assessment.gates import capital as capital_gate
from opcap.assessment.gates import extract as extract_gate
from opcap.assessment.gates import models as models_gate
from opcap.assessment.gates.checks import CheckResult, Gate, overriding, raise_if_stopped
from opcap.assessment.history import Baseline
from opcap.assessment.inputs import RunInputs
from opcap.assessment.run import Run
from opcap.assessment.studies import ALWAYS, STUDIES
from opcap.assessment.study import CELLS, Study, StudyContext
from opcap.capital.measures import record_notes
from opcap.config.inputs import FROZEN
from opcap.config.team_suites import TeamSuites
from opcap.core.errors import FitError
from opcap.core.notes import Note
from opcap.core.parallel import Mapper
from opcap.core.wording import counted
from opcap.extracts.extract import Extract
from opcap.extracts.increments import merge_increments
from opcap.extracts.reading import Losses, read_extract
from opcap.forward.frozen import FrozenModel
from opcap.losses.book import Book
from opcap.losses.samples import Samples
from opcap.losses.statistics import describe

Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)
#: Yields the run as it grows, and returns what the next part goes on from.
Steps = Generator[Run, None, Result]


class Pending(Protocol[Result_co]):
    """A stage that has been started."""

    def result(self) -> Result_co: ...


class Runner(Protocol):
    """Where the stages run: here and now, or as Prefect tasks."""

    @property
    def mapper(self) -> Mapper: ...

    def start(self, title: str, stage: Callable[[], Result]) -> Pending[Result]:
        """Stages that are started before any result is asked for may run side by side."""

    def judge(
        self, gate: Gate, suites: TeamSuites | None, settle: Callable[[list[CheckResult]], list[CheckResult]]
    ) -> list[CheckResult]:
        """The results of the gate's checks and of the team's suite for it, as `settle` leaves them."""

    def say(self, text: str, *, aloud: bool = False) -> None:
        """Tell the run's log how it is going; `aloud` also the terminal."""


def from_files(
    run: Run, runner: Runner, losses: Losses | Iterable[Losses], history: Extract | None = None
) -> Steps[tuple[Run, RunInputs]]:
    """Read the losses and the other inputs. With `history`, the losses are to replace or extend it."""
    extract = runner.start("Read the extract", partial(read_extract, losses, run.settings, history)).result()
    for source in extract.sources:
        columns = ", ".join(f'{field} = "{header}"' for field, header in source.columns.items())
        runner.say(f"{source.name}: {counted(source.rows, 'row')}; {columns}", aloud=True)
    return (yield from from_extract(run, runner, extract, history))


def from_extract(
    run: Run, runner: Runner, extract: Extract, history: Extract | None = None
) -> Steps[tuple[Run, RunInputs]]:
    """Judge an extract that is already read, merge it if it is an increment, and read the other inputs."""
    settings = run.settings
    yield (run := replace(run, arrived=extract, inputs=RunInputs(extract)))
    inputs = RunInputs(extract).with_files(settings, only_first=True)
    run = yield from judged(
        replace(run, inputs=inputs), runner, extract_gate.gate(extract, settings, history)
    )
    if history and settings.extracts == "increments":
        merging = runner.start("Merge into the history", partial(merge_increments, history, extract))
        inputs = replace(inputs, extract=merging.result())
    inputs = runner.start("Read the other inputs", partial(inputs.with_files, settings)).result()
    yield (run := replace(run, inputs=inputs))
    return run, inputs


def adjust(run: Run, runner: Runner, inputs: RunInputs) -> Steps[tuple[Run, Book]]:
    """Bring the events to one currency and one month's prices, and judge them."""
    book = runner.start("Adjust", partial(inputs.book, run.settings)).result()
    window = book.summary.window
    runner.say(f"{counted(window.events, 'event')} in the window from {window.start} to {window.end}")
    previous = run.find_previous(book.as_of, book.currency) if run.find_previous else run.previous
    yield (run := replace(run, inputs=inputs, book=book, previous=previous))
    run = yield from judged(
        run, runner, adjusted_gate.gate(inputs.extract, book, run.settings.gates, _last(run))
    )
    return run, book


def to_capital(run: Run, runner: Runner, inputs: RunInputs) -> Steps[Run]:
    """Everything from the inputs to the last gate."""
    run, inputs = _under_freeze(run, inputs)
    run, book = yield from adjust(run, runner, inputs)
    studies = [
        each for each in STUDIES if _is_wanted(run, each.key) and each.can_be_made(inputs, run.previous)
    ]
    has_cells = _needs_cells(run, inputs, studies)
    run, context = yield from fit_and_simulate(run, runner, inputs, Samples(book), has_cells=has_cells)

    allocating = partial(
        models.allocate_capital,
        context.internal,
        context.capital,
        context.cell_fits,
        inputs,
        run.settings,
        runner.mapper,
        run.format,
    )
    pending = runner.start("Allocate", allocating) if has_cells else None
    started = _start(runner, [each for each in studies if not each.waits_for_figures], context)
    context = replace(context, record=pending.result() if pending else None)
    started |= _start(runner, [each for each in studies if each.waits_for_figures], context)

    notes = (*run.notes, *record_notes(context.measures, run.settings.capital), *_skipped_notes(run))
    run = replace(run, capital=context.capital, allocation=context.allocation, notes=notes)
    run = _with_studies(run, {each.key: started[each.key] for each in studies})
    gate = capital_gate.gate(
        context.capital, run.allocation, run.settings.gates, _last(run), run.studies.get("forward")
    )
    return (yield from judged(run, runner, gate))


def fit_and_simulate(
    run: Run, runner: Runner, inputs: RunInputs, samples: Samples, *, has_cells: bool
) -> Steps[tuple[Run, StudyContext]]:
    """Fit the model of the bank, judge it, and compute its yearly loss."""
    settings, mapper = run.settings, runner.mapper
    fitting = runner.start("Fit the bank", partial(models.fit_entity, samples, settings, mapper))
    sharing = runner.start(
        "Fit the cells", partial(models.fit_parts, samples, settings, mapper, has_cells=has_cells)
    )
    describing = runner.start("Describe the data", partial(describe, samples.book))
    entity, parts = fitting.result(), sharing.result()
    run = replace(run, statistics=describing.result(), cell_fits=parts.fits)
    if isinstance(entity, FitError):
        yield from judged(run, runner, models_gate.gate(entity, parts.fits))
        raise entity
    runner.say(f"Severity: {entity.fit.severity.name}. Frequency: {entity.fit.model.frequency.family}.")

    fitted = models.fitted_data(samples, entity.fit, parts, settings)
    internal, notes = models.held_data(fitted, inputs, settings)
    if has_cells:
        testing = runner.start(
            "Test the cells", partial(models.describe_cells, internal, parts, settings, mapper)
        )
        run, notes = (
            replace(run, cell_fits=testing.result()),
            notes + models.pin_notes(settings, samples.cells),
        )
    run = replace(run, entity=entity, bank=internal.bank, notes=(*run.notes, *notes))
    run = yield from judged(run, runner, models_gate.gate(entity.fit, run.cell_fits))

    is_alone = run.wanted == frozenset() and not has_cells
    simulating = partial(
        models.simulate, internal.bank.model, entity.fit, settings, mapper, is_alone=is_alone
    )
    capital = runner.start("Simulate", simulating).result()
    runner.say(capital.agreement.text)
    return run, StudyContext(
        settings=settings,
        inputs=inputs,
        internal=internal,
        fitted=fitted,
        entity=entity,
        parts=parts,
        cell_fits=run.cell_fits,
        capital=capital,
        previous=run.previous,
        mapper=mapper,
        today=run.started_at.date(),
        format=run.format,
    )


def whole(
    run: Run, runner: Runner, losses: Losses | Iterable[Losses], history: Extract | None = None
) -> Steps[Run]:
    """From the losses to the last gate."""
    run, inputs = yield from from_files(run, runner, losses, history)
    return (yield from to_capital(run, runner, inputs))


def follow(run: Run, steps: Iterator[Run]) -> tuple[Run, Exception | None]:
    """Take the steps as far as they go: the run as it then stands, and what ended it early, if anything."""
    try:
        for run in steps:  # noqa: B007
            pass
    except Exception as error:
        return run, error
    return run, None


def judged(run: Run, runner: Runner, gate: Gate) -> Steps[Run]:
    """Add a gate's results to the run. If the gate stops it, `GateStopped` is raised after that."""
    yield run
    suites = run.inputs.get(TeamSuites) if run.inputs else None
    results = runner.judge(gate, suites, partial(overriding, codes=run.overridden))
    yield (run := replace(run, gates=(*run.gates, *results)))
    raise_if_stopped(results)
    return run


def _under_freeze(run: Run, inputs: RunInputs) -> tuple[Run, RunInputs]:
    """With a home's frozen model among the inputs, and with the settings that a frozen model keeps."""
    if run.frozen:
        inputs = replace(inputs, files={**inputs.files, FROZEN: run.frozen})
    if (frozen := inputs.get(FrozenModel)) is None:
        return run, inputs
    settings, notes = frozen.held(run.settings)
    return replace(run, settings=settings, notes=(*run.notes, *notes)), inputs


def _start(runner: Runner, studies: list[Study], context: StudyContext) -> dict[str, Pending[Any]]:
    """The slowest studies stand last in the list, and are started first."""
    return {each.key: runner.start(each.task, partial(each.make, context)) for each in reversed(studies)}


def _with_studies(run: Run, started: dict[str, Pending[Any]]) -> Run:
    outcomes = {key: pending.result() for key, pending in started.items()}
    failures = [each for each in outcomes.values() if isinstance(each, Note)]
    results = {key: each for key, each in outcomes.items() if not isinstance(each, Note | None)}
    return replace(run, studies={**run.studies, **results}, notes=(*run.notes, *failures))


def _is_wanted(run: Run, name: str) -> bool:
    return name not in run.settings.skip_studies and (run.wanted is None or name in {*run.wanted, *ALWAYS})


def _skipped_notes(run: Run) -> list[Note]:
    if not (names := run.settings.skip_studies):
        return []
    text = f"The setting skip_studies leaves out these studies, and their warnings: {', '.join(names)}."
    return [Note("studies_skipped", text)]


def _needs_cells(run: Run, inputs: RunInputs, studies: list[Study]) -> bool:
    """The figure of record may itself rest on the cells."""
    is_of_record = run.settings.capital.figure != "top-down" or looks_forward(inputs, run.settings)
    return _is_wanted(run, CELLS) or is_of_record or any(each.needs_cells for each in studies)


def _last(run: Run) -> Baseline | None:
    return Baseline.of(run.previous.document) if run.previous else None
