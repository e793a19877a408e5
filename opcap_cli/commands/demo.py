"""`opcap demo`: the whole run on a generated bank."""

from opcap.core.errors import InputError
from opcap_cli.context import Context
from opcap_cli.running import prefect_session, run_capital


def main(context: Context) -> int:
    events = context.args.events
    if events is not None and not 1 <= events <= 20_000_000:
        raise InputError(f"--events must be between 1 and 20,000,000, not {events:,}.")
    with prefect_session(context) as server:
        from opcap.losses.demo import BANK_EVENTS, write_book
        from opcap.losses.settings import LossSettings
        from opcap.regulatory.settings import RegulatorySettings

        extract, prices = write_book(context.home.root / "demo", events or BANK_EVENTS, context.settings.seed)
        context.progress(f"The data is generated, not real: {extract}")
        # The home's own columns, windows and regulatory files describe its real data, not this book.
        for_this_book = {
            **dict(LossSettings(cpi=prices, threshold=0)),
            "regulatory": RegulatorySettings(),
            "cells": (),
        }
        settings = context.settings.model_copy(update=for_this_book)
        return run_capital(context, server, files=[str(extract)], origin="demo", settings=settings)
