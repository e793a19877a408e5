"""An installed wheel has no checkout to fall back on."""

import tomllib
import zipfile

from hatchling.builders.wheel import WheelBuilder

from tests.support import ROOT


def test_the_wheel_holds_every_module_and_data_file(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    files = {
        path.relative_to(ROOT).as_posix()
        for package in project["tool"]["importlinter"]["root_packages"]
        for path in (ROOT / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts and not path.name.startswith(".")
    }
    assert {name.rpartition(".")[2] for name in files} >= {"py", "html", "css", "js", "sql", "toml"}
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as packed:
        assert files - set(packed.namelist()) == set()
