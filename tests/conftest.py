import json
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["tests.pipeline", "tests.browser"]

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference numbers beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("needs the data and reference numbers in ../shared, which is absent")
    return SHARED


@pytest.fixture(scope="session")
def reference_fits(shared):
    return json.loads((shared / "reference" / "fits.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="session")
def reference_cases(shared):
    cases = json.loads((shared / "reference" / "aggregate.json").read_text(encoding="utf-8"))["cases"]
    return {case["name"]: case for case in cases}
