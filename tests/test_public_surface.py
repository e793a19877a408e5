import subprocess
import sys

from tests import surface


def test_nothing_promised_is_gone_and_nothing_is_public_by_accident():
    promised, current = set(surface.PROMISED.read_text().splitlines()), surface.current()
    assert promised - current == set(), "programs may rely on these"
    assert current - promised == set(), (
        "if these are meant to be public for good, run python -m tests.surface"
    )


def test_the_library_starts_no_prefect_gate_or_database():
    code = (
        "import importlib, pkgutil, sys, opcap\n"
        "for each in pkgutil.walk_packages(opcap.__path__, 'opcap.'): importlib.import_module(each.name)\n"
        "print({'prefect', 'great_expectations', 'duckdb'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
