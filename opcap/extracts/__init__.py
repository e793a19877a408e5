"""Reading loss extracts: which column holds what, and which rows are losses."""
