"""`opcap what-if`: an archived run's figures under a change."""

from opcap.assessment.forward import what_if
from opcap.assessment.notes import warnings_of
from opcap.core.errors import InputError
from opcap.core.formatting import money, percent
from opcap.core.jsonable import to_jsonable
from opcap.forward.what_if import Change
from opcap_cli.context import Context
from opcap_cli.text import bullets, table
from warehouse.archive import Archive

_SHOWN = ("capital_at_risk", "risk_appetite", "expected_loss", "unexpected_loss", "expected_shortfall")


def main(context: Context) -> int:
    args = context.args
    if args.set or args.config:
        raise InputError(
            "what-if works with the settings that the run was made with, so it takes no --set and no "
            "--config. To try other settings, make a trial: `opcap run FILE --set KEY=VALUE`, then `opcap "
            "compare`."
        )
    change = Change(
        args.frequency_factor, args.severity_factor, args.horizon_years, tuple(args.add), tuple(args.drop)
    )
    run = Archive(context.home).completed(args.run)
    found, currency = (
        what_if(run, run.book(), change, (args.business_line, args.event_type, args.legal_entity)),
        run.document["currency"],
    )
    rows = [
        [
            name.replace("_", " ").capitalize(),
            *(money(getattr(side, name), currency, absent="none") for side in (found.before, found.after)),
        ]
        for name in _SHOWN
    ]
    lines = [
        f"Run {run.run_id}, as of {run.document['as_of']}. The capital changes by "
        f"{percent(found.change, signed=True)}.",
        "",
        *table(("", "As it is", "Under the change"), rows),
    ]
    if found.loss_component_change is not None:
        lines += [
            "",
            f"Basel III's loss component changes by {money(found.loss_component_change, currency)}.",
        ]
    answer = {"run_id": run.run_id, **to_jsonable(found), "warnings": warnings_of(found.notes)}
    context.emit(answer, lines + bullets("Notes", (note.text for note in found.notes)))
    return 0
