-- Gives each row of `incoming` the id of its stored twin, or the next free id.
CREATE OR REPLACE TEMPORARY TABLE matched AS
WITH numbered AS (
    SELECT position, file::VARCHAR AS file, "row", event_id::VARCHAR AS event_id, date::DATE AS date, amount, gross_loss,
           recovery, insurance_recovery, business_line::VARCHAR AS business_line, event_type::VARCHAR AS event_type,
           country::VARCHAR AS country, currency::VARCHAR AS currency, weight,
           row_number() OVER (
               PARTITION BY event_id, date, amount, gross_loss, recovery, insurance_recovery,
                            business_line, event_type, country, currency, weight
               ORDER BY position
           ) AS occurrence
    FROM incoming
)
SELECT fresh.*, stored.posting_id IS NULL AS is_new,
       coalesce(
           stored.posting_id,
           (SELECT coalesce(max(posting_id), 0) FROM postings)
               + row_number() OVER (ORDER BY stored.posting_id IS NOT NULL, position)
       ) AS posting_id
FROM numbered AS fresh
LEFT JOIN postings AS stored
    ON stored.date = fresh.date AND stored.amount = fresh.amount AND stored.occurrence = fresh.occurrence
    AND stored.event_id IS NOT DISTINCT FROM fresh.event_id
    AND stored.gross_loss IS NOT DISTINCT FROM fresh.gross_loss
    AND stored.recovery IS NOT DISTINCT FROM fresh.recovery
    AND stored.insurance_recovery IS NOT DISTINCT FROM fresh.insurance_recovery
    AND stored.business_line IS NOT DISTINCT FROM fresh.business_line
    AND stored.event_type IS NOT DISTINCT FROM fresh.event_type
    AND stored.country IS NOT DISTINCT FROM fresh.country
    AND stored.currency IS NOT DISTINCT FROM fresh.currency
    AND stored.weight IS NOT DISTINCT FROM fresh.weight;
