INSERT INTO decisions
SELECT $decision_id, (SELECT count(*) + 1 FROM decisions), $kind, $run_id, $decided_by, $decided_at, $reason,
       $runs_before, $checks, $rerun_id, $affected_runs, $same_extract_runs, $until
WHERE $decision_id NOT IN (SELECT decision_id FROM decisions);
