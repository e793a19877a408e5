"""`opcap backup`: the whole home in one file, also while the service runs."""

import contextlib

from flows.locks import holding, inbox_lock, run_lock
from opcap.config.loading import existing_home
from opcap.core.errors import InputError
from opcap.core.wording import counted
from opcap_cli.context import Context
from opcap_cli.home_files import check_output, files_outside
from opcap_cli.text import bullets
from warehouse.backup import write_backup


def main(context: Context) -> int:
    home, target = existing_home(str(context.home.root)), context.args.file.absolute()
    if not target.exists():
        check_output(home, target)
    with (
        holding(run_lock(home), lambda: context.progress("Waiting for the run in progress to finish")),
        holding(inbox_lock(home)),
    ):
        manifest = write_backup(home, target)
    warnings = []
    # A mistake in the settings is no reason to go without a backup.
    with contextlib.suppress(InputError):
        warnings = [
            f"{key} = {path} lies outside the home, and is not in the backup."
            for key, path in files_outside(home)
        ]
    context.emit(
        {
            "file": target,
            "runs": manifest.runs,
            "files": len(manifest.files),
            "warnings": warnings,
            "notes": [],
        },
        [
            f"Backed up {counted(manifest.runs, 'run')} and {counted(len(manifest.files), 'file')} to "
            f"{target}",
            *bullets("Warnings", warnings),
        ],
    )
    return 0
