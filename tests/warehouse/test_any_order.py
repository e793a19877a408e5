"""A team's operations in random order, against a model of what the history and the official figure must be.

The runs are real, on small books. The model knows a file only by its number.
"""

import contextlib
import io
import random
from dataclasses import dataclass, field, replace

import duckdb
import pandas as pd
import pytest

from opcap.core.errors import InputError
from opcap_cli.main import main
from tests.direct import override_directly, run_directly
from tests.support import QUICK, losses, make_home, saved
from warehouse.archive import Archive
from warehouse.history import history_extract

pytestmark = pytest.mark.slow
SETTINGS = """\
severity.family = "lognormal"
gates.allow_gaps = true
gates.min_snapshot = 0.5
gates.max_events_cut_off = 1000
"""
BASE = losses(120)
FILES = 6
#: The files with an unreadable row, which stops them until someone overrides that.
FLAWED = {2, 4}
FAST = {"studies": [], "has_report": False}


def increment(number):
    """New events in a month of its own, and a new version of the event E1. File 0 is the years before."""
    if number == 0:
        return BASE
    new = losses(3, f"2024-{number:02}-01", f"2024-{number:02}-28", seed=number, first_id=1000 * number)
    return pd.concat([new, BASE[:1].assign(amount=5000 + number)])


def snapshot(number):
    return pd.concat(map(increment, range(number + 1))).drop_duplicates("event_id", keep="last")


@dataclass(frozen=True)
class Made:
    run_id: str
    month: str
    #: What its figure rests on: the ids of accepting runs, and for a trial on a file, the file's number.
    read: frozenset
    accepted: int | None
    is_trial: bool


@dataclass(frozen=True)
class Model:
    runs: tuple = ()
    approvals: tuple = ()
    withdrawn: frozenset = frozenset()
    #: The acceptances, by the id of the run, that have left the history.
    left: frozenset = frozenset()
    stopped: dict = field(default_factory=dict)

    def accepted(self):
        return [run for run in self.runs if run.accepted is not None and run.run_id not in self.left]

    def is_bad(self, run):
        """It read a file that was accepted and withdrawn, and that had not been accepted anew by then."""
        earlier = self.runs[: self.runs.index(run) + 1]
        good = {each.accepted for each in self.accepted() if each in earlier}
        bad = {each.accepted for each in self.runs if each.run_id in self.left}
        return bool(run.read & (bad - good) or run.read & self.left)

    def official(self):
        return {run.month: run for run in self.approvals if run.run_id not in self.withdrawn}


class Team:
    def __init__(self, folder, mode, seed):
        self.home = make_home(folder, f'{SETTINGS}extracts = "{mode}"', base=QUICK.replace("20000", "2000"))
        self.folder, self.rng, self.is_merged = folder, random.Random(seed), mode == "increments"
        self.model, self.backed_up, self.has_met_a_bad_trial = Model(), None, False

    def command(self, *words):
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            return main([*map(str, words), "--home", str(self.home.root)])

    def file(self, number, *, is_whole=False):
        frame = increment(number) if self.is_merged and not is_whole else snapshot(number)
        if number in FLAWED:
            frame = pd.concat([frame, losses(9, first_id=90_000).assign(date="soon")])
        return saved(frame, self.folder / f"{self.rng.random()}.csv")

    def history(self):
        return self.model.accepted()[0 if self.is_merged else -1 :]

    def made(self, document, read, accepted=None, *, is_trial=False):
        if document["status"] == "completed":
            run = Made(document["run_id"], document["as_of"][:7], frozenset(read), accepted, is_trial)
            self.model = replace(self.model, runs=(*self.model.runs, run))
        return document["status"]

    def arrived(self, document, number):
        before = [run.run_id for run in self.history()] if self.is_merged else []
        if document["status"] == "stopped":
            self.model = replace(self.model, stopped=self.model.stopped | {document["run_id"]: number})
        return self.made(document, [*before, document["run_id"]], number)

    def accept(self):
        numbers = [run.accepted for run in self.history()]
        following = min(max(numbers, default=-1) + 1, FILES - 1)
        number = (
            self.rng.choice([following, following, numbers[-1], self.rng.randrange(FILES)]) if numbers else 0
        )
        status = self.arrived(run_directly(self.home, self.file(number), origin="accept", **FAST), number)
        assert status != "completed" or not (self.is_merged and number in numbers)
        return status

    def override(self):
        if self.model.stopped:
            run_id, number = self.rng.choice(list(self.model.stopped.items()))
            with contextlib.suppress(InputError):
                return self.arrived(override_directly(self.home, run_id, **FAST), number)
        return None

    def trial(self):
        known = [run.accepted for run in self.model.runs if run.accepted not in (None, *FLAWED)]
        number = self.rng.choice(known[-2:])
        document = run_directly(self.home, self.file(number, is_whole=True), **FAST)
        return self.made(document, [number] if number == 0 or not self.is_merged else [], is_trial=True)

    def monthly(self, **settings):
        if history := self.history():
            document = run_directly(self.home, **FAST, **settings)
            return self.made(document, [run.run_id for run in history], is_trial=bool(settings))
        return None

    def monthly_trial(self):
        return self.monthly(**self.rng.choice([{"rating": "AA"}, {"as_of": "2023-11-30"}]))

    def approve(self):
        if not self.model.runs:
            return None
        model, reason = self.model, self.rng.choice(["", "Agreed", "Agreed"])
        run = self.rng.choice(model.runs)
        needs_reason = run.is_trial or model.official().get(run.month, run) != run
        may = run.run_id not in model.withdrawn and not model.is_bad(run) and (reason or not needs_reason)
        assert self.command("approve", run.run_id, "--by", "Ben", "--reason", reason) == (0 if may else 2)
        self.model = replace(model, approvals=(*model.approvals, run)) if may else model
        return "done" if may else "bad" if model.is_bad(run) else "refused"

    def withdraw(self):
        model = self.model
        if not (runs := [run for run in model.runs[1:] if run.run_id not in model.withdrawn]):
            return None
        run = self.rng.choice(runs + 4 * [each for each in runs if each in self.history()])
        assert self.command("withdraw", run.run_id, "--by", "Ana", "--reason", "Wrong") == 0
        same = [each.run_id for each in model.accepted() if each.accepted == run.accepted]
        left = same if run.run_id in same else []
        self.model = replace(model, withdrawn=model.withdrawn | {run.run_id}, left=model.left.union(left))
        return "twice accepted" if left[1:] else "extract" if left else "run"

    def backup(self):
        self.backed_up = self.folder / f"{self.rng.random()}.zip", self.model
        assert self.command("backup", self.backed_up[0]) == 0
        return "done"

    def restore(self):
        if self.backed_up:
            file, self.model = self.backed_up
            assert self.command("restore", file, "--replace") == 0
            return "done"
        return None

    def check(self):
        model, archive = self.model, Archive(self.home)
        ledger = archive.ledger()
        assert ledger.history() == [run.run_id for run in self.history()]
        for run in model.runs:
            found = ledger.run(run.run_id)
            self.has_met_a_bad_trial |= model.is_bad(run) and run.read <= set(range(FILES))
            is_usable = run.run_id not in model.withdrawn and not model.is_bad(run)
            assert (found.is_trial, found.is_usable) == (run.is_trial, is_usable), run
        official = [run.run_id for _, run in sorted(model.official().items())]
        assert [run.run_id for run in ledger.official()] == official
        if model.runs:
            with duckdb.connect(self.home.warehouse, read_only=True) as connection:
                rows = connection.sql(
                    "SELECT run_id, uses_withdrawn_extract FROM official_figures"
                ).fetchall()
            assert rows == [(run.run_id, model.is_bad(run)) for _, run in sorted(model.official().items())]
        if history := self.history():
            frames = [(increment if self.is_merged else snapshot)(run.accepted) for run in history]
            expected = pd.concat(frames).drop_duplicates("event_id", keep="last")
            postings = history_extract(archive, ledger).postings
            assert dict(zip(postings["event_id"], postings["amount"], strict=True)) == dict(
                zip(expected["event_id"], expected["amount"], strict=True)
            )


WEIGHTS = {
    **{"accept": 5, "override": 3, "trial": 2, "monthly": 1, "monthly_trial": 2},
    **{"approve": 6, "withdraw": 3, "backup": 1, "restore": 0.7},
}


@pytest.mark.parametrize(("mode", "seed"), [("snapshots", 2), ("increments", 1)])
def test_no_order_of_operations_makes_a_bad_figure_official(tmp_path, mode, seed):
    team, seen = Team(tmp_path, mode, seed), set()
    for name in ["accept", *team.rng.choices(list(WEIGHTS), list(WEIGHTS.values()), k=50)]:
        seen.add((name, getattr(team, name)()))
        team.check()
    # The seed must reach the cases that matter.
    if mode == "snapshots":
        assert ("withdraw", "twice accepted") in seen and team.has_met_a_bad_trial
    assert seen >= {
        *(("accept", "completed"), ("accept", "stopped"), ("override", "completed"), ("withdraw", "extract")),
        *(("approve", "done"), ("approve", "bad"), ("restore", "done"), ("monthly_trial", "completed")),
    }
