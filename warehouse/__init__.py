"""The DuckDB archive of runs."""
