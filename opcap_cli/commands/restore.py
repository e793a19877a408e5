"""`opcap restore`: a backup, verified and unpacked as a home."""

from flows.locks import holding, inbox_lock, run_lock, service_lock
from opcap.core.errors import InputError
from opcap.core.wording import counted
from opcap_cli.context import Context
from opcap_cli.outside import files_outside
from opcap_cli.text import bullets
from warehouse.backup import contents, restore_backup


def main(context: Context) -> int:
    home, source = context.home, context.args.file.absolute()
    if not source.is_file():
        raise InputError(f"{source} is not a file; check the path.")
    if not context.args.replace and any(path.resolve() != source.resolve() for path in contents(home)):
        raise InputError(
            f"{home.root} is not empty, so nothing was restored. Name a new folder with --home, or add "
            f"--replace, which first moves what is there to {home.backups}."
        )

    def refuse() -> None:
        raise InputError(f"`opcap serve` or a run is at work in {home.root}. Stop it first.")

    with holding(service_lock(home), refuse), holding(run_lock(home), refuse), holding(inbox_lock(home)):
        manifest, aside = restore_backup(source, home)
    try:
        warnings = [
            f"{key} = {path} lies outside the home, and was not in the backup. Check it in {home.config}."
            for key, path in files_outside(home)
        ]
    except InputError as error:
        warnings = [str(error)]
    notes = [f"What was in the home before is now in {aside}."] if aside else []
    answer = {
        "home": home.root,
        "runs": manifest.runs,
        "backed_up_at": manifest.created_at,
        "replaced": aside,
    }
    context.emit(
        {**answer, "warnings": warnings, "notes": notes},
        [
            f"Verified and restored {counted(manifest.runs, 'run')} to {home.root}, as they were on "
            f"{manifest.created_at:%Y-%m-%d at %H:%M} UTC.",
            *notes,
            *bullets("Warnings", warnings),
        ],
    )
    return 0
