SELECT count(*) + 1, count(*) FILTER (run_id = $run_id) FROM runs;
