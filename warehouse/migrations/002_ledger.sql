-- Format 2: the further fields of a posting, and Pillar 3's table OR1.

ALTER TABLE postings ADD COLUMN provision DOUBLE;
ALTER TABLE postings ADD COLUMN legal_entity VARCHAR;
ALTER TABLE postings ADD COLUMN description VARCHAR;
ALTER TABLE postings ADD COLUMN status VARCHAR;
ALTER TABLE postings ADD COLUMN loss_type VARCHAR;
ALTER TABLE postings ADD COLUMN threshold DOUBLE;
ALTER TABLE postings ADD COLUMN occurrence_date DATE;
ALTER TABLE postings ADD COLUMN detection_date DATE;
ALTER TABLE postings ADD COLUMN credit_related BOOLEAN;
-- The cells of the file's other columns, separated by chr(31). Their headers are in the run's inputs.
ALTER TABLE postings ADD COLUMN other_cells VARCHAR;

CREATE VIEW run_ledger AS
SELECT run_id, first_position + step AS position, file, first_row + step AS "row", posting_id, event_id, date,
       CASE
           WHEN amount = -recovery AND amount <> 0 THEN 'recovery'
           WHEN amount = 0 AND insurance_recovery <> 0 AND coalesce(recovery, 0) = 0 THEN 'insurance'
           WHEN amount = provision AND amount > 0 THEN 'provision'
           WHEN amount = provision AND amount < 0 THEN 'release'
           ELSE 'loss'
       END AS kind,
       amount, gross_loss, recovery, insurance_recovery, provision, business_line, event_type, country, currency, weight,
       legal_entity, description, status, loss_type, threshold, occurrence_date, detection_date, credit_related, other_cells
FROM (SELECT *, unnest(range(length)) AS step FROM posting_ranges) AS used
JOIN postings ON posting_id = first_posting_id + step;

-- A row without an id can now give several postings, which are still one event.
CREATE OR REPLACE VIEW run_events AS
SELECT run_id, event_id, min(date) AS date, sum(amount) AS amount, currency, count(*) AS postings,
       arg_min(business_line, position) AS business_line, arg_min(event_type, position) AS event_type
FROM run_postings
GROUP BY run_id, event_id, currency, CASE WHEN event_id IS NULL THEN file END, CASE WHEN event_id IS NULL THEN "row" END
HAVING sum(amount) > 0;

CREATE TABLE or1 (run_id VARCHAR NOT NULL, "row" INTEGER NOT NULL, year INTEGER NOT NULL, value DOUBLE NOT NULL);
COMMENT ON TABLE or1 IS 'Rows 1 to 10 of Pillar 3''s table of historical losses, for each year observed.';
