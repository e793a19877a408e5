-- A range starts wherever the file changes, or the row number or posting id does not follow the one before.
INSERT INTO posting_ranges
SELECT $run_id, position, coalesce(lead(position) OVER (ORDER BY position), (SELECT count(*) FROM matched)) - position,
       posting_id, file, "row"
FROM (
    SELECT position, posting_id, file, "row" FROM fresh JOIN matched USING (position)
    WINDOW before AS (ORDER BY position)
    QUALIFY NOT coalesce(
        posting_id = lag(posting_id) OVER before + 1 AND "row" = lag("row") OVER before + 1
            AND file = lag(file) OVER before,
        false
    )
)
ORDER BY position;
