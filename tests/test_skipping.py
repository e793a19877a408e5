import subprocess
import sys

import pytest

from tests.support import ROOT, environment

SKIPPING = "import pytest\n\ndef test_it():\n    pytest.skip('for want of a thing')\n"


@pytest.mark.parametrize(("ci", "summary"), [("", "1 skipped"), ("true", "1 failed")])
def test_a_skip_fails_in_ci_alone(tmp_path, ci, summary):
    (tmp_path / "test_one.py").write_text(SKIPPING)
    (tmp_path / "conftest.py").write_text("from tests.conftest import pytest_runtest_makereport")
    env = environment(CI=ci, PYTHONPATH=ROOT, PYTEST_DISABLE_PLUGIN_AUTOLOAD=1)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-rs"], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert summary in done.stdout
    assert "for want of a thing" in done.stdout
