"""When the monthly run falls due. Nothing here imports Prefect."""

import datetime as dt
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cronsim import CronSim, CronSimError

from opcap.config.service import ServiceSettings

_NAMED = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}


def due_time(service: ServiceSettings, moment: dt.datetime, *, is_before: bool = False) -> dt.datetime | None:
    """The first due time after the moment, or the last before it. None for a schedule that cannot be read."""
    fields = _NAMED.get(service.schedule.strip().lower(), service.schedule).split()
    # Prefect takes seconds as a sixth field, and cronsim as the first.
    cron = " ".join(fields[5:] + fields[:5])
    try:
        return next(CronSim(cron, moment.astimezone(ZoneInfo(service.timezone)), reverse=is_before), None)
    except (CronSimError, ZoneInfoNotFoundError, ValueError):
        return None
