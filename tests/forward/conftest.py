import json

import pytest

from tests.support import ROOT

BASE = {
    "frequency": {"family": "poisson", "rate": 50},
    "severity": {"family": "lognormal", "mu": 10, "sigma": 2},
}
HEADERS = {
    "scenarios": (
        "name,use,business_line,event_type,rate,typical,worst,low,high,probability,amount,once_in_years"
    ),
    "insurance": "name,business_line,event_type,deductible,limit,aggregate_deductible,aggregate_limit,share,"
    "payment_probability,expires",
    "controls": "business_line,event_type,score,weight",
}


@pytest.fixture(scope="session")
def expected():
    """A reference case's figures, each as a value with its tolerance."""

    def approximate(stated):
        if isinstance(stated, list):
            return [approximate(each) for each in stated]
        return pytest.approx(stated["value"], rel=stated["tolerance"]) if isinstance(stated, dict) else stated

    cases = json.loads((ROOT / "tests" / "reference" / "forward.json").read_text())
    return lambda name: {key: approximate(value) for key, value in cases[name]["expected"].items()}


@pytest.fixture
def table(tmp_path):
    """Write rows, given as dictionaries, as a file of scenarios, policies or scores."""

    def table(kind, *rows):
        columns = HEADERS[kind].split(",")
        lines = [",".join(str(({"name": "A"} | row).get(column, "")) for column in columns) for row in rows]
        (path := tmp_path / f"{kind}.csv").write_text("\n".join([HEADERS[kind], *lines]), encoding="utf-8")
        return path

    return table


@pytest.fixture
def aggregate(command, table, tmp_path):
    """`opcap aggregate` at 99.9% as of the end of 2024: its JSON, or its error."""

    def aggregate(*flags, scenarios=(), insurance=(), model=BASE, level=0.999):
        (tmp_path / "model.json").write_text(json.dumps(model))
        for kind, rows in (("scenarios", scenarios), ("insurance", insurance)):
            flags += (f"--{kind}", table(kind, *rows)) if rows else ()
        flags += ("--level", level, "--as-of", "2024-12-31", "--home", tmp_path, "--json")
        return command("aggregate", tmp_path / "model.json", *flags)[1]

    return aggregate
