INSERT INTO postings BY NAME
SELECT * EXCLUDE (position, file, "row", is_new), $run_id AS first_run_id FROM matched WHERE is_new ORDER BY posting_id;
