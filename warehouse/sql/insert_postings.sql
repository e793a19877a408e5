INSERT INTO postings BY NAME
SELECT * EXCLUDE (position), $run_id AS first_run_id FROM fresh WHERE posting_id > $last_id;
