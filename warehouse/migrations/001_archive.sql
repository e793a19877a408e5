-- Format 1. Rows are only ever added. JSON is kept as plain text, so no client needs an extension.
-- There are no keys or indexes: DuckDB 1.0 cannot open a file in which a later version has built one.

CREATE TABLE runs (
    run_id VARCHAR NOT NULL,
    sequence INTEGER NOT NULL,
    status VARCHAR NOT NULL CHECK (status IN ('completed', 'stopped', 'failed')),
    origin VARCHAR NOT NULL,
    started_at TIMESTAMP NOT NULL,
    as_of DATE,
    currency VARCHAR,
    is_history BOOLEAN NOT NULL,
    ticket VARCHAR,
    previous_run_id VARCHAR,
    message VARCHAR,
    seed BIGINT,
    settings VARCHAR
);
COMMENT ON TABLE runs IS 'One row per run, in the order of sequence. Times are UTC.';

CREATE TABLE run_documents (run_id VARCHAR NOT NULL, document VARCHAR NOT NULL, inputs VARCHAR);
COMMENT ON TABLE run_documents IS 'The whole result as JSON, and the prices, rates and regulatory figures it used.';

CREATE TABLE run_files (run_id VARCHAR NOT NULL, role VARCHAR NOT NULL, name VARCHAR NOT NULL, sha256 VARCHAR NOT NULL);
COMMENT ON TABLE run_files IS 'The name and hash of each input file.';

CREATE TABLE run_packages (run_id VARCHAR NOT NULL, package VARCHAR NOT NULL, version VARCHAR NOT NULL);
COMMENT ON TABLE run_packages IS 'The versions of Python and of the packages that computed the run.';

CREATE TABLE run_warnings (run_id VARCHAR NOT NULL, position INTEGER NOT NULL, warning VARCHAR NOT NULL);
COMMENT ON TABLE run_warnings IS 'The warnings of each run, the weightiest first.';

CREATE TABLE postings (
    posting_id BIGINT NOT NULL,
    first_run_id VARCHAR NOT NULL,
    occurrence INTEGER NOT NULL,
    event_id VARCHAR,
    date DATE NOT NULL,
    amount DOUBLE NOT NULL,
    gross_loss DOUBLE,
    recovery DOUBLE,
    insurance_recovery DOUBLE,
    business_line VARCHAR,
    event_type VARCHAR,
    country VARCHAR,
    currency VARCHAR,
    weight DOUBLE
);
COMMENT ON TABLE postings IS 'Every version of every extract row, as booked, stored once. occurrence numbers identical rows.';

CREATE TABLE posting_ranges (
    run_id VARCHAR NOT NULL,
    first_position BIGINT NOT NULL,
    length BIGINT NOT NULL,
    first_posting_id BIGINT NOT NULL,
    file VARCHAR NOT NULL,
    first_row BIGINT NOT NULL
);
COMMENT ON TABLE posting_ranges IS 'Which postings a run used, as stretches of consecutive rows. Query run_postings instead.';

CREATE TABLE set_aside_rows (
    run_id VARCHAR NOT NULL,
    stage VARCHAR NOT NULL CHECK (stage IN ('ingest', 'adjust')),
    position BIGINT NOT NULL,
    file VARCHAR NOT NULL,
    "row" BIGINT NOT NULL,
    reason VARCHAR NOT NULL,
    detail VARCHAR
);
COMMENT ON TABLE set_aside_rows IS 'Each extract row that was not used, and why.';

CREATE TABLE gate_results (
    run_id VARCHAR NOT NULL,
    gate VARCHAR NOT NULL,
    code VARCHAR NOT NULL,
    title VARCHAR NOT NULL,
    outcome VARCHAR NOT NULL CHECK (outcome IN ('passed', 'warned', 'stopped')),
    message VARCHAR
);
COMMENT ON TABLE gate_results IS 'Each check of each gate that the run reached.';

CREATE TABLE candidates (
    run_id VARCHAR NOT NULL,
    business_line VARCHAR,
    event_type VARCHAR,
    part VARCHAR NOT NULL CHECK (part IN ('severity', 'frequency')),
    family VARCHAR,
    is_chosen BOOLEAN NOT NULL,
    model VARCHAR,
    log_likelihood DOUBLE,
    ks_p DOUBLE,
    ad_p DOUBLE,
    aic DOUBLE,
    bic DOUBLE,
    capital_at_risk DOUBLE,
    reason VARCHAR
);
COMMENT ON TABLE candidates IS 'Every model tried, as JSON. The entity has no business line or event type.';

CREATE TABLE measures (
    run_id VARCHAR NOT NULL,
    confidence DOUBLE NOT NULL,
    capital_at_risk DOUBLE NOT NULL,
    risk_appetite DOUBLE NOT NULL,
    expected_loss DOUBLE,
    unexpected_loss DOUBLE,
    expected_shortfall DOUBLE,
    model VARCHAR NOT NULL
);
COMMENT ON TABLE measures IS 'The figures of record of each completed run, and its model. NULL: the mean is infinite.';

CREATE TABLE allocations (
    run_id VARCHAR NOT NULL,
    business_line VARCHAR NOT NULL,
    event_type VARCHAR NOT NULL,
    events BIGINT NOT NULL,
    capital_at_risk DOUBLE NOT NULL,
    risk_appetite DOUBLE NOT NULL,
    expected_loss DOUBLE,
    unexpected_loss DOUBLE
);
COMMENT ON TABLE allocations IS 'Each cell''s part of the figures of record.';

CREATE TABLE figures (run_id VARCHAR NOT NULL, section VARCHAR NOT NULL, name VARCHAR NOT NULL, value DOUBLE NOT NULL);
COMMENT ON TABLE figures IS 'The other results: engines, diversification, tail study, uncertainty, movement, regulatory.';

CREATE VIEW capital_over_time AS
SELECT run_id, sequence, started_at, as_of, origin, currency, confidence, capital_at_risk, risk_appetite,
       expected_loss, unexpected_loss, expected_shortfall,
       capital_at_risk / nullif(lag(capital_at_risk) OVER (ORDER BY sequence), 0) - 1 AS change
FROM runs JOIN measures USING (run_id)
ORDER BY sequence;

CREATE VIEW allocation_by_cell AS
SELECT run_id, sequence, as_of, currency, business_line, event_type, events, capital_at_risk, risk_appetite,
       expected_loss, unexpected_loss,
       capital_at_risk / nullif(sum(capital_at_risk) OVER (PARTITION BY run_id), 0) AS share
FROM runs JOIN allocations USING (run_id)
ORDER BY sequence, capital_at_risk DESC;

CREATE VIEW gate_history AS
SELECT run_id, sequence, started_at, as_of, status, gate, code, title, outcome, gate_results.message
FROM runs JOIN gate_results USING (run_id)
ORDER BY sequence;

CREATE VIEW run_postings AS
SELECT run_id, first_position + step AS position, file, first_row + step AS "row", posting_id, event_id, date, amount,
       gross_loss, recovery, insurance_recovery, business_line, event_type, country, currency, weight
FROM (SELECT *, unnest(range(length)) AS step FROM posting_ranges) AS used
JOIN postings ON posting_id = first_posting_id + step;

CREATE VIEW run_events AS
SELECT run_id, event_id, min(date) AS date, sum(amount) AS amount, currency, count(*) AS postings,
       arg_min(business_line, position) AS business_line, arg_min(event_type, position) AS event_type
FROM run_postings
GROUP BY run_id, event_id, currency, CASE WHEN event_id IS NULL THEN position END
HAVING sum(amount) > 0;
