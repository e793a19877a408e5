"""Prefect tasks: thin wrappers around the library that log, retry and publish artifacts."""

#: The logger on which stages tell a person at a terminal how far the run is.
PROGRESS_LOGGER = "opcap.progress"
