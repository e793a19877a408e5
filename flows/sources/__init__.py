"""Fetching extracts into the inbox, from the database or the remote folder that `[source]` names."""
