"""The Prefect server, as a child process: `python -m flows.server_process HOST PORT temporary|lasting`."""

import gc
import sys

from flows.children import end_with_parent


def main(host: str, port: str, kind: str) -> None:
    end_with_parent()
    # Importing the server makes millions of lasting objects; collecting among them only slows the start.
    gc.disable()
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=kind == "temporary", final=True)
    gc.freeze()
    gc.enable()
    uvicorn.run(
        app, host=host, port=int(port), log_level="warning", lifespan="on", timeout_graceful_shutdown=3
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
