"""The four gates, each a Great Expectations suite, and the code that runs one."""

import os

os.environ["GX_ANALYTICS_ENABLED"] = "false"
