"""`opcap compare`: why the capital moved from one run to another."""

from opcap.assessment.notes import warnings_of
from opcap.capital.movement import Movement, explain_movement
from opcap.core.formatting import money, number, percent
from opcap.core.jsonable import to_jsonable
from opcap.forward.movement import with_forward_causes
from opcap_cli.context import Context
from opcap_cli.text import bullets, table
from warehouse.archive import Archive


def main(context: Context) -> int:
    archive = Archive(context.home)
    before, after = archive.completed(context.args.before), archive.completed(context.args.after)
    movement = with_forward_causes(
        explain_movement(before.snapshot(), after.snapshot()), before.steps, after.steps
    )
    warnings = warnings_of(movement.notes)
    document = {
        "run_before": before.run_id,
        "run_after": after.run_id,
        **to_jsonable(movement),
        "warnings": warnings,
    }
    lines = [
        f"Run {run.run_id}, as of {run.document['as_of']}: "
        f"{money(capital, run.document['currency'], digits=4)}; {family}"
        for run, capital, family in (
            (before, movement.capital_before, movement.family_before),
            (after, movement.capital_after, movement.family_after),
        )
    ]
    lines += [*_parts(movement), *_culprits(movement)]
    lines += bullets(
        "Settings that changed",
        (f"{each.name}: {each.before} to {each.after}" for each in movement.changed_settings),
    )
    context.emit(document, lines + bullets("Notes", (note.text for note in movement.notes)))
    return 0


def _parts(movement: Movement) -> list[str]:
    rows = [
        (
            part.label,
            "" if part.events is None else f"{part.events:,}",
            number(part.change),
            percent(part.share, signed=True),
        )
        for part in movement.parts
    ]
    rows.append(("In all", "", number(movement.change), percent(movement.share, signed=True)))
    return ["", *table(("Cause", "Events", "Change in capital", "Share"), rows)]


def _culprits(movement: Movement) -> list[str]:
    events = [
        (
            each.event_id or "",
            f"{each.file} row {each.row}",
            each.date,
            each.cause.replace("_", " "),
            number(each.amount_before),
            number(each.amount_after),
            number(each.effect),
        )
        for each in movement.events
    ]
    cells = [
        (
            each.business_line,
            each.event_type,
            number(each.capital_before),
            number(each.capital_after),
        )
        for each in movement.cells
    ]
    return [
        *(
            [
                "",
                "The events that changed most",
                *table(("Event", "Source", "Date", "Cause", "Before", "After", "Effect on capital"), events),
            ]
            if events
            else []
        ),
        *(
            [
                "",
                "The cells that changed most",
                *table(("Business line", "Event type", "Before", "After"), cells),
            ]
            if cells
            else []
        ),
    ]
