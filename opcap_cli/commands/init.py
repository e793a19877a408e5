"""`opcap init`: the folders, a commented settings file and the templates. It overwrites nothing."""

from flows.deployments import prefect_yaml
from opcap.config.inputs import declared_inputs
from opcap.config.settings import Settings
from opcap.config.template import config_template
from opcap.core.files import write_text
from opcap_cli.context import Context


def main(context: Context) -> int:
    home = context.home
    texts = {
        home.config: config_template(),
        home.root / "prefect.yaml": prefect_yaml(context.settings.service),
        **{
            home.root / declared.folder / name: text
            for declared in declared_inputs(Settings).values()
            for name, text in declared.templates.items()
        },
    }
    kept = [path for path in texts if path.exists()]
    written = [path for path in texts if path not in kept]
    for path in written:
        write_text(path, texts[path])
    for folder in (home.inbox, home.reports):
        folder.mkdir(exist_ok=True)
    context.emit(
        {"home": home.root, "written": written, "kept": kept},
        [
            f"Home: {home.root}",
            *(f"  {'kept ' if path in kept else 'wrote'} {path.relative_to(home.root)}" for path in texts),
            "",
            f"Next: edit {home.config.name}, start `opcap serve`, and drop extracts in {home.inbox}.",
        ],
    )
    return 0
