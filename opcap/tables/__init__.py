"""One reader for every kind of table: text, workbooks, Parquet and JSON Lines, packed or not."""
