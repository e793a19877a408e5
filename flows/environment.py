"""The environment that Prefect must find when it is first imported."""

import os

from opcap.home.folders import Home

#: Prefect and Great Expectations report usage to their makers unless told not to.
SILENT = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
}


def use_home(home: Home) -> None:
    """Keep Prefect's state in the home and its log off the terminal, here and in every child process."""
    if not os.environ.get("PREFECT_API_URL"):
        os.environ["PREFECT_HOME"] = str(home.prefect)
        # Prefect would otherwise pick up a prefect.toml or a profile that points at some other database.
        os.environ["PREFECT_PROFILES_PATH"] = str(home.prefect / "profiles.toml")
        os.environ.pop("PREFECT_PROFILE", None)
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    # A `flows/` or `tasks.py` in the user's folder must not shadow ours in a child started with `-m`.
    os.environ["PYTHONSAFEPATH"] = "1"
    for name in ("no_proxy", "NO_PROXY"):
        os.environ[name] = ",".join(filter(None, [os.environ.get(name), "127.0.0.1"]))
