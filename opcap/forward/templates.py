"""The forward-looking files with invented figures, for `opcap init` to write and the user to fill in."""

import numpy as np

_TITLE = "# Invented example figures in single units of the reporting currency. Replace them with your own.\n"

SCENARIOS = f"""{_TITLE}\
name,use,business_line,event_type,rate,typical,worst,low,high,probability,amount,once_in_years
Rogue trader,added,Trading and sales,Internal fraud,0.1,8000000,60000000,,,,,100
Ransomware,added,,Business disruption and system failures,0.05,,,2000000,90000000,,,
Mis-selling redress,floor,Retail banking,,,,,,,,250000000,200
Fund pricing error,tail,Asset management,Internal fraud,,,,,,,2000000,7
Fund pricing error,tail,Asset management,Internal fraud,,,,,,,5000000,20
Fund pricing error,tail,Asset management,Internal fraud,,,,,,,16000000,100
Custody fraud,prior,Agency services,External fraud,0.5,,,0.25,0.75,0.67,,
"""

INSURANCE = f"""{_TITLE}\
name,business_line,event_type,deductible,limit,aggregate_deductible,aggregate_limit,share,payment_probability,expires
Bankers blanket bond,,Internal fraud,5000000,100000000,,150000000,1,0.9,2040-12-31
Bankers blanket bond,,External fraud,5000000,100000000,,150000000,1,0.9,2040-12-31
Cyber,,Business disruption and system failures,1000000,50000000,,,0.8,,2040-12-31
"""

CONTROLS = """\
# Invented example scores from 1 (worst) to 5 (best); 3 changes nothing. Replace them with your own.
business_line,event_type,factor,score,weight
Retail banking,External fraud,Card fraud monitoring,4,2
Retail banking,,Staff turnover,2,1
Trading and sales,,Audit findings are closed on time,2,1
"""


def _external() -> str:
    """The mid-quantiles of a generalized Pareto law with shape 0.6, from banks of three sizes."""
    count, incomes = 120, (2e9, 8e9, 30e9)
    shares = (np.arange(count) * 49 % count + 0.5) / count
    amounts = 1e6 + 2e6 * (shares**-0.6 - 1) / 0.6
    rows = (
        f"X{at + 1},{2018 + at % 6}-{at % 12 + 1:02}-{at % 28 + 1:02},{amount:.0f},{incomes[at % 3]:.0f}\n"
        for at, amount in enumerate(amounts)
    )
    return f"{_TITLE}event_id,date,amount,source_income\n{''.join(rows)}"


EXTERNAL = _external()
