import signal
import subprocess
import sys

import duckdb

from tests.support import ROOT, environment, losses, saved
from warehouse.archive import Archive

#: A run is killed as the stage's work ends.
BEFORE_THE_ARCHIVE = [
    *("Read the extract", "Gate: extract", "Adjust", "Gate: adjusted", "Fit the bank", "Fit the cells"),
    *("Gate: models", "Simulate", "Allocate", "Gate: capital"),
]
WHOLE_RUNS = """
    SELECT count(*) FROM runs WHERE status = 'completed'
    AND run_id IN (SELECT run_id FROM measures)
    AND run_id IN (SELECT run_id FROM allocations GROUP BY ALL HAVING count(*) = 3)
    AND run_id IN (SELECT run_id FROM run_postings GROUP BY ALL HAVING count(*) = 600)
"""


def test_a_kill_at_any_stage_leaves_whole_runs_only_and_the_next_run_works(run, api_url, used_home, tmp_path):
    archive = Archive(used_home)
    first = archive.document("latest")
    extract = saved(losses(seed=1), tmp_path / "losses.csv")

    def completed_and_whole():
        with duckdb.connect(used_home.warehouse, read_only=True) as connection:
            completed = connection.sql("SELECT count(*) FROM runs WHERE status = 'completed'").fetchall()[0][
                0
            ]
            assert connection.sql(WHOLE_RUNS).fetchall()[0][0] == completed
        assert archive.document(first["run_id"]) == first
        return completed

    with subprocess.Popen(
        [sys.executable, "-m", "tests.flows.killed_run", "run", extract, "--home", used_home.root],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=environment(PREFECT_API_URL=api_url, PREFECT_HOME=tmp_path / "prefect"),
        cwd=ROOT,
    ) as killer:

        def kill_at(moment):
            print(moment, file=killer.stdin, flush=True)
            assert int(killer.stdout.readline()) == -signal.SIGKILL, moment

        for moment in BEFORE_THE_ARCHIVE:
            kill_at(moment)
            assert completed_and_whole() == 1
            assert [each.status for each in archive.runs()].count("completed") == 1
        kill_at("mid-archive")
        assert completed_and_whole() == 1
        kill_at("Write the report")
        # The run that was killed inside its transaction was kept whole, and this one has archived it.
        assert completed_and_whole() == 3

    state, _ = run(used_home, extract)
    assert state.is_completed()
    assert completed_and_whole() == 4
    failed = [each for each in archive.runs() if each.status == "failed"]
    assert len(failed) == len(BEFORE_THE_ARCHIVE)
    assert all("interrupted" in each.message for each in failed)
