"""`opcap restore`: a backup, verified and unpacked as a home."""

from flows.locks import holding, inbox_lock, run_lock, service_lock
from opcap.core.errors import InputError
from opcap.core.wording import counted
from opcap_cli.context import Context
from opcap_cli.home_files import files_outside
from opcap_cli.text import bullets
from warehouse.restoring import contents, finish_restore, restore_backup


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
        manifest, restore = restore_backup(source, home)
    try:
        warnings = [
            f"{key} = {path} lies outside the home, and was not in the backup. Check it in {home.config}."
            for key, path in files_outside(home)
        ]
    except InputError as error:
        warnings = [str(error)]
    aside = home.backups / restore.aside
    notes = [f"What was in the home before is now in {aside}."] if aside.exists() else []
    answer = {
        "home": home.root,
        "runs": manifest.runs,
        "backed_up_at": manifest.created_at,
        "replaced": aside if aside.exists() else None,
        "given_up": restore.given_up,
    }
    context.emit(
        {**answer, "warnings": [*restore.given_up, *warnings], "notes": notes},
        [
            f"Verified and restored {counted(manifest.runs, 'run')} to {home.root}, as they were on "
            f"{manifest.created_at:%Y-%m-%d at %H:%M} UTC.",
            *notes,
            *bullets("Given up by this restore", restore.given_up),
            *bullets("Warnings", warnings),
        ],
    )
    return 0


def finish_interrupted(context: Context) -> None:
    """Finish the restore that a journal shows, or wait for the process that is still at it."""
    home = context.home
    with holding(run_lock(home)), holding(inbox_lock(home)):
        if home.restore_journal.exists():
            restore = finish_restore(home)
            said = f"The restore of {restore.source} had been interrupted, and has now been finished."
            context.progress("\n".join([said, *bullets("Given up by that restore", restore.given_up)]))
