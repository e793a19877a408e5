"""Small books and ways to run the product on them."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
OPCAP = str(Path(sys.executable).with_name("opcap"))
#: Settings that keep a run on a small book short. `workers = 1` saves starting a pool.
WHOLE = """\
simulations = 20000
workers = 1
severity.families = ["lognormal", "loglogistic"]
severity.order = "strict"
severity.blend.mixture_weight = 0
severity.blend.light_weight = 0
uncertainty.backtest_years = 1
tail.resamples = 100
service.lock_wait_seconds = 1
service.settle_seconds = 1
"""
#: The same without the slow studies, for the tests that do not look at them.
QUICK = WHOLE + 'skip_studies = ["tail", "uncertainty", "collection_threshold"]\n'
CELLS = [
    ("Retail banking", "External fraud"),
    ("Retail banking", "Internal fraud"),
    ("Trading and sales", "Execution, delivery and process management"),
]


def losses(events=600, start="2018-01-01", end="2023-12-31", seed=1, first_id=1):
    """Poisson arrivals with lognormal(9, 1.2) amounts, over three cells."""
    rng = np.random.default_rng(seed)
    days = np.arange(np.datetime64(start), np.datetime64(end) + np.timedelta64(1, "D"))
    cells = rng.choice(3, events, p=[0.7, 0.28, 0.02])
    return pd.DataFrame(
        {
            "event_id": [f"E{number}" for number in range(first_id, first_id + events)],
            "date": np.sort(rng.choice(days, events)).astype(str),
            "amount": rng.lognormal(9, 1.2, events).round(2),
            "business_line": [CELLS[cell][0] for cell in cells],
            "event_type": [CELLS[cell][1] for cell in cells],
        }
    )


def saved(frame, path):
    frame.to_csv(path, index=False)
    return path


def make_home(folder, config="", base=QUICK):
    from opcap.home.folders import Home

    home = Home(folder / "home")
    home.inbox.mkdir(parents=True)
    home.config.write_text(base + config)
    return home


def environment(**extra):
    """As a user's shell would have it: nothing of Prefect's or opcap's set."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "OPCAP_"))}
    return kept | {name: str(value) for name, value in extra.items()}


def opcap(*arguments, cwd=None, **extra):
    command = [OPCAP, *map(str, arguments)]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=cwd, env=environment(**extra), timeout=600
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, what, seconds=240, pause=0.3):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(pause)
    return result


def codes(result):
    return {note.code for note in result.notes}
