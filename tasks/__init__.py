"""Prefect tasks: thin wrappers around the library that log, retry and publish artifacts."""

import os

# Arrow's own allocator holds on to freed memory, which NumPy then cannot use.
os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")

#: The logger on which stages tell a person at a terminal how far the run is.
PROGRESS_LOGGER = "opcap.progress"
