"""The deployments, declared once: `opcap serve` registers them, and `prefect.yaml` is written from them."""

from typing import Any

import yaml

from opcap.config.service import ServiceSettings

EXTRACT_ARRIVED = "opcap.extract.arrived"
INBOX_RESOURCE = "opcap.inbox"
MONTHLY = "opcap-capital/monthly"
NEW_EXTRACT = "opcap-capital/new-extract"
WATCHER = "opcap-inbox/watcher"
#: On a team's own server, one run of the watcher watches for this long.
WATCH_MINUTES = 15
_DECISIONS = {
    "approve": "Make a completed run the official figure of its as-of month.",
    "withdraw": "Take a run, and the extract that it accepted, out of the history.",
    "override": "Run a stopped run's extract again, past the checks that stopped it.",
    "freeze": "Have later runs use one run's model.",
    "unfreeze": "Have later runs fit their own model again.",
}

_HEADER = """\
# opcap's deployments, for a team with its own Prefect server and workers; `opcap serve` registers the same.
#
#   export PREFECT_API_URL=...  OPCAP_HOME=/absolute/path/of/the/home
#   prefect worker start --pool opcap --type process --install-policy never
#   prefect deploy --all
#
# Each worker needs opcap installed and the home folder at that path.
"""


def declarations(home: str, service: ServiceSettings, *, is_watched: bool) -> list[dict[str, Any]]:
    """In the form of `prefect.yaml`. With `is_watched`, something else looks at the inbox all the time."""
    capital = {
        "entrypoint": "flows.capital.capital_run",
        "concurrency_limit": 1,
        "parameters": {"home": home},
    }
    return [
        {
            "name": "monthly",
            "description": (
                "The accepted history with the current prices and rates, or a trial: see the Run form."
            ),
            **capital,
            # Without a slug, deploying again makes a new schedule, and both can have a run for one day.
            "schedules": [
                {"cron": service.schedule, "timezone": service.timezone, "active": True, "slug": "monthly"}
            ],
        },
        {
            "name": "new-extract",
            "description": "Runs when the watcher has found a whole new extract in the inbox.",
            **capital,
            "triggers": [
                {
                    "name": "opcap extract arrived",
                    "expect": [EXTRACT_ARRIVED],
                    "match": {"prefect.resource.id": INBOX_RESOURCE},
                    "parameters": {"ticket": "{{ event.payload.ticket }}"},
                }
            ],
        },
        {
            "name": "watcher",
            "description": "Looks at the inbox. Its schedule is off under `opcap serve`, which always looks.",
            "entrypoint": "flows.watcher.watch_inbox",
            # Watches that were scheduled while the worker was down are dropped, and do not queue.
            "concurrency_limit": {"limit": 1, "collision_strategy": "CANCEL_NEW"},
            "parameters": {"home": home},
            "schedules": [
                {
                    "cron": f"*/{WATCH_MINUTES} * * * *",
                    "timezone": service.timezone,
                    "active": not is_watched,
                    "slug": "watch",
                    "parameters": {"keep_watching": True},
                }
            ],
        },
        *(
            {
                "name": name,
                "description": description,
                "entrypoint": f"flows.decisions.{name}_run",
                "parameters": {"home": home},
            }
            for name, description in _DECISIONS.items()
        ),
    ]


def prefect_yaml(service: ServiceSettings) -> str:
    deployments = declarations("{{ $OPCAP_HOME }}", service, is_watched=False)
    project = {
        "name": "opcap",
        # The flows come from the installed package, and the root folder has no module to shadow them.
        "pull": [{"prefect.deployments.steps.set_working_directory": {"directory": "/"}}],
        "deployments": [
            {**deployment, "parameters": dict(deployment["parameters"]), "work_pool": {"name": "opcap"}}
            for deployment in deployments
        ],
    }
    return _HEADER + yaml.safe_dump(project, sort_keys=False, width=110)
