-- Format 4: what each run was built on, its standing, and the freezing of a model.
-- warehouse/provenance.py fills run_provenance and run_extracts for the runs of earlier formats.

CREATE TABLE run_provenance (
    run_id VARCHAR NOT NULL,
    built_on VARCHAR NOT NULL,
    started_by VARCHAR,
    flow_run_id VARCHAR,
    frozen_run_id VARCHAR
);
COMMENT ON TABLE run_provenance IS 'The earlier runs whose extracts a run took from the archive, as JSON; who started it; its id in Prefect; and the run whose frozen model it used.';

CREATE TABLE run_extracts (
    run_id VARCHAR NOT NULL,
    name VARCHAR NOT NULL,
    sha256 VARCHAR NOT NULL,
    sheet VARCHAR,
    total DOUBLE
);
COMMENT ON TABLE run_extracts IS 'The files of losses that a run read itself, by content, with the sum of their amounts as read.';

CREATE TABLE run_months (run_id VARCHAR NOT NULL, month DATE NOT NULL, postings BIGINT NOT NULL, total DOUBLE NOT NULL);
COMMENT ON TABLE run_months IS 'The number and the sum of a run''s postings in each month, as booked. They show a restatement.';
INSERT INTO run_months
SELECT run_id, date_trunc('month', date)::DATE, count(*), fsum(amount) FROM run_postings GROUP BY ALL;

CREATE TABLE run_standing (
    run_id VARCHAR NOT NULL,
    is_trial BOOLEAN NOT NULL,
    is_accepted BOOLEAN NOT NULL,
    is_official BOOLEAN NOT NULL,
    is_withdrawn BOOLEAN NOT NULL,
    uses_withdrawn_extract BOOLEAN NOT NULL,
    restated_by VARCHAR,
    last_month_run_id VARCHAR
);
COMMENT ON TABLE run_standing IS 'Each run''s standing now. It is derived from the runs and the decisions, and written anew with each of them.';

-- There are more kinds of decision now, and DuckDB cannot alter a constraint.
CREATE TABLE wider_decisions (
    decision_id VARCHAR NOT NULL,
    sequence INTEGER NOT NULL,
    kind VARCHAR NOT NULL,
    run_id VARCHAR NOT NULL,
    decided_by VARCHAR NOT NULL,
    decided_at TIMESTAMP NOT NULL,
    reason VARCHAR,
    runs_before INTEGER NOT NULL,
    checks VARCHAR NOT NULL,
    rerun_id VARCHAR,
    affected_runs VARCHAR NOT NULL,
    same_extract_runs VARCHAR NOT NULL,
    until DATE
);
INSERT INTO wider_decisions SELECT *, '[]', NULL FROM decisions ORDER BY sequence;
DROP VIEW official_figures;
DROP TABLE decisions;
ALTER TABLE wider_decisions RENAME TO decisions;
COMMENT ON TABLE decisions IS 'Every approval, withdrawal, override, freeze and unfreeze: who, when and why. An override names its checks and the run it started. A withdrawal names the runs that used the extract, and the other runs that had accepted it.';

CREATE VIEW official_figures AS
SELECT date_trunc('month', as_of)::DATE AS month, as_of, run_id, currency, confidence, capital_at_risk, risk_appetite,
       expected_loss, unexpected_loss, expected_shortfall,
       capital_at_risk / nullif(lag(capital_at_risk) OVER (ORDER BY as_of), 0) - 1 AS change,
       approved_by, approved_at, reason, uses_withdrawn_extract, is_trial, restated_by
FROM run_standing JOIN runs USING (run_id) JOIN measures USING (run_id)
JOIN (
    SELECT run_id, decided_by AS approved_by, decided_at AS approved_at, reason
    FROM decisions WHERE kind = 'approve'
    QUALIFY row_number() OVER (PARTITION BY run_id ORDER BY sequence DESC) = 1
) AS approvals USING (run_id)
WHERE is_official
ORDER BY as_of;
