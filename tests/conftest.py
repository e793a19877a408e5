import gc
import json
import os
from pathlib import Path

import pytest
from hypothesis import settings

from tasks.memory import share_one_heap

# The tests run side by side, and BLAS threads that wait for work would only take their cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest_plugins = ["tests.pipeline", "tests.browser"]

SHARED = Path(__file__).resolve().parents[2] / "shared"
_NO_SHARED = "needs the public data files in ../shared, which is absent"
REFERENCE = Path(__file__).parent / "reference"
#: `make test-fast` leaves out the tests that use one of these, and those marked slow.
SLOW_FIXTURES = {"api_url", "browser", "group_home", "used_home"}

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: starts a server or a browser, or takes seconds")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # The warehouse's files are long. Left to the end, they would keep one worker busy and the others idle.
    items.sort(key=lambda item: item.path.parent.name != "warehouse")
    for item in items:
        if SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker("slow")


def pytest_collection_finish():
    # The imports have made millions of lasting objects, which every full collection would walk again.
    gc.freeze()
    share_one_heap()


def _failing_in_ci(report):
    """In CI only the tests that need ../shared may skip, and only where that folder is absent."""
    if (
        report.skipped
        and os.environ.get("CI")
        and not (_NO_SHARED in report.longrepr[-1] and not SHARED.is_dir())
    ):
        report.outcome, report.longrepr = "failed", f"No test may skip in CI. {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _failing_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _failing_in_ci((yield))


@pytest.fixture(scope="session")
def shared():
    """The folder of real files from outside the project, beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip(_NO_SHARED)
    return SHARED


@pytest.fixture(scope="session")
def reference_fits():
    return json.loads((REFERENCE / "fits.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="session")
def reference_cases():
    cases = json.loads((REFERENCE / "aggregate.json").read_text(encoding="utf-8"))["cases"]
    return {case["name"]: case for case in cases}
