-- Each run's postings in the months for which some run was approved.
SELECT run_id, strftime(month, '%Y-%m'), postings, total
FROM run_months JOIN runs USING (run_id)
JOIN (
    SELECT date_trunc('month', as_of)::DATE AS month, min(runs.sequence) AS first_sequence
    FROM decisions JOIN runs USING (run_id) WHERE kind = 'approve' GROUP BY ALL
) AS approved USING (month)
WHERE sequence >= first_sequence;
