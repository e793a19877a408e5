"""The regulatory files with invented figures, for `opcap init` to write and the user to fill in."""

from opcap.regulatory.inputs import INDICATOR_ITEMS

_TITLE = "# Invented example figures in single units of the reporting currency. Replace them with your own.\n"
_INCOME = {
    "Corporate finance": (40, None),
    "Trading and sales": (120, None),
    "Retail banking": (900, 24_000),
    "Commercial banking": (500, 16_000),
    "Payment and settlement": (110, None),
    "Agency services": (30, None),
    "Asset management": (80, None),
    "Retail brokerage": (20, None),
}
_INDICATOR = (2_400, 1_100, 52_000, 15, 60, 90, 520, 110, 70, -20)
_YEARS = (2023, 2024, 2025)

TEMPLATES = {
    "income.csv": f"{_TITLE}year,business_line,gross_income,loans\n"
    + "".join(
        f"{year},{line},{income * 10**6},{loans * 10**6 if loans else ''}\n"
        for year in _YEARS
        for line, (income, loans) in _INCOME.items()
    ),
    "indicator.csv": f"{_TITLE}year,{','.join(INDICATOR_ITEMS)}\n"
    + "".join(f"{year},{','.join(str(item * 10**6) for item in _INDICATOR)}\n" for year in _YEARS),
    "exposures.csv": f"""{_TITLE}\
business_line,event_type,exposure,event_probability,loss_given_event,gamma,risk_profile_index
Retail banking,External fraud,24000000000,0.002,0.25,6,1
Commercial banking,Internal fraud,16000000000,0.0002,0.5,20,1.1
""",
    "scorecard.csv": """\
# Invented example scores from 1 (worst) to 5 (best). Replace them with your own.
business_line,question,score,weight
Retail banking,Duties are segregated,4,2
Retail banking,Audit findings are closed on time,3,1
Commercial banking,Duties are segregated,2,2
Commercial banking,Audit findings are closed on time,3,1
""",
}
