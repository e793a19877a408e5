-- Numbers the fresh rows that are identical.
-- The hash only narrows the search for identical rows; the columns themselves decide.
SELECT position, row_number() OVER (
    PARTITION BY event_id, date, amount, gross_loss, recovery, insurance_recovery,
                 business_line, event_type, country, currency, weight, provision, legal_entity, description, status,
                 loss_type, threshold, occurrence_date, detection_date, credit_related, other_cells
    ORDER BY position
) AS occurrence
FROM fresh
WHERE hash(event_id, date, amount) IN (SELECT hash(event_id, date, amount) FROM fresh GROUP BY ALL HAVING count(*) > 1);
