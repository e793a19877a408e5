SELECT checks, affected_runs, rerun_id, decision_id, kind, run_id, decided_by, decided_at, reason, runs_before
FROM decisions ORDER BY sequence;
