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


def test_a_test_that_needs_the_shared_folder_skips_in_ci_on_a_lone_clone(tmp_path):
    (tmp_path / "test_one.py").write_text("def test_it(shared):\n    assert False\n")
    (tmp_path / "conftest.py").write_text(
        "import tests.conftest\nfrom tests.conftest import pytest_runtest_makereport, shared\n"
        "tests.conftest.SHARED /= 'absent'"
    )
    env = environment(CI="true", PYTHONPATH=ROOT, PYTEST_DISABLE_PLUGIN_AUTOLOAD=1)
    done = subprocess.run(
        [sys.executable, "-m", "pytest"], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert (done.returncode, "1 skipped" in done.stdout) == (0, True)
