"""`opcap aggregate`: the yearly loss of one stated model."""

import datetime as dt
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from opcap.aggregate.model import Model
from opcap.core import formatting
from opcap.core.errors import InputError, ModelError
from opcap.core.formatting import number
from opcap.core.jsonable import to_jsonable
from opcap.forward.policy_file import read_policies
from opcap.forward.scenario_file import read_scenarios
from opcap.forward.stated_model import StatedLoss, stated_loss
from opcap_cli.context import Context
from opcap_cli.text import bullets, table

_ERROR_HEADERS = {"monte-carlo": "Error (95%)", "single-loss": "Distance from FFT"}


def main(context: Context) -> int:
    args, settings = context.args, context.settings
    model, levels = read_model(args.model), args.level or sorted({settings.appetite_level, settings.level})
    # The home's own scenarios and policies describe its losses, not this model, so only the flags name them.
    scenarios = read_scenarios(args.scenarios, settings) if args.scenarios else None
    policies = read_policies(args.insurance, settings) if args.insurance else None
    found = stated_loss(
        model, levels, scenarios, policies, args.horizon_years, settings.as_of or dt.date.today(), settings
    )
    answer = to_jsonable(found.loss) | {
        "warnings": [note.text for note in found.loss.notes if note.level != "info"],
        "horizon_years": args.horizon_years,
        "scenarios": found.scenarios,
        "insurance": found.insurance,
    }
    context.emit(answer, _lines(found, args.horizon_years))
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
        if stated.get("forward"):
            print(
                f"{path} is of a run with forward-looking inputs. This is its model of internal data.",
                file=sys.stderr,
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


def _lines(found: StatedLoss, horizon: float) -> Iterator[str]:
    loss, title = found.loss, "Yearly loss" if horizon == 1 else f"Loss over {horizon:g} years"
    years = f", {loss.simulations:,} years" if loss.simulations else ""
    yield f"{title} by {loss.engine}{years}, in {number(loss.seconds, 2)} s"
    yield ""
    yield from table(
        None,
        [
            ("Losses a year", number(found.losses_a_year, 5)),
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
    yield from _forward_lines(found)
    yield from bullets("Notes", (note.text for note in loss.notes))


def _forward_lines(found: StatedLoss) -> Iterator[str]:
    level = formatting.level(max(each.level for each in found.loss.quantiles))
    if found.scenarios:
        rows = [
            (each.name, each.use, each.implied.status, number(each.capital_change))
            for each in found.scenarios
        ]
        yield from ("", *table(("Scenario", "Use", "Status", f"Alone, at {level}"), rows))
    if insured := found.insurance:
        figures = {
            "Gross": insured.gross,
            "Net": insured.net,
            "Capped": insured.capped,
            "Mean recovery": insured.mean_recovery,
        }
        yield from ("", f"Insurance, at {level}, by {insured.method}")
        yield from table(
            None, [(title, number(value, 4, absent="infinite")) for title, value in figures.items()]
        )
        reliefs = [(each.name, number(each.mean_recovery), number(each.relief)) for each in insured.policies]
        yield from ("", *table(("Policy, on its own", "Mean recovery", "Relief"), reliefs))
