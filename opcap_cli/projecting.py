"""What `opcap project` and `opcap limits` share: which files and settings they take, and how they answer."""

from collections.abc import Callable, Sequence
from typing import Any

from opcap.assessment.finished import FinishedRun
from opcap.assessment.notes import Noted, warnings_of
from opcap.assessment.projections import RunModel
from opcap.core.errors import InputError
from opcap.core.formatting import Unit
from opcap.core.jsonable import to_jsonable
from opcap.report.chart import Json
from opcap.report.tables import Table
from opcap_cli.context import Context
from opcap_cli.text import bullets, described
from warehouse.archive import Archive


def model_of_run(context: Context, files: Sequence[str]) -> tuple[FinishedRun, RunModel]:
    """Each file is the one that the command names, or else the run's own, or else that of the settings.

    Of the settings under `projection`, those that are stated now go before the run's.
    """
    args, keys = context.args, [item.partition("=")[0].strip() for item in context.args.set]
    if others := [key for key in keys if key not in files and key.partition(".")[0] != "projection"]:
        raise InputError(
            f"{args.command} works on the model that the run has, so it cannot set {others[0]}. It takes "
            "the settings under projection. To try others, make a trial: `opcap run FILE --set KEY=VALUE`."
        )
    settings, run = context.settings, Archive(context.home).completed(args.run)
    changes: dict[str, Any] = {
        name: getattr(settings, name)
        for name in files
        if getattr(args, name) or name in keys or name not in run.inputs.files
    }
    changes["projection"] = settings.projection.model_dump(exclude_unset=True)
    return run, RunModel.after(run, None, changes)


def answer(context: Context, run: FinishedRun, result: Noted, tables: Callable[[Json], list[Table]]) -> None:
    found, as_of, currency = to_jsonable(result), run.document["as_of"], run.document["currency"]
    lines = [f"Run {run.run_id}, as of {as_of}. {Unit(currency).caption}"]
    for table in (each for each in tables(found) if each.rows):
        lines += [*described([table]), *(bullets("", [table.caption])[2:] if table.caption else ())]
    about = {"run_id": run.run_id, "as_of": as_of, "currency": currency}
    context.emit(
        {**about, **found, "warnings": warnings_of(result.notes)},
        lines + bullets("Notes", (note.text for note in result.notes)),
    )
