"""`opcap demo`: the whole run on a generated bank."""

from opcap.core.errors import InputError
from opcap.core.files import write_text
from opcap_cli.context import Context
from opcap_cli.running import prefect_session, run_capital


def main(context: Context) -> int:
    events = context.args.events
    if events is not None and not 1 <= events <= 20_000_000:
        raise InputError(f"--events must be between 1 and 20,000,000, not {events:,}.")
    with prefect_session(context) as server:
        from opcap.config.inputs import declared_inputs
        from opcap.config.settings import Settings
        from opcap.losses.demo import BANK_EVENTS, write_book
        from opcap.losses.settings import LossSettings

        extract, prices = write_book(context.home.root / "demo", events or BANK_EVENTS, context.settings.seed)
        context.progress(f"The data is generated, not real: {extract}")
        # The home's own columns, windows and input files describe its real data, not this book.
        of_real_data = {
            *LossSettings.model_fields,
            *declared_inputs(Settings),
            "cells",
            "forward",
            "projection",
        }
        kept = context.settings.model_dump(exclude=of_real_data, exclude_unset=True)
        if context.args.looks_forward:
            for name in ("scenarios", "external", "controls", "insurance", "plan", "drivers", "limits"):
                [(file, text)] = declared_inputs(Settings)[name].templates.items()
                kept[name] = extract.with_name(file)
                write_text(kept[name], text)
        settings = Settings(**kept, cpi=prices, threshold=0)
        return run_capital(context, server, files=[str(extract)], origin="demo", settings=settings)
