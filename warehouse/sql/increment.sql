SELECT record FROM run_increments WHERE run_id = $run_id;
