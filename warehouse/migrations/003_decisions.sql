-- Format 3: decisions, the official figures, and what it takes to withdraw an increment.
-- Lists are JSON in plain text: DuckDB 1.0 cannot read a list column that a later version wrote.

CREATE TABLE decisions (
    decision_id VARCHAR NOT NULL,
    sequence INTEGER NOT NULL,
    kind VARCHAR NOT NULL CHECK (kind IN ('approve', 'withdraw', 'override')),
    run_id VARCHAR NOT NULL,
    decided_by VARCHAR NOT NULL,
    decided_at TIMESTAMP NOT NULL,
    reason VARCHAR,
    runs_before INTEGER NOT NULL,
    checks VARCHAR NOT NULL,
    rerun_id VARCHAR,
    affected_runs VARCHAR NOT NULL
);
COMMENT ON TABLE decisions IS 'Every approval, withdrawal and override: who, when and why. An override names its checks and the run it started; a withdrawal names the later runs that used the extract.';

CREATE TABLE run_increments (run_id VARCHAR NOT NULL, record VARCHAR NOT NULL);
COMMENT ON TABLE run_increments IS 'What was known of each increment before it was merged, as JSON. Its rows are among those of the run.';

CREATE VIEW official_figures AS
SELECT date_trunc('month', as_of)::DATE AS month, as_of, run_id, currency, confidence, capital_at_risk, risk_appetite,
       expected_loss, unexpected_loss, expected_shortfall,
       capital_at_risk / nullif(lag(capital_at_risk) OVER (ORDER BY as_of), 0) - 1 AS change,
       approved_by, approved_at, reason,
       EXISTS (FROM decisions WHERE contains(affected_runs, '"' || approved.run_id || '"')) AS uses_withdrawn_extract
FROM (
    SELECT run_id, as_of, currency, decided_by AS approved_by, decided_at AS approved_at, reason
    FROM decisions JOIN runs USING (run_id)
    WHERE kind = 'approve' AND run_id NOT IN (SELECT run_id FROM decisions WHERE kind = 'withdraw')
    QUALIFY row_number() OVER (PARTITION BY date_trunc('month', as_of) ORDER BY decisions.sequence DESC) = 1
) AS approved
JOIN measures USING (run_id)
ORDER BY as_of;

-- A check can now be overridden, and DuckDB cannot alter a constraint.
CREATE TABLE wider_gate_results (
    run_id VARCHAR NOT NULL,
    gate VARCHAR NOT NULL,
    code VARCHAR NOT NULL,
    title VARCHAR NOT NULL,
    outcome VARCHAR NOT NULL CHECK (outcome IN ('passed', 'warned', 'stopped', 'overridden')),
    message VARCHAR
);
INSERT INTO wider_gate_results SELECT * FROM gate_results ORDER BY rowid;
DROP TABLE gate_results;
ALTER TABLE wider_gate_results RENAME TO gate_results;
COMMENT ON TABLE gate_results IS 'Each check of each gate that the run reached.';
