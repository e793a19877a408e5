"""An upgrade must not change a bank's model, so a home keeps what it has used until a setting is stated."""

from opcap.assessment.finished import with_earlier_model
from opcap.config.settings import Settings
from opcap.core.notes import Note
from warehouse.archive import Archive

_KEPT = Note(
    "cascade_kept",
    "This home's earlier runs chose their severity by the cascade, so this one does too. The blend, which "
    "new homes use, moves less from month to month; its capital is shown as the challenger. To switch, set "
    'severity.method = "blend" in opcap.toml. Set it to "cascade" to stay and end this notice.',
)
_SEPARATE_KEPT = Note(
    "separate_cells_kept",
    "This home's earlier runs took their total from the pooled losses and fitted each cell separately, so "
    "this one does too. New homes fit the cells together and let them inform the total, which is more "
    'accurate where cells differ. To switch, set cell_models = "joint" in opcap.toml. Set it to "separate" '
    "to stay and end this notice.",
)
_TOP_DOWN_KEPT = Note(
    "top_down_kept",
    "This home's earlier runs shared the capital top-down, so this one does too. That favours whichever "
    "cell had the largest loss. New homes share it by each cell's contribution. To switch, set "
    'capital.allocation = "contribution" in opcap.toml. Set it to "top-down" to stay and end this notice.',
)


def with_kept_method(archive: Archive, settings: Settings) -> tuple[Settings, list[Note]]:
    """The settings with the home's own choices where they state none, and a note for each older one.

    Those are the choices of the latest run on its history. Without a history they are those of its first run,
    so that a trial of another changes nothing.
    """
    ledger = archive.ledger()
    runs = ledger.usable() or [
        run for run in ledger.runs if run.status == "completed" and run.origin != "demo"
    ]
    if not (deciding := [run for run in runs if run.origin != "run"][:1] or runs[-1:]):
        return settings, []
    details = archive.document(deciding[0].run_id)["details"]
    used = details["settings"] if details.get("format", 1) > 2 else with_earlier_model(details["settings"])
    severity, capital, notes = settings.severity, settings.capital, []
    if "method" not in severity.model_fields_set and used["severity"].get("method", "cascade") == "cascade":
        severity = severity.model_copy(update={"method": "cascade"})
        notes += [] if severity.is_pinned else [_KEPT]
    cell_models = settings.cell_models
    if "cell_models" not in settings.model_fields_set and used["cell_models"] == "separate":
        cell_models = "separate"
        notes.append(_SEPARATE_KEPT)
    has_no_curves = cell_models == "separate" and not used["severity"]["blend"]["curve_weight"]
    if has_no_curves and "curve_weight" not in severity.blend.model_fields_set:
        severity = severity.model_copy(
            update={"blend": severity.blend.model_copy(update={"curve_weight": 0.0})}
        )
    if capital.allocation is None and capital.figure == used["capital"]["allocation"] == "top-down":
        capital = capital.model_copy(update={"allocation": "top-down"})
        notes.append(_TOP_DOWN_KEPT)
    kept = {"severity": severity, "capital": capital, "cell_models": cell_models}
    return settings.model_copy(
        update={name: each for name, each in kept.items() if each != getattr(settings, name)}
    ), notes
