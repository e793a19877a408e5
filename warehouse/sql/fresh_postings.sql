-- The rows of `incoming`, in the types of `postings`.
CREATE OR REPLACE TEMPORARY VIEW fresh AS
SELECT position, posting_id, occurrence, event_id::VARCHAR AS event_id, date::DATE AS date, amount, gross_loss,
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
