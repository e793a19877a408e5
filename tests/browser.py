"""Chromium and Firefox for the tests, with their own background traffic turned off."""

import base64
import json
import re
import shutil
import subprocess

import pytest
from websockets.sync.client import connect

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    """One per module: Playwright keeps an event loop running, which other tests must not inherit."""
    playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright: pip install playwright")
    path = next(filter(None, map(shutil.which, _NAMES)), None)
    if path is None:
        pytest.skip(f"needs one of {', '.join(_NAMES)} on PATH: apt install chromium")
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=path, args=_QUIET)
        yield chromium
        chromium.close()


class ChromiumTab:
    """What a test of layout needs, which `FirefoxTab` offers too."""

    def __init__(self, page):
        self.page = page

    def open(self, file, width):
        self.page.set_viewport_size({"width": width, "height": 800})
        self.page.goto(file.as_uri())

    def evaluate(self, expression):
        return self.page.evaluate(expression)

    def pdf(self):
        return self.page.pdf(prefer_css_page_size=True)


class FirefoxTab:
    """Playwright drives only its own build of Firefox, so this speaks WebDriver BiDi to the system's."""

    def __init__(self, socket):
        self.socket = socket
        self.call("session.new", capabilities={})
        self.context = self.call("browsingContext.create", type="tab")["context"]

    def call(self, method, **params):
        self.socket.send(json.dumps({"id": 1, "method": method, "params": params}))
        answer = json.loads(self.socket.recv(120))
        assert answer["type"] == "success", answer
        return answer["result"]

    def open(self, file, width):
        size = {"width": width, "height": 800}
        self.call("browsingContext.setViewport", context=self.context, viewport=size)
        self.call("browsingContext.navigate", context=self.context, url=file.as_uri(), wait="complete")

    def evaluate(self, expression):
        target, wrapped = {"context": self.context}, f"JSON.stringify(({expression}) ?? null)"
        answer = self.call("script.evaluate", expression=wrapped, target=target, awaitPromise=False)
        assert answer["type"] == "success", answer
        return json.loads(answer["result"]["value"])

    def pdf(self):
        a4 = {"width": 21, "height": 29.7}
        return base64.b64decode(self.call("browsingContext.print", context=self.context, page=a4)["data"])


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    if not (path := shutil.which("firefox-esr") or shutil.which("firefox")):
        pytest.skip("needs Firefox on PATH: apt install firefox-esr")
    profile = tmp_path_factory.mktemp("firefox")
    command = [path, "--headless", "--offline", "--profile", profile, "--remote-debugging-port", "0"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = next(found[0] for line in process.stderr if (found := re.search(r"ws://\S+", line)))
            with connect(f"{address}/session", max_size=None, proxy=None) as socket:
                yield FirefoxTab(socket)
        finally:
            process.terminate()


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def tab(request, browser):
    """A tab of each browser in turn."""
    if request.param == "firefox":
        return request.getfixturevalue("firefox")
    return ChromiumTab(browser.new_page())


@pytest.fixture
def printed(tab):
    """The text of each A4 page that a file prints on."""
    if not shutil.which("pdftotext"):
        pytest.skip("needs pdftotext on PATH: apt install poppler-utils")

    def printed(file):
        tab.open(file, 1000)
        done = subprocess.run(
            ["pdftotext", "-layout", "-", "-"], input=tab.pdf(), capture_output=True, check=True
        )
        return done.stdout.decode().split("\f")[:-1]

    return printed
