INSERT INTO run_months
SELECT $run_id, date_trunc('month', date::DATE)::DATE AS month, count(*), fsum(amount) FROM incoming GROUP BY month;
