"""The home's reports, served beside the Prefect UI and under its password."""

import base64
import hmac
import re
from pathlib import Path

from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.routing import Route

from opcap.report.rendering import CONTENT_POLICY

_NAME = re.compile(r"\w[\w-]*\.(html|csv)", re.ASCII)
_SIGN_IN = Path(__file__).with_name("report_sign_in.html")
#: A report shares its origin with the API, so nothing may be fetched, and only its own script may run.
_HEADERS = {
    "Content-Security-Policy": CONTENT_POLICY,
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def report_routes(folder: Path, auth_string: str | None) -> list[Route]:
    """`auth_string` is the `user:password` that the API asks for, if it asks."""
    expected = auth_string is not None and b"Basic " + base64.b64encode(auth_string.encode())

    def report(request: Request) -> Response:
        given = request.headers.get("Authorization", "").encode("latin-1")
        if expected and not hmac.compare_digest(given, expected):
            return HTMLResponse(_SIGN_IN.read_bytes(), 401, {"Cache-Control": "no-store"})
        name = request.path_params["name"]
        if not _NAME.fullmatch(name) or not (folder / name).is_file():
            return PlainTextResponse("There is no such report. `opcap report RUN` writes one again.", 404)
        return FileResponse(folder / name, headers=_HEADERS)

    def index(request: Request) -> Response:
        return RedirectResponse("/reports/index.html")

    return [Route("/reports/{name}", report), Route("/reports", index), Route("/reports/", index)]
