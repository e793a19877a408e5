SELECT run_id, status, as_of, capital_at_risk, currency, origin, started_at, is_history, ticket, message,
       built_on, started_by, flow_run_id, frozen_run_id
FROM runs LEFT JOIN measures USING (run_id) LEFT JOIN run_provenance USING (run_id)
ORDER BY sequence;
