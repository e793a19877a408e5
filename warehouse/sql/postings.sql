SELECT * EXCLUDE (run_id, position, posting_id) FROM run_ledger WHERE run_id = $run_id ORDER BY position;
