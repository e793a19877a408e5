"""A plan, drivers and limits with invented figures, for `opcap init` to write and the user to fill in."""

import math

PLAN = """\
# Invented example. Quarter 1 follows the as-of date. A multiplier of 1 or a blank changes nothing.
path,from_quarter,to_quarter,business_line,event_type,legal_entity,frequency,severity
adverse,1,4,,,,1.2,1.1
adverse,5,8,,,,1.1,1.05
adverse,1,8,,External fraud,,1.25,
severe,1,8,,,,1.3,1.25
severe,9,12,,,,1.1,1.1
severe,3,10,,"Clients, products and business practices",,1.5,2
mis-selling,2,7,Retail banking,"Clients, products and business practices",,2,3
"""

LIMITS = """\
# Invented example limits on a calendar year's net losses, in single units of the reporting currency.
name,business_line,event_type,legal_entity,limit,warn_at,single_loss
The bank,,,,750000000,80%,150000000
Retail fraud,Retail banking,External fraud,,450000000,80%,
Conduct,,"Clients, products and business practices",,70000000,75%,25000000
"""


def _drivers() -> str:
    """A business cycle of eleven years, and then two recessions."""

    def rows(path: str, first_year: int, values: list[float]) -> str:
        ends = ("03-31", "06-30", "09-30", "12-31")
        return "".join(
            f"{path},{first_year + at // 4}-{ends[at % 4]},{value:.1f}\n" for at, value in enumerate(values)
        )

    history = [7.5 + 2.5 * math.cos(at / 4.5) for at in range(44)]
    adverse, severe = ([5 + rise * math.sin((at + 1) / 5) for at in range(12)] for rise in (3, 4.9))
    return (
        "# Invented example. Rows without a path are history; every further column is a driver.\n"
        "path,date,unemployment\n"
        f"{rows('', 2015, history)}{rows('adverse', 2026, adverse)}{rows('severe', 2026, severe)}"
    )


DRIVERS = _drivers()
