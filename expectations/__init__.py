"""Running the gates, and a team's own suites, in Great Expectations."""

import os

os.environ["GX_ANALYTICS_ENABLED"] = "false"
