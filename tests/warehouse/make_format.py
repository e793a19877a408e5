"""Has the product make a small home that uses every stored thing, and packs it as this format's fixture.

Run `python -m tests.warehouse.make_format NEW_FOLDER` once per format. The folder's path is archived.
"""

import json
import sys
import tarfile
from pathlib import Path

import duckdb
import pandas as pd

from tests.support import WHOLE, losses, opcap, saved
from warehouse.schema import MIGRATIONS

FORMATS = Path(__file__).parent / "formats"
SETTINGS = """\
cpi = "prices.csv"
fx = "rates.csv"
currency = "EUR"
extracts = "increments"
total_assets = 6e10
regulatory.income = "templates/income.csv"
regulatory.indicator = "templates/indicator.csv"
regulatory.exposures = "templates/exposures.csv"
regulatory.scorecard = "templates/scorecard.csv"

[[cells]]
business_line = "Retail banking"
event_type = "Internal fraud"
stage = "empirical_body"
"""


def write_inputs(home):
    months = pd.period_range("2018-01", "2026-12", freq="M")
    saved(pd.DataFrame({"month": months, "cpi": [100 * 1.002**n for n in range(108)]}), home / "prices.csv")
    rates = pd.DataFrame({"date": months.to_timestamp(), "currency": "USD", "rate_to_eur": 0.9})
    saved(rates, home / "rates.csv")
    history = losses(300, end="2025-11-30").assign(currency=["EUR", "EUR", "USD"] * 100)
    history.loc[7, "amount"] = 0
    later = losses(6, "2025-12-01", "2025-12-31", seed=2, first_id=301).assign(currency="EUR")
    increment = pd.concat([history[:1].assign(amount=250_000), later])
    frames = {"history": history, "increment": increment, "short": history[:5]}
    return [saved(frame, home / f"{name}.csv") for name, frame in frames.items()]


def main(home):
    def answer(*arguments):
        return json.loads(opcap(*arguments, "--home", home, "--json").stdout)

    answer("init")
    (home / "opcap.toml").write_text(WHOLE + SETTINGS)
    history, increment, short = write_inputs(home)
    answer("run", history, "--accept")
    answer("approve", "latest", "--by", "Risk committee")
    answer("freeze", "latest", "--by", "Model validation", "--reason", "Validated")
    answer("unfreeze", "--by", "Model validation", "--reason", "The year has ended")
    answer("run", short)
    # With the file held open, the last run stays in pending/.
    with duckdb.connect(home / "warehouse.duckdb", read_only=True):
        last = answer("run", increment, "--accept")
    runs = answer("runs")
    assert [run["status"] for run in runs] == ["completed", "stopped", "completed"], runs

    model = {part: last["entity"][part] for part in ("frequency", "severity")}
    (home / "model.json").write_text(json.dumps(model))
    commands = [
        ["runs"],
        *(["show", run["run_id"]] for run in runs),
        ["compare", runs[2]["run_id"], runs[0]["run_id"]],
        ["regulatory", "--run", runs[0]["run_id"]],
        ["aggregate", "model.json"],
        *([name, "history.csv"] for name in ("check", "fit", "tail")),
    ]
    answers = [
        (words, json.loads(opcap(*words, "--home", home, "--json", cwd=home).stdout)) for words in commands
    ]
    (home / "answers.json").write_text(json.dumps(answers))
    FORMATS.mkdir(exist_ok=True)
    with tarfile.open(FORMATS / f"format-{len(MIGRATIONS)}.tar.xz", "x:xz") as packed:
        for path in sorted(home.iterdir()):
            if path.name not in ("prefect", "reports"):
                packed.add(path, path.name)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
