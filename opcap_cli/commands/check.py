"""`opcap check`: would these files get through the first two gates?"""

from opcap_cli.context import Context
from opcap_cli.data_lines import data_lines
from opcap_cli.gated import check_files
from opcap_cli.text import bullets, table


def main(context: Context) -> int:
    checked = check_files(context, against_history=context.args.against_history)
    document = checked.document()
    lines = data_lines(document, every_column=True)
    if len(rows := (checked.book or checked.inputs.extract).set_aside):
        lines += [
            "",
            "The first rows set aside",
            *table(list(rows.columns), rows.head(5).fillna("").to_numpy()),
        ]
    stops = [str(result.message) for result in checked.gates if result.outcome == "stopped"]
    lines += bullets("Warnings", [warning for warning in document["warnings"] if warning not in stops])
    lines += bullets(f"Stopped at the {checked.gates[-1].gate} gate", stops) or ["", "Both gates passed."]
    context.emit({**document, "gates": checked.gates}, lines)
    if stops and context.args.json:
        context.progress("\n".join(stops))
    return 3 if stops else 0
