"""An upgrade must not change a bank's model, so a home that has used the cascade keeps it."""

from opcap.config.settings import Settings
from opcap.core.notes import Note
from warehouse.archive import Archive

_KEPT = Note(
    "cascade_kept",
    "This home's earlier runs chose their severity by the cascade, so this one does too. The blend, which "
    "new homes use, moves less from month to month; its capital is shown as the challenger. To switch, set "
    'severity.method = "blend" in opcap.toml. Set it to "cascade" to stay and end this notice.',
)


def with_kept_method(archive: Archive, settings: Settings) -> tuple[Settings, list[Note]]:
    """The settings with the home's own method where they state none, and a note if that is the cascade.

    The home's method is that of the latest run on its history. Without a history it is that of its first run,
    so that a trial of the other method changes nothing.
    """
    if "method" in settings.severity.model_fields_set:
        return settings, []
    ledger = archive.ledger()
    runs = ledger.usable() or [
        run for run in ledger.runs if run.status == "completed" and run.origin != "demo"
    ]
    deciding = [run for run in runs if run.origin != "run"][:1] or runs[-1:]
    stated = [archive.document(run.run_id)["details"]["settings"]["severity"] for run in deciding]
    if not stated or stated[0].get("method", "cascade") != "cascade":
        return settings, []
    severity = settings.severity.model_copy(update={"method": "cascade"})
    return settings.model_copy(update={"severity": severity}), [] if severity.is_pinned else [_KEPT]
