"""`opcap aggregate`: the yearly loss of one stated model."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from opcap.aggregate.engines import yearly_loss
from opcap.aggregate.model import Model
from opcap.aggregate.results import YearlyLoss
from opcap.core import formatting
from opcap.core.errors import InputError, ModelError
from opcap.core.formatting import number
from opcap.core.jsonable import to_jsonable
from opcap_cli.context import Context
from opcap_cli.text import bullets, table

_ERROR_HEADERS = {"monte-carlo": "Error (95%)", "single-loss": "Distance from FFT"}


def main(context: Context) -> int:
    model, settings = read_model(context.args.model), context.settings
    loss = yearly_loss(
        model,
        context.args.level or sorted({settings.appetite_level, settings.level}),
        engine=settings.engine,
        simulations=settings.simulations,
        sampling=settings.sampling,
        seed=settings.seed,
    )
    warnings = [note.text for note in loss.notes if note.level != "info"]
    context.emit({**to_jsonable(loss), "warnings": warnings}, _lines(model, loss))
    return 0


def read_model(path: Path) -> Model:
    """A model's JSON, or that of `opcap show --json` or `opcap fit --json`, which hold one."""
    try:
        stated = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Give the path of a model's JSON."
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{path} is not JSON ({error}). Give an object with "frequency" and "severity".'
        ) from None
    if isinstance(stated, dict) and "entity" in stated:
        if stated["entity"] is None:
            raise InputError(
                f"{path} is of a run that did not complete, so it holds no model. Pick another run."
            )
        stated = stated["entity"]
    if isinstance(stated, dict):
        stated = {part: _chosen(value) for part, value in stated.items()}
    try:
        return Model.from_dict(stated)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


def _chosen(part: Any) -> Any:
    return part.get("chosen", part) if isinstance(part, dict) else part


def _lines(model: Model, loss: YearlyLoss) -> Iterator[str]:
    years = f", {loss.simulations:,} years" if loss.simulations else ""
    yield f"Yearly loss by {loss.engine}{years}, in {number(loss.seconds, 2)} s"
    yield ""
    yield from table(
        None,
        [
            ("Losses a year", number(model.frequency.yearly_mean, 5)),
            ("Expected loss", number(loss.expected_loss, 6, absent="infinite")),
        ],
    )
    yield ""
    header = ["Level", "Quantile", _ERROR_HEADERS.get(loss.engine, "Error"), "Expected shortfall"]
    rows = []
    for each in loss.quantiles:
        error = None if loss.engine == "single-loss" else each.error
        amounts = [each.value, each.expected_shortfall, *([] if each.with_mean is None else [each.with_mean])]
        value, *others = (
            number(amount, 7 if error is not None else 6, error, "infinite") for amount in amounts
        )
        rows.append([formatting.level(each.level), value, number(each.error, 2, absent="unknown"), *others])
    yield from table([*header, "Quantile plus mean"][: len(rows[0])], rows)
    yield from bullets("Notes", (note.text for note in loss.notes))
