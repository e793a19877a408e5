-- Gives each row of `incoming` the id of its stored twin, or the next free id.
-- Only narrow tables are sorted or kept, since a book has millions of rows.
CREATE OR REPLACE TEMPORARY VIEW fresh AS
SELECT position, file::VARCHAR AS file, "row", event_id::VARCHAR AS event_id, date::DATE AS date, amount, gross_loss,
       recovery, insurance_recovery, business_line::VARCHAR AS business_line, event_type::VARCHAR AS event_type,
       country::VARCHAR AS country, currency::VARCHAR AS currency, weight, provision::DOUBLE AS provision,
       legal_entity::VARCHAR AS legal_entity, description::VARCHAR AS description, status::VARCHAR AS status,
       loss_type::VARCHAR AS loss_type, threshold::DOUBLE AS threshold, occurrence_date::DATE AS occurrence_date,
       detection_date::DATE AS detection_date, credit_related::BOOLEAN AS credit_related,
       other_cells::VARCHAR AS other_cells
FROM (
    SELECT * FROM incoming
    -- A pending run of format 1 lacks these columns.
    UNION ALL BY NAME
    SELECT NULL AS provision, NULL AS legal_entity, NULL AS description, NULL AS status, NULL AS loss_type,
           NULL AS threshold, NULL AS occurrence_date, NULL AS detection_date, NULL AS credit_related, NULL AS other_cells
    WHERE false
);

-- The hash only narrows the search for identical rows; the columns themselves decide.
CREATE OR REPLACE TEMPORARY TABLE repeats AS
SELECT position, row_number() OVER (
    PARTITION BY event_id, date, amount, gross_loss, recovery, insurance_recovery,
                 business_line, event_type, country, currency, weight, provision, legal_entity, description, status,
                 loss_type, threshold, occurrence_date, detection_date, credit_related, other_cells
    ORDER BY position
) AS occurrence
FROM fresh
WHERE hash(event_id, date, amount) IN (SELECT hash(event_id, date, amount) FROM fresh GROUP BY ALL HAVING count(*) > 1);

CREATE OR REPLACE TEMPORARY TABLE matched AS
SELECT position, numbered.occurrence, stored.posting_id IS NULL AS is_new,
       coalesce(
           stored.posting_id,
           (SELECT coalesce(max(posting_id), 0) FROM postings)
               + row_number() OVER (ORDER BY stored.posting_id IS NOT NULL, position)
       ) AS posting_id
FROM (SELECT fresh.*, coalesce(occurrence, 1) AS occurrence FROM fresh LEFT JOIN repeats USING (position)) AS numbered
LEFT JOIN postings AS stored
    ON stored.date = numbered.date AND stored.amount = numbered.amount AND stored.occurrence = numbered.occurrence
    AND stored.event_id IS NOT DISTINCT FROM numbered.event_id
    AND stored.gross_loss IS NOT DISTINCT FROM numbered.gross_loss
    AND stored.recovery IS NOT DISTINCT FROM numbered.recovery
    AND stored.insurance_recovery IS NOT DISTINCT FROM numbered.insurance_recovery
    AND stored.business_line IS NOT DISTINCT FROM numbered.business_line
    AND stored.event_type IS NOT DISTINCT FROM numbered.event_type
    AND stored.country IS NOT DISTINCT FROM numbered.country
    AND stored.currency IS NOT DISTINCT FROM numbered.currency
    AND stored.weight IS NOT DISTINCT FROM numbered.weight
    AND stored.provision IS NOT DISTINCT FROM numbered.provision
    AND stored.legal_entity IS NOT DISTINCT FROM numbered.legal_entity
    AND stored.description IS NOT DISTINCT FROM numbered.description
    AND stored.status IS NOT DISTINCT FROM numbered.status
    AND stored.loss_type IS NOT DISTINCT FROM numbered.loss_type
    AND stored.threshold IS NOT DISTINCT FROM numbered.threshold
    AND stored.occurrence_date IS NOT DISTINCT FROM numbered.occurrence_date
    AND stored.detection_date IS NOT DISTINCT FROM numbered.detection_date
    AND stored.credit_related IS NOT DISTINCT FROM numbered.credit_related
    AND stored.other_cells IS NOT DISTINCT FROM numbered.other_cells;
