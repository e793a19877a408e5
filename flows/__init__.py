"""Prefect flows: the capital run, its replay and the inbox watcher, and the server they report to."""

import os

from flows.environment import SILENT

os.environ.update(SILENT)
