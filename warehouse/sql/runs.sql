SELECT run_id, status, as_of, capital_at_risk, currency, origin, started_at, is_history, ticket, message, settings
FROM runs LEFT JOIN measures USING (run_id)
ORDER BY sequence;
