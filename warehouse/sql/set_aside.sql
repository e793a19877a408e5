SELECT file, "row", reason, detail, stage FROM set_aside_rows WHERE run_id = $run_id ORDER BY position;
