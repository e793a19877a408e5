"""`opcap run`: the whole run, on exactly these files."""

from opcap_cli.context import Context
from opcap_cli.running import prefect_session, run_capital


def main(context: Context) -> int:
    files = [str(path) for path in context.files]
    with prefect_session(context) as server:
        return run_capital(context, server, files=files, origin="accept" if context.args.accept else "run")
