INSERT INTO postings BY NAME
SELECT * EXCLUDE (position, file, "row", is_new), $run_id AS first_run_id
FROM fresh JOIN matched USING (position)
WHERE is_new;
