"""Applying a reading to a table: its rows become postings, or are set aside with a reason."""
