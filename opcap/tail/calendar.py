"""Calendar blocks of a sample's window."""

import datetime as dt

import numpy as np
from numpy.typing import NDArray

from opcap.core.sample import LossSample
from opcap.tail.settings import Block

MONTHS: dict[Block, int] = {"month": 1, "quarter": 3, "half-year": 6, "year": 12}


def supported_blocks(sample: LossSample) -> list[Block]:
    """The blocks that the dates are exact enough for, shortest first."""
    finest = next((months for block, months in MONTHS.items() if block == sample.date_resolution), 1)
    return [block for block, months in MONTHS.items() if months >= finest]


def block_numbers(sample: LossSample, block: Block) -> tuple[NDArray[np.int64], int]:
    """Each loss's block, from 0, and the number of whole blocks. Losses in a part block get −1."""
    day = dt.timedelta(days=1)
    before, after = np.array([sample.start - day, sample.end + day], "datetime64[M]").astype(np.int64)
    first = before // MONTHS[block] + 1
    count = max(int(after // MONTHS[block] - first), 0)
    days = np.arange(np.datetime64(sample.start, "D"), np.datetime64(sample.end + day, "D"))
    numbers = days.astype("datetime64[M]").astype(np.int64) // MONTHS[block] - first
    of_day = np.where((numbers >= 0) & (numbers < count), numbers, -1)
    return of_day[sample.dates.view(np.int64) - days[0].astype(np.int64)], count


def block_name(date: dt.date, block: Block) -> str:
    """The block that holds a date, as in "2016-12", "2016 Q4", "2016 H2" or "2016"."""
    number = (date.month - 1) // MONTHS[block] + 1
    parts = {"month": f"-{number:02}", "quarter": f" Q{number}", "half-year": f" H{number}", "year": ""}
    return f"{date.year}{parts[block]}"
