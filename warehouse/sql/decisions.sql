SELECT * EXCLUDE (sequence) FROM decisions ORDER BY sequence;
