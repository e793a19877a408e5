"""`assess`: the whole assessment in one call."""

from collections.abc import Iterable
from typing import Any

from threadpoolctl import threadpool_limits

from opcap.assessment import pipeline
from opcap.assessment.direct import DirectRunner
from opcap.assessment.document import run_document
from opcap.assessment.result import Assessment, Interval
from opcap.assessment.run import Run, new_run_id
from opcap.assessment.studies import wanted_studies
from opcap.config.loading import overridden
from opcap.config.settings import Settings
from opcap.core.errors import FitError, GateStopped, InputError, OpcapError
from opcap.core.parallel import in_sequence, in_threads
from opcap.extracts.reading import Losses

_STOP_ERRORS = {"extract": InputError, "adjusted": InputError, "models": FitError}


def assess(
    losses: Losses | Iterable[Losses],
    settings: Settings | None = None,
    *,
    studies: Iterable[str] | None = None,
    **overrides: Any,
) -> Assessment:
    """Compute next year's capital from losses, as `opcap run` does, without Prefect and without archiving.

    Args:
        losses: A path, several paths, or a DataFrame, whose columns are recognised as a file's are.
        settings: The settings; by default those of a new home.
        studies: What to work out besides the bank's figures, such as "cells", "tail" and "uncertainty".
            All by default; `[]` gives the bank's figures alone.
        **overrides: Any top-level setting by name, as in `rating="AA"`. A dictionary for a group of settings,
            as in `severity={"family": "burr"}`, changes only the settings that it names.
            With `model=PATH`, the model that `Assessment.save_model` wrote there is held, as a frozen one is.

    Returns:
        The figures, tables, charts and report.

    Raises:
        InputError: A file, setting or study cannot be used, or the data would stop a run at its first two
            gates.
        FitError: No model can be fitted to the losses.
        OpcapError: The capital fails a check at the last gate.

    Example:
        >>> import numpy as np, pandas as pd, opcap
        >>> days = pd.date_range("2019-01-01", "2024-12-31", freq="3D")
        >>> amounts = np.random.default_rng(1).lognormal(9, 1, len(days))
        >>> losses = pd.DataFrame({"date": days, "amount": amounts})
        >>> result = opcap.assess(losses, studies=[], rating="AA")
        >>> result.level, result.capital_at_risk > result.expected_loss
        (0.9995, True)
    """
    run = Run(new_run_id(), "run", overridden(settings, overrides), wanted=wanted_studies(studies))
    runner = DirectRunner(in_sequence if run.settings.workers == 1 else in_threads)
    # A threaded BLAS sums in an order that depends on the machine.
    with threadpool_limits(1):
        run, error = pipeline.follow(run, pipeline.whole(run, runner, losses))
    if isinstance(error, GateStopped):
        raise _STOP_ERRORS.get(run.gates[-1].gate, GateStopped)(str(error)) from None
    if error or not (run.inputs and run.book and run.bank and run.capital):
        raise error or OpcapError("The assessment ended without a capital. Please report this.")
    document, measures = run_document(run, "completed"), (run.allocation or run.capital).measures
    interval = run.studies["uncertainty"].interval if "uncertainty" in run.studies else None
    return Assessment(
        capital_at_risk=measures.capital_at_risk,
        risk_appetite=measures.risk_appetite,
        expected_loss=measures.expected_loss,
        unexpected_loss=measures.unexpected_loss,
        interval=interval and Interval(interval.lower, interval.upper),
        model=run.bank.model,
        warnings=tuple(document["warnings"]),
        level=run.settings.level,
        as_of=run.book.as_of,
        currency=run.book.currency,
        _run=run,
        _inputs=run.inputs,
        _book=run.book,
        _document=document,
    )
