import dataclasses
import inspect
import pickle
import re
import subprocess
import sys
import types

import pytest

from opcap.core.retiring import retired_names
from tests import surface
from tests.support import losses, saved

FUNCTIONS = {path: value for path, value in surface.public_values() if inspect.isfunction(value)}


@pytest.mark.filterwarnings("ignore:.* is retired:DeprecationWarning")
def test_nothing_promised_is_gone_and_nothing_is_public_by_accident():
    promised = set(surface.PROMISED.read_text().splitlines())
    current = surface.current(retired=[line for line in promised if re.fullmatch(r"[\w.]+", line)])
    assert promised - current == set(), "programs may rely on these"
    assert current - promised == set(), (
        "if these are meant to be public for good, run python -m tests.surface"
    )


def test_the_surface_holds_methods_properties_and_the_order_of_fields():
    def lines(*fields, **members):
        kind = dataclasses.make_dataclass("Result", fields, namespace=members)
        kind.__module__ = "opcap.example"
        return set(surface._described("Result", kind))

    before = lines("a", "b", size=property(len), at=lambda self, level: 0)
    assert before - lines("b", "a", at=lambda self, p: 0) == {
        "Result(a: 1)",
        "Result(b: 2)",
        "Result.size",
        "Result.at(level: 1)",
    }


@pytest.mark.parametrize("path", FUNCTIONS)
def test_every_public_function_documents_its_parameters_and_its_result(path):
    text = inspect.getdoc(FUNCTIONS[path])
    documented = re.findall(
        r"^    \**(\w+): ", text.partition("Args:")[2].partition("Returns:")[0], re.MULTILINE
    )
    assert documented == list(inspect.signature(FUNCTIONS[path]).parameters)
    assert "Returns:" in text


def test_a_retired_name_warns_at_its_user_and_goes_on_working():
    module = types.ModuleType("opcap.example")
    module.__getattr__ = retired_names(module.__name__, {"capital_of": "opcap.aggregate.quantile"})
    with pytest.warns(DeprecationWarning, match="Use opcap.aggregate.quantile") as warned:
        assert module.capital_of is FUNCTIONS["opcap.aggregate.quantile"]
    assert warned[0].filename == __file__
    assert not hasattr(module, "other")


def test_a_moved_module_still_imports_and_unpickles():
    from opcap import Cell

    with pytest.warns(DeprecationWarning, match="Use opcap.core.sample"):
        assert pickle.loads(b"copcap.sample\nCell\n.") is Cell


def test_the_library_starts_no_prefect_gate_or_database(tmp_path):
    code = (
        "import importlib, pkgutil, sys, opcap\n"
        "for each in pkgutil.walk_packages(opcap.__path__, 'opcap.'): importlib.import_module(each.name)\n"
        "opcap.assess(sys.argv[1], studies=[], simulations=2000).report(sys.argv[2])\n"
        "print({'prefect', 'great_expectations', 'duckdb'} & set(sys.modules))"
    )
    arguments = [saved(losses(60), tmp_path / "losses.csv"), tmp_path / "report.html"]
    assert subprocess.check_output([sys.executable, "-c", code, *arguments], text=True) == "set()\n"
