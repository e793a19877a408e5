SELECT run_id, max(value) FILTER (name = 'interval.lower'), max(value) FILTER (name = 'interval.upper')
FROM figures
WHERE section = 'uncertainty' AND name IN ('interval.lower', 'interval.upper')
GROUP BY run_id;
